"""When to rehearse a decision: to run its code in advance, so that it is in the caches.

docs/speed.md says what that saves. `closes_in_s` is how soon the window's last sample can arrive.
"""

import math

# Rehearsals begin this long before the window's last sample can arrive, and are this far apart.
_PERIOD_S = 0.004
# They end if the sample is this late, which is more than most amplifiers' chunks are long.
_LATEST_S = 0.06


def is_due(closes_in_s: float) -> bool:
    """
    >>> [is_due(seconds) for seconds in (math.inf, 0.1, 0.003, -0.04, -1.0)]
    [False, False, True, True, False]
    """
    return -_LATEST_S <= closes_in_s <= _PERIOD_S


def next_in_s(closes_in_s: float) -> float:
    """
    >>> [round(next_in_s(seconds), 3) for seconds in (math.inf, 0.1, 0.003, -0.04, -1.0)]
    [inf, 0.096, 0.004, 0.004, inf]
    """
    if is_due(closes_in_s):
        return _PERIOD_S
    return closes_in_s - _PERIOD_S if closes_in_s > 0 else math.inf
