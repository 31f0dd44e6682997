"""Score a sitting from its journals. The report and the console's Run view both count here."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

from bci_stream.events import AttemptCount
from bci_stream.reasons import Code
from bci_stream.therapy.folders import Json
from bci_stream.therapy.journal import Journal, TimedDecision
from bci_stream.therapy.movements import MovementCount, count_movements
from bci_stream.therapy.protocols.protocol import REST

# A decision and a cue in the recording that are this close in time are the same trial.
SAME_CUE_S = 0.25


@dataclass(frozen=True)
class Counts:
    """`scored` are the decisions that count. `movements` is None if no device reported."""

    scored: list[TimedDecision]
    withdrawn: int
    spoilt: int
    against_rest: AttemptCount
    commands: int
    movements: MovementCount | None

    @property
    def attempts(self) -> tuple[int, int]:
        """How many attempts moved the hand, of those made while it was armed.

        Without a rest class, every trial is an attempt.
        """
        if self.against_rest.attempts or self.against_rest.rests:
            return self.against_rest.moved, self.against_rest.attempts
        armed = [own for own in self.scored if not own.was_disarmed and own.cue != REST]
        return sum(own.no_command is None for own in armed), len(armed)

    def figures(self) -> Json:
        moved, attempts = self.attempts
        return {
            "trials": len(self.scored),
            "right": sum(trial.label == trial.cue for trial in self.scored),
            "commanded": sum(trial.no_command is None for trial in self.scored),
            "commands": self.commands,
            "movements": None if self.movements is None else self.movements.total,
            "movements_note": self.movements.in_words if self.movements else "",
            **self.against_rest.model_dump(),
            "moved": moved,
            "attempts": attempts,
            "disarmed": sum(own.was_disarmed and own.cue != REST for own in self.scored),
        }


def count(journal: Journal, spoilt_at: Sequence[float] = ()) -> Counts:
    """`spoilt_at` are the times of any cues that the recording's own markers call spoilt."""
    # A model that stays loaded during a calibration still decides. Those decisions are not shown
    # and move nothing, so they are not scored.
    spans = journal.calibrations()
    practice = [t for t in journal.trials if t.action or not any(a < t.time < b for a, b in spans)]
    finished = [trial for trial in practice if trial.reason_code != Code.WITHDRAWN]
    spoilt = journal.spoilt_trials()
    spoilt += [t for t in finished if any(abs(t.onset - at) < SAME_CUE_S for at in spoilt_at)]
    left_out = set(map(id, spoilt))
    scored = [trial for trial in finished if id(trial) not in left_out]
    return Counts(
        scored=scored,
        withdrawn=len(practice) - len(finished),
        spoilt=len(finished) - len(scored),
        against_rest=reduce(AttemptCount.after, scored, AttemptCount()),
        commands=len(journal.commands),
        movements=count_movements(journal),
    )
