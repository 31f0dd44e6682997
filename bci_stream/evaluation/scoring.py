"""Run a model over recordings as if armed, and score what it did."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import Any

from bci_stream.config import Settings
from bci_stream.engine.engine import AT_CHANCE, ONE_SIDED, Engine
from bci_stream.engine.model import Model
from bci_stream.errors import listing
from bci_stream.evaluation import metrics
from bci_stream.events import STOP, ChartPoint, Command, Decision, Shift
from bci_stream.recordings.recording import EngineInput, Recording
from bci_stream.training.cutting import cue_times
from bci_stream.training.playback import play, recorded
from bci_stream.training.threshold import SPAN_S, Tally, tally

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
    notes: list[str] = field(default_factory=list)

    def summary(self) -> Row:
        """What `evaluate --json` prints."""
        classes = self.model.task.classes
        result = metrics.summarise(self.trials, classes)
        if self.model.threshold is not None:
            hits, attempts = self.attempts.hits, len(self.attempts.delays_s)
            result["self_paced"] = {
                "attempts": attempts,
                "hit_rate": len(hits) / attempts if attempts else None,
                "false_commands": self.attempts.false_commands,
                "false_per_min": self.attempts.false_per_min,
                "median_delay_s": median(hits) if hits else None,
                "threshold": self.model.threshold,
            }
            result["windows"] = self.windows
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
    """The files are one sitting. `size` is the chunk size, which changes nothing."""
    engine = Engine(settings.model_copy(update={"armed": True, "rearm": True}), witness=recorded)
    engine.load(model)
    result = Evaluation(model, notes=[] if model.score.usable else [AT_CHANCE])
    for file, recording in enumerate(recordings):
        run = recording.engine_input(engine.settings, model.montage)
        name, origin = recording.layout.name, float(recording.stamps[0])
        result.files.append(name)
        decisions: list[Row] = []
        commands: list[Row] = []
        for event in play(engine, run, recording.journal, size):
            if isinstance(event, Decision):
                row = event.model_dump(exclude={"cue"}) | {"file": file, "truth": event.cue}
                decisions.append(row | {"onset": event.onset - origin})
            elif isinstance(event, Command) and event.action != STOP and event.onset is not None:
                commands.append(
                    {"file": file, "onset": event.onset - origin, "action": event.action}
                )
            elif isinstance(event, Shift):
                result.shifts.append(event)
            elif isinstance(event, ChartPoint):
                result.chart.append(event)
        result.commands += commands
        if model.threshold is None:
            result.trials += decisions
        else:
            result.windows += decisions
            _score_attempts(result, run, engine.settings, origin, decisions, commands)
        notes = [*recording.notes, *run.intake.notes]
        if dead := dict.fromkeys(name for row in decisions for name in row["left_out"]):
            notes.append(f"some trials were decided without the dead channels {listing(dead)}")
        notes += [ONE_SIDED] if ONE_SIDED in engine.warnings() else []
        notes += ["the file is cut short"] if recording.cut else []
        result.notes += [f"{name}: {note}" for note in notes]
    return result


def _score_attempts(
    result: Evaluation,
    run: EngineInput,
    settings: Settings,
    origin: float,
    windows: list[Row],
    commands: list[Row],
) -> None:
    """A self-paced cue's label is the first command within its span, or else the idle class."""
    task = result.model.task
    cues = [(time - origin, cue) for time, cue in cue_times(run, task, settings)]
    made = [(row["onset"], task.classes.index(row["action"])) for row in commands]
    attempts = [(time, cue) for time, cue in cues if cue != task.idle]
    result.attempts += tally(attempts, made, run.stamps - origin)
    for time, cue in cues:
        inside = [row for row in windows if time <= row["onset"] < time + SPAN_S]
        fired = next((row for row in inside if row["no_command"] is None), None)
        decided = fired or next((row for row in reversed(inside) if row["label"]), None)
        leading = fired["action"] if fired else None
        result.trials.append(
            {
                "trial": len(result.trials),
                "file": len(result.files) - 1,
                "onset": time,
                "truth": task.classes[cue],
                "label": (leading or task.classes[task.idle or 0]) if decided else None,
                "probabilities": decided["probabilities"] if decided else None,
                "reason": None if decided else "no usable window",
            }
        )
