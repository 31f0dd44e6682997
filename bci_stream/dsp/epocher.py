"""Choose the samples of each trial: a window after a cue, or a sliding window."""

import heapq
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bci_stream.dsp.buffer import SignalBuffer
from bci_stream.dsp.repeats import MOMENT_S, DistinctCue, Repeats
from bci_stream.dsp.timing import sample_at
from bci_stream.events import Provenance
from bci_stream.reasons import Code, Reason

# The stamps from this long after a cue are used to find the sample that it fell on.
_LOOK_AHEAD_S = 1.0
CONTESTED = Reason(Code.BAD_CUE, "two classes are cued at one moment")


@dataclass(frozen=True)
class Trial:
    """Samples `start` to `stop`, or the `problem` that leaves it without any.

    `cued_at` is the sample that the cue fell on, and `provenance` is that of its marker.
    """

    onset: float
    cue: int | None
    start: int = 0
    stop: int = 0
    problem: Reason | None = None
    cued_at: int | None = None
    provenance: Provenance | None = None


@dataclass(frozen=True, order=True)
class _WaitingCue:
    time: float
    label: int
    provenance: Provenance | None = field(compare=False)
    distinct: DistinctCue = field(compare=False)


class _Reached(NamedTuple):
    """The first sample that is stamped at or after a cue's time."""

    cue_time: float
    sample: int


class CueEpocher:
    """One trial for each cue, in time order, however late or early its marker comes."""

    def __init__(
        self, buffer: SignalBuffer, window_s: tuple[float, float], lead_s: float, repeat_s: float
    ) -> None:
        """A trial's samples are determined at least `lead_s` before its window closes."""
        self._buffer = buffer
        self._repeats = Repeats(repeat_s)
        self._offset = round(window_s[0] * buffer.rate_hz)
        self._length = round((window_s[1] - window_s[0]) * buffer.rate_hz)
        ahead_s = min(_LOOK_AHEAD_S, window_s[1] - lead_s)
        self._look_ahead = max(1, int(ahead_s * buffer.rate_hz) - 1)
        self._cues: list[_WaitingCue] = []
        self._taken: deque[_WaitingCue] = deque(maxlen=256)
        self._reached: _Reached | None = None

    def __len__(self) -> int:
        return len(self._cues)

    @property
    def next_cued_at(self) -> int | None:
        """About which sample the next cue fell on, while it waits to be placed exactly."""
        return self._reached.sample if self._reached else None

    @property
    def due(self) -> int | None:
        """The earliest sample count at which `take` may have a trial."""
        if not self._cues:
            return None
        if self._reached is None or self._reached.cue_time != self._cues[0].time:
            return self._buffer.count + 1
        return self._reached.sample + self._look_ahead

    def add(self, time: float, cue: int, provenance: Provenance | None = None) -> None:
        """Add a cue. A repeat counts once; if two sources give it, the earlier stamp is used."""
        source, arrived = (provenance.stream, provenance.arrived) if provenance else ("", None)
        distinct, is_new = self._repeats.add(time, cue, source, arrived)
        new = _WaitingCue(time, cue, provenance, distinct)
        if is_new:
            heapq.heappush(self._cues, new)
        elif (distinct.time, distinct.source) == (time, source):
            self._cues = sorted(new if old.distinct is distinct else old for old in self._cues)

    def take(self) -> Trial | None:
        """The next trial, once enough EEG has come to place it."""
        buffer = self._buffer
        if not self._cues or not buffer.count:
            return None
        earliest = self._cues[0]
        time, cue, provenance = earliest.time, earliest.label, earliest.provenance
        if provenance and provenance.misplaced:
            self._taken.append(heapq.heappop(self._cues))
            return Trial(
                time, cue, problem=Reason(Code.MARKED_BAD, provenance.doubt), provenance=provenance
            )
        if self._reached is None or self._reached.cue_time != time:
            oldest = buffer.oldest
            later = buffer.stamps.read(oldest, buffer.count) >= time - 0.5 / buffer.rate_hz
            if not later.any():
                return None
            self._reached = _Reached(time, oldest + int(np.argmax(later)))
        first = self._reached.sample
        if buffer.count < first + self._look_ahead:
            return None
        self._taken.append(heapq.heappop(self._cues))
        self._reached = None
        if self._is_contested(earliest):
            doubted = (provenance or Provenance())._replace(doubt=CONTESTED)
            return Trial(time, cue, problem=CONTESTED, provenance=doubted)
        stamps = buffer.stamps.read(first, first + self._look_ahead)
        cued_at = first + sample_at(time, stamps, buffer.rate_hz)
        start = cued_at + self._offset
        if start < buffer.oldest:
            early_s = buffer.stamp(buffer.count - 1) - time
            problem = Reason(
                Code.NO_EEG,
                f"no EEG for this cue: it is stamped {early_s:.1f} s before the newest sample "
                "(it came too late, or on another clock)",
            )
            return Trial(time, cue, problem=problem)
        return Trial(time, cue, start, start + self._length, cued_at=cued_at, provenance=provenance)

    def give_up(self, reason: Reason) -> list[Trial]:
        """Every cue that is still waiting, as a trial without samples."""
        cues = sorted(self._cues)
        self._cues = []
        self._reached = None
        return [Trial(cue.time, cue.label, problem=reason) for cue in cues]

    def _is_contested(self, cue: _WaitingCue) -> bool:
        return any(
            other.label != cue.label and abs(other.time - cue.time) < MOMENT_S
            for other in (*self._taken, *self._cues)
        )


def hop(rate_hz: float, decisions_hz: float) -> int:
    """Samples between windows, to give at least `decisions_hz` decisions a second."""
    return max(1, int(rate_hz / decisions_hz))


class SlidingEpocher:
    """A window at each hop, whatever the markers say."""

    def __init__(self, buffer: SignalBuffer, window_s: float, decisions_hz: float) -> None:
        self._buffer = buffer
        self._length = round(window_s * buffer.rate_hz)
        self.hop = hop(buffer.rate_hz, decisions_hz)
        self.due = self._length

    def take(self) -> Trial | None:
        if self._buffer.count < self.due:
            return None
        stop = self.due
        self.due += self.hop
        return Trial(self._buffer.stamp(stop - 1), None, stop - self._length, stop)
