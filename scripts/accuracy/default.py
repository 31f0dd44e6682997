"""The default on all 28 people: beside the best peer, and deciding early."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from pathlib import Path
from statistics import fmean
from typing import Any

from matplotlib.figure import Figure

from bci_stream.config import Settings
from bci_stream.engine.model import Model
from bci_stream.evaluation.cohort import Cohort, Person, opened
from bci_stream.evaluation.metrics import calibration_error
from bci_stream.evaluation.scoring import evaluate
from bci_stream.training.train import Plan, train
from scripts.accuracy.everyone import Found, joined, over_everyone
from scripts.accuracy.peers import best_peer_by_time
from scripts.accuracy.splits import cohorts, more_cohorts
from scripts.harness import DOCS, table

DEFAULT, EARLY, UNRETRAINED = "The default", "With `--early`", "No retraining"
PLOTTED = ("bciiv2b", "grasp", "more")


def with_recipe(model: Model, **changes: Any) -> Model:
    recipe = model.decoder.recipe.model_copy(update=changes)
    return replace(model, decoder=replace(model.decoder, recipe=recipe))


def at_look(model: Model, look: int) -> Model:
    """The model that always decides at that look."""
    own = (model.looks or ())[look]
    task = replace(model.task, window_s=(model.task.window_s[0], own.end_s))
    return replace(model, decoder=own.decoder, task=task, looks=None)


def measured(person: Person, cohort: Cohort) -> dict[str, Any]:
    earlier, later = opened(person.train, Settings()), opened(person.test, Settings())
    model = train(earlier, Plan(cohort.classes, cohort.window_s), Settings()).model

    def summary(changed: Model, **settings: Any) -> dict[str, Any]:
        return evaluate(later, changed, Settings(**settings)).summary()

    whole = summary(model)
    looks = enumerate(model.looks or ())
    by_time = {look.end_s: summary(at_look(model, i))["accuracy"] for i, look in looks}
    by_time[cohort.window_s[1]] = whole["accuracy"]
    return {
        DEFAULT: whole,
        EARLY: summary(model, early=True),
        UNRETRAINED: summary(with_recipe(model, retrain="never")),
        "ours": list(by_time.values()),
        "peer": best_peer_by_time(earlier, later, cohort, list(by_time)),
        "times": list(by_time),
    }


def with_more(data: Path, found: Found) -> Found:
    """The three datasets, and the other five as one."""
    three = {name: found[name] for name in cohorts(data)}
    return three | {"more": joined(found, more_cohorts(data))}


@cache
def results(data: Path) -> Found:
    return over_everyone(cohorts(data) | more_cohorts(data), measured)


def percent(people: dict[str, Any], variant: str) -> float:
    return 100 * fmean(own[variant]["accuracy"] for own in people.values())


def trials_of(people: dict[str, Any], variant: str) -> list[dict[str, Any]]:
    return [trial for own in people.values() for trial in own[variant]["trials"]]


def mean_time_s(people: dict[str, Any], variant: str) -> float:
    return fmean(own[variant]["mean_decided_s"] for own in people.values())


def default(data: Path) -> str:
    found = results(data)
    groups = with_more(data, found) | {f"more/{name}": found[name] for name in more_cohorts(data)}
    rows = []
    for name, people in groups.items():
        trials = trials_of(people, DEFAULT)
        gains = (
            round((own[DEFAULT]["accuracy"] - own[UNRETRAINED]["accuracy"]) * _count(own))
            for own in people.values()
        )
        rows.append(
            (
                f"`{name}`",
                f"**{percent(people, DEFAULT):.1f}**",
                f"{100 * fmean(own['peer'][-1] for own in people.values()):.1f}",
                f"{percent(people, UNRETRAINED):.1f}",
                f"{min(gains):+d}",
                f"{sum(not trial['label'] for trial in trials)} of {len(trials)}",
                f"{calibration_error(trials):.3f}",
            )
        )
    header = ("Accuracy (%)", DEFAULT, "Best peer", UNRETRAINED)
    worst = "Retraining's worst for one person (trials)"
    return table((*header, worst, "Withheld", "Calibration error"), rows)


def early(data: Path) -> str:
    groups = with_more(data, results(data))
    _plot(groups, DOCS / "images/accuracy-by-time.png")
    rows = [
        (
            f"`{name}`",
            f"{percent(people, DEFAULT):.1f}",
            f"{percent(people, EARLY):.1f}",
            f"{mean_time_s(people, EARLY):.2f}",
            f"{calibration_error(trials_of(people, EARLY)):.3f}",
        )
        for name, people in groups.items()
    ]
    header = ("Whole window (%)", f"{EARLY} (%)", "Mean time from the cue (s)", "Calibration error")
    return table(("Data", *header), rows)


def _count(own: dict[str, Any]) -> int:
    return len(own[DEFAULT]["trials"])


def _column_means(rows: Iterable[list[float]], factor: float = 1.0) -> list[float]:
    return [factor * fmean(column) for column in zip(*rows, strict=True)]


def _plot(groups: Found, path: Path) -> None:
    figure = Figure((9, 3.2), layout="constrained")
    panels = figure.subplots(1, len(PLOTTED), sharey=True)
    for axes, name in zip(panels, PLOTTED, strict=True):
        people = groups[name]
        times_s = _column_means(own["times"] for own in people.values())
        for key, style, label in (("ours", "o-", "The default"), ("peer", "s--", "Best peer")):
            percents = _column_means((own[key] for own in people.values()), 100)
            axes.plot(times_s, percents, style, label=f"{label}, fixed window")
        stopping = mean_time_s(people, EARLY), percent(people, EARLY)
        axes.plot(*stopping, "*", markersize=14, label="--early, at its mean time")
        axes.set(title=name, xlabel="Time from the cue (s)")
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("Accuracy (%)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(path, dpi=110)
