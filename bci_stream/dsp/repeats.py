"""Tell a new cue from a repeat by the same source, or an echo from another source."""

from collections import deque
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

# A second source that gives the same cue within this time only echoes it.
ECHO_S = 1.0
# Cues that are closer than this count as simultaneous.
MOMENT_S = 0.1
# Markers stamped together that arrive this far apart are separate cues: a clock has stepped.
_ARRIVED_APART_S = 2.0
_REMEMBERED = 256


@dataclass(eq=False)
class DistinctCue:
    """A cue without its repeats and echoes. `time` and `source` are from its earliest stamp."""

    time: float
    source: str
    sources: set[str]


class _Given(NamedTuple):
    time: float
    label: Hashable
    source: str
    distinct: DistinctCue
    arrived: float | None


class Repeats:
    def __init__(self, repeat_s: float) -> None:
        self._repeat_s = repeat_s
        self._recent: deque[_Given] = deque(maxlen=_REMEMBERED)

    def add(
        self, time: float, label: Hashable, source: str, arrived: float | None = None
    ) -> tuple[DistinctCue, bool]:
        """The distinct cue that this marker belongs to, and whether the marker is its first."""
        alike = [given for given in self._recent if given.label == label]
        if arrived is not None:
            since = arrived - _ARRIVED_APART_S - self._repeat_s
            alike = [g for g in alike if g.source != source or (g.arrived or arrived) >= since]
        known = self._repeated(alike, time, source) or self._echoed(alike, time, source)
        distinct = known or DistinctCue(time, source, set())
        if time < distinct.time and source not in distinct.sources:
            distinct.time, distinct.source = time, source
        distinct.sources.add(source)
        # Repeats are remembered too, so a trigger that is held for seconds stays one cue.
        self._recent.append(_Given(time, label, source, distinct, arrived))
        return distinct, known is None

    def _repeated(self, alike: list[_Given], time: float, source: str) -> DistinctCue | None:
        for given in reversed(alike):
            if given.source == source and abs(time - given.time) <= self._repeat_s:
                return given.distinct
        return None

    def _echoed(self, alike: list[_Given], time: float, source: str) -> DistinctCue | None:
        """The distinct cue, from another source, that this marker echoes.

        A source can echo each distinct cue only once, so its next marker is a new cue.
        """
        reach_s = max(ECHO_S, self._repeat_s)
        for given in alike:
            if source not in given.distinct.sources and abs(time - given.time) <= reach_s:
                return given.distinct
        return None
