"""Count what happened in a sitting. Nothing is decoded again."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import median

from bci_stream.evaluation.metrics import wilson
from bci_stream.events import AttemptCount, Decision, Value
from bci_stream.store.sessions.facts import recorded_side, side_of
from bci_stream.store.sessions.journal import Entry
from bci_stream.therapy.counts import count
from bci_stream.therapy.folders import Json, files, local_time
from bci_stream.therapy.journal import Journal, read_journal
from bci_stream.therapy.models import describe
from bci_stream.therapy.movements import MovementCount
from bci_stream.therapy.recorded import RecordedPart, read_recorded
from bci_stream.therapy.reports.desynchronisation import (
    ALL_ATTEMPTS,
    Desynchronisation,
    desynchronisation,
)
from bci_stream.therapy.sittings import note_in
from bci_stream.therapy.words import for_reason
from bci_stream.training.self_paced.tally import SPAN_S


class ScoredTrial(Value):
    cue: str
    label: str | None
    decided_s: float | None
    commanded: bool


class Summary(Value):
    """Counts are by class, or by reason. `movements` is None if no device reported."""

    began: str | None
    ended: str | None
    calibration_cues: dict[str, int]
    cues: dict[str, int]
    spoilt_cues: int
    trials: list[ScoredTrial]
    withdrawn: int
    spoilt: int
    windows: int
    attempt_delays_s: list[float | None]
    """For each cued attempt under a self-paced model, the time to its command."""
    commands: dict[str, int]
    movements: MovementCount | None
    devices: list[str]
    withheld: dict[str, int]
    stops: dict[str, int]
    log: list[Entry]
    models: list[Json]
    desynchronisation: dict[str, Desynchronisation]
    notes: list[str]
    why_not: dict[str, int]
    why_stopped: dict[str, int]
    """These two are `withheld` and `stops`, in a therapist's words."""
    against_rest: AttemptCount
    attempts: tuple[int, int]
    """Those that moved the hand, and all that were made while it was armed."""
    side: str | None
    """As recorded or amended. None if the sitting does not say."""
    cued_side: str | None
    operators_note: str = ""

    @property
    def right(self) -> int:
        return sum(trial.label == trial.cue for trial in self.trials)

    @property
    def accuracy(self) -> float | None:
        return self.right / len(self.trials) if self.trials else None

    @property
    def interval(self) -> tuple[float, float] | None:
        if not self.trials:
            return None
        low, high = wilson(self.right, len(self.trials))
        return max(0.0, low), min(1.0, high)

    @property
    def time_to_command_s(self) -> float | None:
        """The median, from the cue to the last sample of the decision that commanded."""
        cued = [trial.decided_s for trial in self.trials if trial.commanded]
        times_s = [time_s for time_s in cued + self.attempt_delays_s if time_s is not None]
        return median(times_s) if times_s else None

    @property
    def protocols(self) -> list[str]:
        return list(dict.fromkeys(e.protocol for e in self.log if e.event == "start"))

    def attempted(self, side: str) -> tuple[str, Desynchronisation]:
        """The desynchronisation of the affected hand's class, or without one, of all attempts."""
        names = [name for name in self.desynchronisation if name != ALL_ATTEMPTS]
        if side in names:
            return side, self.desynchronisation[side]
        return " and ".join(sorted(names)), self.desynchronisation[ALL_ATTEMPTS]


def summarise(folder: Path) -> Summary:
    journal = read_journal(folder)
    recorded = read_recorded(folder, journal)
    parts, notes = recorded.parts, recorded.notes
    spoilt_at = [cue.time for part in parts for cue in part.cues if cue.is_spoilt]
    if note := _unfinished_calibration(journal.log):
        notes.insert(0, note)
    counts = count(journal, spoilt_at)
    scored, against_rest = counts.scored, counts.against_rest
    if against_rest.warning:
        notes.insert(0, f"{against_rest.warning.capitalize()}.")
    return Summary(
        began=None if journal.first_s is None else local_time(journal.first_s),
        ended=None if journal.last_s is None else local_time(journal.last_s),
        calibration_cues=_cues(part for part in parts if not part.decoded),
        cues=_cues(part for part in parts if part.decoded),
        spoilt_cues=len(spoilt_at),
        trials=list(map(_scored, scored)),
        withdrawn=counts.withdrawn,
        spoilt=counts.spoilt,
        windows=len(journal.windows),
        attempt_delays_s=_attempt_delays_s(parts, journal),
        commands=_counted(command.action for command in journal.commands),
        movements=counts.movements,
        devices=sorted(journal.devices),
        withheld=_reasons(each.no_command for each in (*scored, *journal.windows)),
        stops=_reasons(stop.reason for stop in journal.stops),
        why_not=_counted(
            for_reason(own.reason_code or next(iter(own.refusals), None), own.no_command).happened
            for own in (*scored, *journal.windows)
            if own.no_command
        ),
        why_stopped=_counted(
            for_reason(own.reason_code, own.reason).happened for own in journal.stops
        ),
        log=[entry for entry in journal.log if entry.event not in ("cue", "trial")],
        models=[
            {"file": path.name} | describe(path)
            for pattern in ("model-*.bci", "calibration*.bci")
            for path in files(folder, pattern)
        ],
        desynchronisation=desynchronisation(parts, journal),
        notes=notes,
        against_rest=against_rest,
        attempts=counts.attempts,
        side=side_of(folder),
        cued_side=recorded_side(folder),
        operators_note=note_in(folder),
    )


def _scored(trial: Decision) -> ScoredTrial:
    return ScoredTrial(
        cue=trial.cue or "",
        label=trial.label,
        decided_s=trial.decided_s,
        commanded=trial.no_command is None,
    )


def _cues(parts: Iterable[RecordedPart]) -> dict[str, int]:
    return _counted(cue.name for part in parts for cue in part.cues if not cue.is_spoilt)


def _attempt_delays_s(parts: Sequence[RecordedPart], journal: Journal) -> list[float | None]:
    cues = (cue for part in parts if part.self_paced for cue in part.cues)
    sent = [(each.onset, each.action) for each in journal.commands if each.onset is not None]
    return [
        min(
            (
                at - cue.time
                for at, name in sent
                if name == cue.name and 0 <= at - cue.time < SPAN_S
            ),
            default=None,
        )
        for cue in cues
        if cue.is_attempt and not cue.is_spoilt
    ]


def _unfinished_calibration(log: Sequence[Entry]) -> str | None:
    """A note if the last calibration is unfinished. One that was resumed to its end is finished."""
    notes = {
        "start": "The calibration has not reached its end.",
        "cut-short": "The calibration was cut short.",
        "finish": None,
    }
    calibrating, note = False, None
    for entry in log:
        calibrating = entry.calibrating if entry.event == "start" else calibrating
        note = notes.get(entry.event, note) if calibrating else note
    return note


def _counted(names: Iterable[str]) -> dict[str, int]:
    return dict(Counter(names).most_common())


def _reasons(texts: Iterable[str | None]) -> dict[str, int]:
    """Count the reasons, merging those that differ only in a duration."""
    return _counted(re.sub(r"\d+\.\d+ s\b", "… s", text) for text in texts if text)
