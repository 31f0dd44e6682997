"""Count self-paced commands against the attempts that were cued: hits, misses and false ones."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bci_stream.arrays import Array
from bci_stream.training.cues import Cue

# A command within this time of its cue is a hit. Any other is false.
SPAN_S = 5.0


class TimedCommand(NamedTuple):
    """When the class whose index is `label` was commanded."""

    time: float
    label: int


@dataclass(frozen=True)
class Tally:
    """Each attempt's delay to its command (None for a miss), and what happened outside them."""

    delays_s: tuple[float | None, ...] = ()
    false_commands: int = 0
    idle_s: float = 0.0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.delays_s + other.delays_s,
            self.false_commands + other.false_commands,
            self.idle_s + other.idle_s,
        )

    @property
    def hits(self) -> list[float]:
        return [delay for delay in self.delays_s if delay is not None]

    @property
    def false_per_min(self) -> float:
        return 60 * self.false_commands / max(self.idle_s, 1e-9)


def tally(attempts: Sequence[Cue], commands: Sequence[TimedCommand], stamps: Array) -> Tally:
    """Both are in time order, within the stretch of EEG that has these `stamps`."""
    times = [command.time for command in commands]
    wanted: set[int] = set()
    delays_s: list[float | None] = []
    for attempt in attempts:
        first = bisect_left(times, attempt.time)
        beyond = bisect_left(times, attempt.time + SPAN_S)
        right = [i for i in range(first, beyond) if commands[i].label == attempt.label]
        wanted.update(right)
        delays_s.append(times[right[0]] - attempt.time if right else None)
    return Tally(tuple(delays_s), len(commands) - len(wanted), _idle_s(attempts, stamps))


def _idle_s(attempts: Sequence[Cue], stamps: Array) -> float:
    """The time that lies in no attempt's span. Spans may overlap."""
    busy_s = 0.0
    counted_until = float(stamps[0])
    for attempt in attempts:
        end = min(attempt.time + SPAN_S, float(stamps[-1]))
        busy_s += max(0.0, end - max(attempt.time, counted_until))
        counted_until = max(counted_until, end)
    return float(stamps[-1] - stamps[0]) - busy_s
