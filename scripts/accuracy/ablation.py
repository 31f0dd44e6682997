"""What each part of the default is worth, on all 28 people."""

from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any
from unittest.mock import patch

from bci_stream.config import Settings
from bci_stream.decoding.adaptation import retraining
from bci_stream.decoding.decoder import Decoder, PreparedTrial
from bci_stream.engine.model import Model
from bci_stream.evaluation.cohort import Cohort, Person, opened
from bci_stream.evaluation.scoring import evaluate
from bci_stream.recordings.recording import Recording
from bci_stream.sources.markers import CueTable
from bci_stream.training.train import Plan, train
from scripts.accuracy.default import with_more
from scripts.accuracy.everyone import means, over_everyone
from scripts.accuracy.splits import cohorts, more_cohorts
from scripts.harness import table

MEMBERS = (
    "broadband tangent-space",
    "time-delay",
    "filter-bank tangent-space",
    "filter-bank CSP",
    "adaptive CSP",
)
_AFTER_RUN_TRIALS = 30
# By then the long first steps of recentring have found the day's centre.
_SETTLED_TRIALS = 8


def without_member(model: Model, muted: int) -> Model:
    members = list(model.decoder.members)
    members[muted] = replace(members[muted], weight=0.0)
    return replace(model, decoder=replace(model.decoder, members=tuple(members)))


def _anchored_to_own_decisions() -> AbstractContextManager[Any]:
    follow = PreparedTrial.follow

    def anchored(own: PreparedTrial, epoch: Any, probabilities: Any, trial: int, *_: Any) -> Any:
        is_settled = own.decoder.adapted >= _SETTLED_TRIALS
        mix = probabilities if is_settled else 0 * probabilities + 1 / len(probabilities)
        return follow(own, epoch, probabilities, trial, None, mix)

    return patch.object(PreparedTrial, "follow", anchored)


def _with_a_run(later: list[Recording], model: Model) -> tuple[list[Recording], int]:
    """Only one class of the first two thirds is cued. Also gives how many mixed trials follow."""
    cue_of = CueTable(model.task.markers, None)
    cues = [(f, m) for f, r in enumerate(later) for m in r.markers if cue_of(m.text) is not None]
    edge = 2 * len(cues) // 3
    mixed = cues[edge : edge + _AFTER_RUN_TRIALS]
    kept = [*((f, m) for f, m in cues[:edge] if cue_of(m.text) == 0), *mixed]
    own = (tuple(m for f, m in kept if f == file) for file in range(len(later)))
    return [replace(r, markers=markers) for r, markers in zip(later, own, strict=True)], len(mixed)


def ablated(person: Person, cohort: Cohort) -> dict[str, float]:
    earlier, later = opened(person.train, Settings()), opened(person.test, Settings())
    plan = Plan(cohort.classes, cohort.window_s)
    model = train(earlier, plan, Settings(decoder={"looks": 0})).model
    run, mixed = _with_a_run(later, model)

    def score(changed: Model = model, after_run: bool = False, **settings: Any) -> float:
        trials = evaluate(run if after_run else later, changed, Settings(**settings)).trials
        counted = trials[-mixed:] if after_run else trials
        return fmean(trial["label"] == trial["truth"] for trial in counted)

    found = {"No adaptation at all": score(adapt=False)}
    found |= {f"No {own} member": score(without_member(model, i)) for i, own in enumerate(MEMBERS)}
    found["Supervised: learning each cue's class afterwards"] = score(supervised=True)
    with patch.object(retraining, "DISCOUNT", 1.0):
        found["The same, with no discount after a shift"] = score(supervised=True)
    with _anchored_to_own_decisions():
        found["Anchoring in place of run correction"] = score()
        anchored = score(after_run=True)
    found["After a run of one class"] = score(after_run=True)
    with patch.object(Decoder, "corrects_runs", False):
        found["The same, with no run correction"] = score(after_run=True)
    return found | {"The same, with anchoring in its place": anchored}


def ablation(data: Path) -> str:
    found = with_more(data, over_everyone(cohorts(data) | more_cohorts(data), ablated))
    names = next(iter(found["grasp"].values()))
    return table(("Accuracy (%)", *found), [(name, *means(found, name)) for name in names])
