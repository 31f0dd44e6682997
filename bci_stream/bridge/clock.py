"""Work out when a board's samples were taken, from their arrival times and packet counter."""

import math
from collections import deque

import numpy as np

from bci_stream.arrays import Array
from bci_stream.dsp.timing import in_seconds
from bci_stream.sources.counters import Counting, counting_of

# How long arrival times are remembered: longer than the pauses between a radio link's bursts, and
# short enough to follow clock drift.
_MEMORY_S = 2.0
# A board's stamp that is older than this, or in the future, is not on this computer's clock.
_OLDEST_S = 60.0
_STEPS_JUDGED = 200
# A silence of nearly a whole turn of the counter may hide a whole turn.
_COUNTABLE_SHARE = 0.9
_RATE_BIN_S = 0.5
_RATE_BINS = 9
_FALSE_RATE_SHARE = 0.1


def arrival_times(
    unix_times: Array, unix_now: float, lsl_now: float, has_own_clock: bool = False
) -> Array:
    """Convert BrainFlow's Unix stamps to the LSL clock.

    Stamps on another clock say only how much older each sample is than the newest.
    """
    ages_s = unix_now - in_seconds(unix_times)
    if has_own_clock or not 0 <= ages_s[-1] < _OLDEST_S:
        ages_s = ages_s - ages_s[-1]
    return lsl_now - np.maximum(np.nan_to_num(ages_s), 0)


class PacketCounter:
    """Follows a board's counter. `counting` is None while that cannot tell of losses."""

    def __init__(self, known: Counting | None) -> None:
        self.counting: Counting | None = None
        self._known = known
        self._steps: deque[float] = deque(maxlen=_STEPS_JUDGED)
        self._last = math.nan
        self._lowest, self._highest = math.inf, -math.inf

    def steps(self, counter: Array) -> Array:
        counter = np.nan_to_num(counter)
        steps: Array = np.nan_to_num(np.diff(counter, prepend=self._last))
        self._last = float(counter[-1])
        self._lowest = min(self._lowest, float(counter.min()))
        self._highest = max(self._highest, float(counter.max()))
        self._steps.extend(steps.tolist())
        span = self._highest - self._lowest
        self.counting = counting_of(np.array(self._steps), span, self._known)
        return steps


class TrueRate:
    """Measures the rate at which a board counts, from the least delayed sample of each moment."""

    def __init__(self, declared_hz: float) -> None:
        self._declared_hz = declared_hz
        self._quickest: dict[int, tuple[float, float]] = {}

    def add(self, arrival: float, counted_s: float) -> float | None:
        """Returns the measured rate if the declared one is false."""
        moment, delay = int(arrival / _RATE_BIN_S), arrival - counted_s
        self._quickest[moment] = min((delay, arrival), self._quickest.get(moment, (math.inf, 0)))
        if len(self._quickest) > _RATE_BINS:
            del self._quickest[min(self._quickest)]
        if len(finished := list(self._quickest.values())[:-1]) < 4:
            return None
        delays, arrivals = np.diff(finished, axis=0).T
        slowness = float(np.median(delays / arrivals))  # a stall or a loss moves only one of them
        return self._declared_hz * (1 - slowness) if abs(slowness) > _FALSE_RATE_SHARE else None


class BoardClock:
    """Stamps samples evenly: a lost sample leaves a gap, and bursty delivery is smoothed out.

    Samples can arrive late but never early, so the least delayed recent sample ties the sample
    count to the clock. Without a usable packet counter, the arrival times serve as the stamps,
    because nothing else could show a loss. They also serve if the board is slower than it declares:
    counting would then make its samples look old, and the service would blame lag.
    """

    def __init__(self, rate_hz: float, counting: Counting | None = None) -> None:
        self.true_hz: float | None = None
        """The measured rate, while the declared one is false."""
        self._rate_hz = rate_hz
        self._counter, self._true_rate = PacketCounter(counting), TrueRate(rate_hz)
        self._counted_s = 0.0
        # For each recent chunk: when it arrived, and the time of sample zero that it implies.
        self._origins: deque[tuple[float, float]] = deque()
        self._last_stamp = -math.inf

    def stamps(self, arrivals: Array, counter: Array) -> Array:
        steps, counting = self._counter.steps(counter), self._counter.counting
        lost = counting.lost(steps) if counting else np.zeros(len(steps))
        counted_s = self._counted_s + np.cumsum(1 + lost) / self._rate_hz
        self._counted_s = float(counted_s[-1])
        if counting:
            self.true_hz = self._true_rate.add(float(arrivals[-1]), self._counted_s)
        if counting is None or (self.true_hz or math.inf) < self._rate_hz:
            self._origins.clear()
            stamps = arrivals
        else:
            self._forget(float(arrivals[0]), counting)
            self._origins.append((float(arrivals[-1]), float((arrivals - counted_s).min())))
            stamps = counted_s + min(origin for _, origin in self._origins)
        stamps = np.maximum.accumulate(np.maximum(stamps, self._last_stamp))
        self._last_stamp = float(stamps[-1])
        return stamps

    def _forget(self, now: float, counting: Counting) -> None:
        countable_s = _COUNTABLE_SHARE * counting.samples_a_turn / self._rate_hz
        if self._origins and now - self._origins[-1][0] > countable_s:
            self._origins.clear()
        while self._origins and now - self._origins[0][0] > _MEMORY_S:
            self._origins.popleft()
