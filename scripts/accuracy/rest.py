"""How often a person who does nothing commands a left/right model, with and without `--idle`."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bci_stream.config import Settings
from bci_stream.engine.model import Model
from bci_stream.evaluation.cohort import opened
from bci_stream.evaluation.scoring import evaluate
from bci_stream.recordings.recording import Recording
from bci_stream.sources.markers import spelling
from bci_stream.training.train import Plan, train
from scripts.accuracy.splits import cohorts, more_cohorts
from scripts.harness import table

MODELS = {"no idle class": None, "`--idle rest`": "rest"}
ANCHORED = "The same, anchored in place of its own rule"
HEADER = (
    "Data",
    "Model",
    "Idle cues that command, among attempts",
    "Idle cues that command, in a run",
    "Right commands",
    "Wrong commands",
    "Accuracy (%)",
)


def sitting(
    later: Sequence[Recording], model: Model, cues: dict[str, str]
) -> list[tuple[str, dict[str, Any]]]:
    """Each trial with its recorded marker. Only those in `cues` cue the model, as mapped there."""
    recorded, recordings = [], []
    for recording in later:
        kept = [marker for marker in recording.markers if spelling(marker.text) in cues]
        recorded += [spelling(marker.text) for marker in kept]
        renamed = (marker._replace(text=cues[spelling(marker.text)]) for marker in kept)
        recordings.append(replace(recording, markers=tuple(renamed)))
    return list(zip(recorded, evaluate(recordings, model, Settings()).trials, strict=True))


def outcomes(later: Sequence[Recording], model: Model, idle: str) -> Counter[str]:
    """Three sittings: attempts alone, idle cues among them as recorded, and idle cues alone."""
    (left,), (right,) = model.task.markers[:2]
    attempts, idling = {left: left, right: right}, {idle: left}
    counts: Counter[str] = Counter()
    for _, trial in sitting(later, model, attempts):
        correct = trial["label"] == trial["truth"]
        counts["attempts"] += 1
        counts["correct"] += correct
        counts["right" if correct else "wrong"] += trial["no_command"] is None
    for marker, trial in sitting(later, model, attempts | idling):
        counts["among"] += marker == idle and trial["no_command"] is None
    for _, trial in sitting(later, model, idling):
        counts["idle"] += 1
        counts["run"] += trial["no_command"] is None
    return counts


def rest_from_pauses(data: Path) -> str:
    sources = {
        "xdf_three_class": (cohorts(data)["xdf_three_class"], ("left=2", "right=3"), "1"),
        "physionet": (more_cohorts(data)["physionet"], ("left=T1", "right=T2"), "T0"),
    }
    rows = []
    for source, (cohort, classes, idle_marker) in sources.items():
        totals: dict[str, Counter[str]] = {name: Counter() for name in (*MODELS, ANCHORED)}
        for person in cohort.people:
            earlier, later = opened(person.train, Settings()), opened(person.test, Settings())
            for name, idle in MODELS.items():
                model = train(earlier, Plan(classes, idle=idle), Settings()).model
                totals[name] += outcomes(later, model, idle_marker)
            # Without its `pause_label`, a decoder treats rest as it would a cued one.
            anchored = replace(model, decoder=replace(model.decoder, pause_label=None))
            totals[ANCHORED] += outcomes(later, anchored, idle_marker)
        rows += [
            (
                f"`{source}`",
                name,
                *(f"{n[key]} of {n['idle']}" for key in ("among", "run")),
                f"{n['right']} of {n['attempts']}",
                n["wrong"],
                f"{100 * n['correct'] / n['attempts']:.1f}",
            )
            for name, n in totals.items()
        ]
    return table(HEADER, rows)
