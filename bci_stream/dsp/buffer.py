"""The recent past: raw samples, filtered samples and stamps, by sample index."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from bci_stream.arrays import Array
from bci_stream.dsp.filterbank import FilterBank
from bci_stream.dsp.movements import Movements
from bci_stream.dsp.ring import Ring
from bci_stream.dsp.timing import BREAK_S, lost_seconds
from bci_stream.recipe import Band

# How long after its window has closed a marker may still arrive.
LATE_S = 10.0
# The most EEG to push between two reads.
STEP_S = 2.0
_JITTER_MEMORY_S = 6.0


class SignalBuffer:
    def __init__(
        self, bands: Sequence[Band], order: int, rate_hz: float, channels: int, span_s: float
    ) -> None:
        """`span_s` is the time from a cue or its window's start to that window's end."""
        self.bands = bands
        self.order = order
        self.rate_hz = rate_hz
        self._bank = FilterBank(bands, rate_hz, channels, order)
        capacity = int((span_s + LATE_S + STEP_S) * rate_hz) + 2
        self.raw = Ring(capacity, channels)
        self._filtered = Ring(capacity, len(bands), channels)
        self.stamps = Ring(capacity + int(_JITTER_MEMORY_S * rate_hz))
        self.movements = Movements(rate_hz)
        self._clock_start = 0
        self._last_stamp: float | None = None

    @property
    def count(self) -> int:
        return self.raw.count

    @property
    def oldest(self) -> int:
        """The oldest sample that is still buffered, since the clock last stepped back."""
        return max(self.raw.oldest, self._clock_start)

    def push(self, samples: Array, stamps: Array) -> None:
        """Add samples (time, channels) in µV. Filters restart at a break in the stamps."""
        times = stamps.tolist()
        previous = times[0] if self._last_stamp is None else self._last_stamp
        self._last_stamp = times[-1]
        if max(previous, *times) - min(previous, *times) <= BREAK_S:
            self._append(samples, stamps)
            return
        steps = np.diff(stamps, prepend=previous)
        edges = {0, *np.flatnonzero(np.abs(steps) > BREAK_S).tolist(), len(stamps)}
        for start, stop in pairwise(sorted(edges)):
            if abs(steps[start]) > BREAK_S:
                self._bank.restart()
            if steps[start] < -BREAK_S:
                self._clock_start = self.count
            self._append(samples[start:stop], stamps[start:stop])

    def epoch(self, start: int, stop: int) -> Array:
        """Filtered samples (bands, time, channels)."""
        return self._filtered.read(start, stop).swapaxes(0, 1)

    def stamp(self, index: int) -> float:
        return self.stamps.value(index)

    def lost_s(self, start: int, stop: int) -> float:
        first = max(start - int(_JITTER_MEMORY_S * self.rate_hz), self._clock_start)
        first = min(first, start)
        return lost_seconds(self.stamps.read(first, stop), start - first, self.rate_hz)

    def _append(self, samples: Array, stamps: Array) -> None:
        self._filtered.write(self._bank(samples))
        self.raw.write(samples)
        self.stamps.write(stamps)
