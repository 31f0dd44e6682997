"""Work out when a board's samples were taken, from their arrival times and packet counter."""

import math
from collections import deque

import numpy as np

from bci_stream.arrays import Array

# How long arrival times are remembered: longer than the pauses between a radio link's bursts, and
# short enough to follow clock drift.
_MEMORY_S = 2.0
# A board's stamp that is older than this, or in the future, is not on this computer's clock.
_OLDEST_S = 60.0
_STEPS_JUDGED = 200
_FEWEST_STEPS = 20
_REGULAR_SHARE = 0.8
# Most counters are one byte, and so cannot tell of a loss of about 256 samples or more.
_COUNTABLE_SAMPLES = 240


def arrival_times(unix_times: Array, unix_now: float, lsl_now: float) -> Array:
    """Convert BrainFlow's Unix stamps to the LSL clock."""
    ages_s = unix_now - unix_times
    if not 0 <= ages_s[-1] < _OLDEST_S:
        ages_s = ages_s - ages_s[-1]
    return lsl_now - np.maximum(np.nan_to_num(ages_s), 0)


class PacketCounter:
    """Counts lost samples. Boards count in their own ways, so the step and range are learnt."""

    def __init__(self) -> None:
        self._steps: deque[float] = deque(maxlen=_STEPS_JUDGED)
        self._last = math.nan
        self._lowest, self._highest = math.inf, -math.inf

    def lost_before(self, counter: Array) -> Array | None:
        """How many samples were lost just before each one, or None if the counter cannot tell."""
        counter = np.nan_to_num(counter)
        steps = np.nan_to_num(np.diff(counter, prepend=self._last))
        self._last = float(counter[-1])
        self._lowest = min(self._lowest, float(counter.min()))
        self._highest = max(self._highest, float(counter.max()))
        self._steps.extend(steps.tolist())
        usual = float(np.median(self._steps))
        regular = self._steps.count(usual) >= _REGULAR_SHARE * len(self._steps)
        if usual <= 0 or not regular or len(self._steps) < _FEWEST_STEPS:
            return None
        turn = self._highest - self._lowest + usual
        steps = np.where(steps < 0, steps + turn, steps)
        lost: Array = np.maximum(np.round(steps / usual) - 1, 0)
        return lost


class BoardClock:
    """Stamps samples evenly: a lost sample leaves a gap, and bursty delivery is smoothed out.

    Samples can arrive late but never early, so the least delayed recent sample ties the sample
    count to the clock. Without a usable packet counter, the arrival times serve as the stamps,
    because nothing else could show a loss.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._counter = PacketCounter()
        self._counted_s = 0.0
        # For each recent chunk: when it arrived, and the time of sample zero that it implies.
        self._origins: deque[tuple[float, float]] = deque()
        self._last_stamp = -math.inf

    def stamps(self, arrivals: Array, counter: Array) -> Array:
        lost = self._counter.lost_before(counter)
        if lost is None:
            self._origins.clear()
            stamps = arrivals
        else:
            counted_s = self._counted_s + np.cumsum(1 + lost) / self._rate_hz
            self._counted_s = float(counted_s[-1])
            self._forget(float(arrivals[0]))
            self._origins.append((float(arrivals[-1]), float((arrivals - counted_s).min())))
            stamps = counted_s + min(origin for _, origin in self._origins)
        stamps = np.maximum.accumulate(np.maximum(stamps, self._last_stamp))
        self._last_stamp = float(stamps[-1])
        return stamps

    def _forget(self, now: float) -> None:
        if self._origins and now - self._origins[-1][0] > _COUNTABLE_SAMPLES / self._rate_hz:
            self._origins.clear()
        while self._origins and now - self._origins[0][0] > _MEMORY_S:
            self._origins.popleft()
