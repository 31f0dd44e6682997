"""Run a model over recordings as if armed, and score what it did."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from statistics import median
from typing import Any

import numpy as np

from bci_stream.config import Settings
from bci_stream.engine.engine import ONE_SIDED, Engine
from bci_stream.engine.model import Model, Task
from bci_stream.errors import listing
from bci_stream.evaluation import metrics
from bci_stream.events import STOP, AttemptCount, ChartPoint, Command, Decision, Event, Shift
from bci_stream.reasons import Code
from bci_stream.recordings.recording import EngineInput, Recording
from bci_stream.sources.pieces import mapped
from bci_stream.store.participants import affected_side
from bci_stream.training.cues import Cue, find_cues
from bci_stream.training.playback import play, recorded
from bci_stream.training.self_paced.tally import SPAN_S, Tally, TimedCommand, tally

Row = dict[str, Any]


@dataclass
class Evaluation:
    """`trials` has a row for each cue, and `windows` one for each self-paced decision."""

    model: Model
    files: list[str] = field(default_factory=list)
    trials: list[Row] = field(default_factory=list)
    windows: list[Row] = field(default_factory=list)
    commands: list[Row] = field(default_factory=list)
    shifts: list[Shift] = field(default_factory=list)
    chart: list[ChartPoint] = field(default_factory=list)
    attempts: Tally = field(default_factory=Tally)
    against_rest: AttemptCount = field(default_factory=AttemptCount)
    notes: list[str] = field(default_factory=list)

    def summary(self) -> Row:
        """What `evaluate --json` prints."""
        classes = self.model.task.classes
        result = metrics.summarise(self.trials, classes)
        if self.model.is_self_paced:
            hits = self.attempts.hits
            attempts = len(self.attempts.delays_s)
            result["self_paced"] = {
                "attempts": attempts,
                "hit_rate": len(hits) / attempts if attempts else None,
                "false_commands": self.attempts.false_commands,
                "false_per_min": self.attempts.false_per_min,
                "median_delay_s": median(hits) if hits else None,
                "threshold": self.model.threshold,
            }
            result["windows"] = self.windows
        if self.against_rest.attempts:
            result["attempts"] = self.against_rest.model_dump()
        return result | {
            "classes": classes,
            "files": self.files,
            "notes": self.notes,
            "trials": self.trials,
            "commands": self.commands,
            "shifts": [shift.model_dump(exclude_none=True) for shift in self.shifts],
        }


def evaluate(
    recordings: Sequence[Recording], model: Model, settings: Settings, size: int | None = None
) -> Evaluation:
    """Score the recordings as one sitting (one visit), so adaptation carries across files.

    `size` is the chunk size, which does not affect the result.
    """
    offline = {"armed": True, "rearm": True, "feedback_hz": 0.0}
    engine = Engine(settings.model_copy(update=offline), gate_inputs=recorded)
    side = affected_side(settings, settings.participant)
    engine.load(model := model.facing(side))
    result = Evaluation(model)
    for recording in recordings:
        run = _without_marked(recording.engine_input(engine.settings, model.montage))
        events = list(play(engine, run, recording.journal, size))
        add_file(result, recording, run, events, engine.settings)
        if engine.is_one_sided:
            result.notes.append(f"{recording.layout.name}: {ONE_SIDED}")
    learner = engine.learner
    assert learner is not None
    doubts = [model.doubt_about(side), result.against_rest.warning, learner.confounds.first_warning]
    result.notes[:0] = [*learner.cautions(), *filter(None, doubts)]
    return result


def add_file(
    result: Evaluation,
    recording: Recording,
    run: EngineInput,
    events: Iterable[Event],
    settings: Settings,
) -> None:
    """Add one file's `events` to the `result`. Their times count from its first sample."""
    name = recording.layout.name
    origin = float(recording.stamps[0])
    file = len(result.files)
    result.files.append(name)

    decisions: list[Row] = []
    commands: list[Row] = []
    for event in events:
        if isinstance(event, Decision):
            decisions.append(_decision_row(event, file, origin))
            result.against_rest = result.against_rest.after(event)
        elif isinstance(event, Command) and event.action != STOP and event.onset is not None:
            commands.append({"file": file, "onset": event.onset - origin, "action": event.action})
        elif isinstance(event, Shift):
            result.shifts.append(event)
        elif isinstance(event, ChartPoint):
            result.chart.append(event)

    result.commands += commands
    if not result.model.is_self_paced:
        result.trials += decisions
    else:
        result.windows += decisions
        _score_attempts(result, run, settings, origin, decisions, commands)
    result.notes += [f"{name}: {note}" for note in _file_notes(recording, run, decisions)]


def _without_marked(run: EngineInput) -> EngineInput:
    """Set the channels that the file marks bad to NaN, so that the engine treats them as dead."""
    if not run.intake.marked:
        return run
    marked = np.isin(np.arange(len(run.intake.names)), list(run.intake.marked))
    return replace(run, eeg=mapped(run.eeg, lambda eeg: np.where(marked, np.nan, eeg)))


def _decision_row(decision: Decision, file: int, origin: float) -> Row:
    row = decision.model_dump(exclude={"cue"})
    return row | {"file": file, "truth": decision.cue, "onset": decision.onset - origin}


def _file_notes(recording: Recording, run: EngineInput, decisions: list[Row]) -> list[str]:
    notes = [*recording.notes, *run.notes]
    notes += [f"{run.intake.names[c]} is {why}" for c, why in run.intake.marked.items()]
    dead = dict.fromkeys(channel for row in decisions for channel in row["left_out"])
    if dead:
        notes.append(f"some trials were decided without the dead channels {listing(dead)}")
    if recording.cut:
        notes.append("the file is cut short")
    return notes


def _score_attempts(
    result: Evaluation,
    run: EngineInput,
    settings: Settings,
    origin: float,
    windows: list[Row],
    commands: list[Row],
) -> None:
    """Tally a self-paced file's commands, and give each of its cues a row as a trial."""
    task = result.model.task
    cues = [Cue(cue.time - origin, cue.label) for cue in find_cues(run, task, settings)]
    attempts = [cue for cue in cues if cue.label != task.idle]
    made = [TimedCommand(row["onset"], task.classes.index(row["action"])) for row in commands]
    result.attempts += tally(attempts, made, run.stamps - origin)
    for cue in cues:
        row = {
            "trial": len(result.trials),
            "file": len(result.files) - 1,
            "onset": cue.time,
            "truth": task.classes[cue.label],
        }
        result.trials.append(row | _outcome(cue, windows, task))


def _outcome(cue: Cue, windows: list[Row], task: Task) -> Row:
    """A self-paced cue's label is the first command within its span, or else the idle class."""
    inside = [row for row in windows if cue.time <= row["onset"] < cue.time + SPAN_S]
    commanded = [row for row in inside if row["no_command"] is None]
    decided = [row for row in inside if row["label"]]
    idle = task.classes[task.idle or 0]
    if commanded:
        label = commanded[0]["action"] or idle
        return _as_trial(commanded[0], label, cue)
    if decided:
        return _as_trial(decided[-1], idle, cue)
    withheld = {"reason": "no usable window", "reason_code": Code.NO_EEG}
    return dict.fromkeys(("label", "probabilities", "decided_s")) | withheld


def _as_trial(window: Row, label: str, cue: Cue) -> Row:
    decided_s = window["onset"] - cue.time
    probabilities = window["probabilities"]
    return {"label": label, "probabilities": probabilities, "reason": None, "decided_s": decided_s}
