"""Work out sample times and lost data from time stamps.

Stamps come in bursts, repeat and step back, so time is kept by counting samples. A sample's *delay*
is its stamp minus the time that the count implies. Data can be late but never early, so the lowest
delay nearby, the *floor*, gives the true clock. After late data the delay returns to the floor,
whereas lost data raises the floor.
"""

from collections import deque
from statistics import median

import numpy as np

from bci_stream.arrays import Array

# A jump in the stamps of more than this is a break in the recording, not a dropout.
BREAK_S = 5.0
# Half a sample and a little more, so that a cue between two samples rounds one way on any clock.
_ROUNDING = 0.50137
_LEAST_LOSS_S = 0.01
# The next burst may be somewhat later than any of the last few.
_LATENESS_MARGIN = 1.25
_UNIX_MS = 1e11


def in_seconds(stamps: Array) -> Array:
    """Some connectors stamp in Unix milliseconds."""
    return stamps / 1000 if len(stamps) and stamps[-1] > _UNIX_MS else stamps


def delays(stamps: Array, rate_hz: float) -> Array:
    return stamps - np.arange(len(stamps)) / rate_hz


def sample_at(time: float, stamps: Array, rate_hz: float) -> int:
    """The index in `stamps` of the sample taken at `time`, which may lie before the first.

    >>> sample_at(0.2, np.array([0.3, 0.3, 0.3, 0.3, 0.7, 0.7, 0.7, 0.7]), 10)
    2
    """
    return int(np.floor((time - delays(stamps, rate_hz).min()) * rate_hz + _ROUNDING))


def lost_seconds(stamps: Array, start: int, rate_hz: float) -> float:
    """How much EEG is missing from `stamps[start:]`, beyond the lateness usual in `stamps`."""
    delay = delays(stamps, rate_hz)
    floor = np.minimum.accumulate(delay[::-1])[::-1]
    return float(floor[-1] - floor[start] - _LATENESS_MARGIN * (delay - floor).max())


class RateMeter:
    """Measures the delivered rate and the lost samples from each second's worth of stamps."""

    def __init__(self, rate_hz: float) -> None:
        self.rate_hz = rate_hz
        self.lost_samples = 0
        self.delivered_hz: float | None = None
        self._durations: deque[float] = deque(maxlen=9)
        self._previous: float | None = None
        self._behind_s = 0.0

    def update(self, stamps: Array) -> None:
        start = float(delays(stamps, self.rate_hz).min())
        nominal = len(stamps) / self.rate_hz
        if self._previous is not None and abs(start - self._previous) < BREAK_S:
            self._durations.append((start - self._previous) / nominal)
            self._behind_s += start - self._previous - nominal
            if self._behind_s > _LEAST_LOSS_S:
                self.lost_samples += round(self._behind_s * self.rate_hz)
            # Carry over up to a second of being ahead, as jitter goes both ways. Do not carry over
            # being slightly behind: that is clock drift, and would add up to a false loss.
            self._behind_s = min(max(self._behind_s, -1.0), 0.0)
        self._previous = start
        if len(self._durations) >= 3:  # the median keeps a dropout from looking like a wrong rate
            self.delivered_hz = self.rate_hz / max(median(self._durations), 1e-3)
