"""Run presets over a cohort, locally with joblib or on a Dask cluster."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from statistics import fmean
from typing import Any

from scipy.stats import wilcoxon

from bci_stream.config import Settings
from bci_stream.errors import UserError, listing
from bci_stream.evaluation.cohort import Cohort, Person, opened
from bci_stream.evaluation.scoring import evaluate
from bci_stream.preset import load_preset
from bci_stream.recordings.recording import Recording
from bci_stream.training.train import Plan, train
from bci_stream.training.transfer.parallel import Workers

SCHEMES = ("within", "sessions", "pooled", "others")
Row = dict[str, Any]


@dataclass(frozen=True)
class Run:
    """One model, trained on the pooled `trained_on` and tested on each of `tested_on` in turn."""

    cohort: Cohort
    preset: str
    scheme: str
    trained_on: tuple[Person, ...]
    tested_on: tuple[Person, ...]
    settings: Settings


def runs(cohort: Cohort, preset: str, scheme: str, settings: Settings) -> list[Run]:
    people = cohort.people
    if scheme == "pooled":
        return [Run(cohort, preset, scheme, people, people, settings)]
    return [
        Run(
            replace(cohort, people=()),
            preset,
            scheme,
            (person,),
            tuple(other for other in people if (other is not person) == (scheme == "others")),
            settings,
        )
        for person in people
    ]


def carry_out(run: Run) -> list[Row]:
    """A row for each person. Under `others`, it is their model's mean over everyone else."""
    try:
        scores = list(_within(run) if run.scheme == "within" else _across(run))
        error = None
    except UserError as failure:
        scores = []
        error = str(failure)
    groups = (
        [(person, scores[i : i + 1]) for i, person in enumerate(run.tested_on)]
        if run.scheme == "pooled"
        else [(run.trained_on[0], scores)]
    )
    return [
        {"scheme": run.scheme, "preset": run.preset, "person": person.name, "error": error}
        | {key: fmean(s[key] for s in own) if own else None for key in ("accuracy", "kappa")}
        for person, own in groups
    ]


def run_benchmark(
    cohort: Cohort,
    presets: Sequence[str],
    schemes: Sequence[str],
    settings: Settings,
    jobs: int = 0,
    scheduler: str | None = None,
    progress: Callable[[str], None] = lambda step: None,
) -> dict[str, list[Row]]:
    if unknown := [scheme for scheme in schemes if scheme not in SCHEMES]:
        raise UserError(f"Unknown scheme {unknown[0]!r}. Give one of: {listing(SCHEMES)}.")
    if "others" in schemes and len(cohort.people) < 2:
        raise UserError("The scheme others needs two people or more. Add one to the cohort.")
    if untested := [person.name for person in cohort.people if not person.test]:
        raise UserError(f"There are no test files for {listing(untested)}. Add them.")
    for preset in presets:
        load_preset(preset, settings.decoder)
    cases = list(product(dict.fromkeys(schemes), dict.fromkeys(presets)))
    work = [run for scheme, preset in cases for run in runs(cohort, preset, scheme, settings)]
    rows: list[Row] = []
    for done, result in enumerate(Workers(jobs, scheduler).map(carry_out, work), 1):
        rows += result
        progress(f"Run {done} of {len(work)}")
    summary = [_summary(rows, scheme, preset, presets[0]) for scheme, preset in cases]
    return {"summary": summary, "rows": rows}


def paired_p_value(first: dict[str, float], second: dict[str, float]) -> float | None:
    """Wilcoxon's two-sided signed-rank test over the people in both."""
    differences = [round(first[name] - second[name], 12) for name in first if name in second]
    if len(differences) < 2:
        return None
    return float(wilcoxon(differences).pvalue) if any(differences) else 1.0


def _score(run: Run, earlier: list[Recording], tests: Iterable[list[Recording]]) -> Iterator[Row]:
    classes = run.cohort.classes_of(earlier)
    plan = Plan(classes, run.cohort.window_s, run.preset)
    model = train(earlier, plan, run.settings).model
    for later in tests:
        if untaught := sorted(set(run.cohort.classes_of(later)) - set(classes)):
            raise UserError(f"{later[0].layout.name} tests {listing(untaught)}, never trained on.")
        summary = evaluate(later, model, run.settings).summary()
        if not summary["trials"]:
            raise UserError(f"{later[0].layout.name} has no cues to test on.")
        yield summary


def _across(run: Run) -> Iterator[Row]:
    earlier = [r for person in run.trained_on for r in opened(person.train, run.settings)]
    return _score(run, earlier, (opened(person.test, run.settings) for person in run.tested_on))


def _within(run: Run) -> Iterator[Row]:
    """Each recording alone: train on its first half, and test on the second."""
    (person,) = run.trained_on
    for recording in opened((*person.train, *person.test), run.settings):
        middle = len(recording.stamps) // 2
        yield from _score(run, [recording.part(0, middle)], [[recording.part(middle)]])


def _summary(rows: list[Row], scheme: str, preset: str, reference: str) -> Row:
    def column(name: str, key: str) -> dict[str, float]:
        own = (row for row in rows if (row["scheme"], row["preset"]) == (scheme, name))
        return {row["person"]: row[key] for row in own if row[key] is not None}

    accuracies = column(preset, "accuracy")
    compared = column(reference, "accuracy") if preset != reference else {}
    return {
        "scheme": scheme,
        "preset": preset,
        "people": len(accuracies),
        "accuracy": fmean(accuracies.values()) if accuracies else None,
        "kappa": fmean(column(preset, "kappa").values()) if accuracies else None,
        "p_value": paired_p_value(accuracies, compared),
    }
