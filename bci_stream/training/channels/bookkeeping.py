"""Recognise counters, clocks and status columns by their values."""

import numpy as np

from bci_stream.arrays import Array

# A counter takes its usual step at this share of its samples, even if it wraps often.
_STEPPING_SHARE = 0.7
# A clock rises, or falls, at more than this share of its samples.
_ONE_WAY_SHARE = 0.95
# A column may hold its values (as a trigger does) if its share of repeated samples exceeds that of
# the least repetitive column by this much.
_REPEATING_SHARE = 0.45
_HELD_VALUES = 256


def bookkeeping(windows: Array) -> dict[int, str]:
    """The counters, clocks and held values among (windows, time, columns)."""
    columns = range(windows.shape[2])
    repeating = np.array([(np.diff(windows[..., c]) == 0).mean() for c in columns])
    found = {}
    for c in columns:
        values = windows[..., c]
        if _counts(values):
            found[c] = "a counter or clock"
        elif repeating[c] > repeating.min() + _REPEATING_SHARE and _is_held(values):
            found[c] = "held values, as of a trigger, a status or a slow sensor"
    return found


def _counts(values: Array) -> bool:
    steps = np.diff(np.nan_to_num(values))
    usual = np.median(steps)
    if usual and np.isclose(steps, usual, rtol=1e-3, atol=0).mean() > _STEPPING_SHARE:
        return True
    if max((steps > 0).mean(), (steps < 0).mean()) > _ONE_WAY_SHARE:
        return True
    # A clock that is read once for each packet stands still in between.
    return bool((steps >= 0).all() and (values[:, -1] > values[:, 0]).all() and len(values) > 2)


def _is_held(values: Array) -> bool:
    """Whether a column holds its values, as opposed to being a faulty electrode.

    A dead electrode has a single value, and an intermittent one has windows with few repeats.
    """
    distinct = len(np.unique(values))
    repeating = (np.diff(values) == 0).mean(axis=1)
    return distinct > 1 and (distinct <= _HELD_VALUES or repeating.min() > _REPEATING_SHARE)
