"""Measure accuracy on real EEG, and write the tables of docs/accuracy.md.

    python -m scripts.accuracy DATA [TABLE...]

DATA holds `bciiv2b`, `grasp`, `xdf_three_class` and `more`. All tables take about an hour.
"""

import argparse
import sys
from itertools import product
from pathlib import Path
from statistics import fmean
from typing import Any

from bci_stream.config import Settings
from bci_stream.evaluation.benchmark import paired_p_value, run_benchmark
from bci_stream.evaluation.cohort import Cohort, Person, opened
from bci_stream.evaluation.scoring import evaluate
from bci_stream.preset import preset_names
from bci_stream.training.train import Plan, train
from scripts.accuracy.ablation import ablation
from scripts.accuracy.choice import left_out
from scripts.accuracy.default import default, early
from scripts.accuracy.everyone import joined, means, over_everyone, spread
from scripts.accuracy.lock_in import lock_in
from scripts.accuracy.noise import noise
from scripts.accuracy.peers import peer_accuracies
from scripts.accuracy.rest import rest_from_pauses
from scripts.accuracy.self_paced import self_paced
from scripts.accuracy.simulated import simulated_checks
from scripts.accuracy.splits import cohorts, more_cohorts
from scripts.accuracy.starters import deep, starters
from scripts.accuracy.trying import dose, trying, trying_left_out
from scripts.accuracy.voting import voting
from scripts.harness import DOCS, fill_in, table

SEEDS = 30
DOZEN = 12
NO_LOOKS = Settings(decoder={"looks": 0})
# Alhakeem and Ali's accuracies with 12 trials.
RIKEN = {"band-power": 50.1, "csp": 57.9, "rcsp": 64.4, "ica-rcsp": 71.5}
# Song and Yoon's accuracies on IIb: one subject, all pooled, and one subject on the others.
ACSP = {
    "ninc-acsp": (75.53, 75.04, 70.02),
    "inc-acsp-1": (74.96, 74.19, 65.48),
    "inc-acsp-2": (75.42, 74.26, 69.19),
}
PAPERS = {
    **{name: f"{figures[0]} on IIb" for name, figures in ACSP.items()},
    "fbcsp": "74.17 on 2a",
    "s-csd-nsa": "77.09 on 2a",
    "u-csd-nsa": "78.41 on 2a",
    "tangent-lda": "kappa 0.51 on 2a, four classes",
    "pmean": "kappa 0.541 on 2a, four classes",
}


def every_preset(person: Person, cohort: Cohort) -> dict[str, Any]:
    earlier, later = opened(person.train, Settings()), opened(person.test, Settings())
    scores: dict[str, Any] = {**peer_accuracies(earlier, later, cohort)}
    for preset in (name for name in preset_names() if name not in ("self-paced", "deep")):
        model = train(earlier, Plan(cohort.classes, preset=preset), NO_LOOKS).model
        scores[f"`{preset}`"] = evaluate(later, model, Settings()).summary()["accuracy"]
    return scores


def presets(data: Path) -> str:
    found = over_everyone(cohorts(data), every_preset)
    names = [name for name in next(iter(found["grasp"].values())) if name != "`default`"]
    people = joined(found, found)
    default = {name: scores["`default`"] for name, scores in people.items()}
    rows = [("**`default`**", *(f"**{mean}**" for mean in means(found, "`default`")), "", "")]
    for name in names:
        p_value = paired_p_value(default, {n: scores[name] for n, scores in people.items()})
        rows.append((name, *means(found, name), f"{p_value:.2g}", PAPERS.get(name.strip("`"), "")))
    header = ("Accuracy (%)", *found, "p against the default", "In its paper")
    return table(header, rows)


def acsp(data: Path) -> str:
    schemes = ("sessions", "pooled", "others")
    result = run_benchmark(cohorts(data)["bciiv2b"], list(ACSP), schemes, NO_LOOKS)
    ours = {(row["preset"], row["scheme"]): row["accuracy"] for row in result["summary"]}
    rows = [
        (
            f"`{name}`",
            *(f"{100 * ours[name, s]:.1f} ({p})" for s, p in zip(schemes, paper, strict=True)),
        )
        for name, paper in ACSP.items()
    ]
    return table(("Ours (the paper's), %", "One person", "All pooled", "One on the others"), rows)


def with_a_dozen(person: Person, classes: tuple[str, ...]) -> dict[str, float]:
    history, (today, _) = opened(person.train, Settings()), opened(person.test, Settings())
    edge = round(today.markers[DOZEN].time * today.layout.rate_hz)
    dozen, rest = today.part(0, edge), today.part(edge)
    scores = {}
    for preset in ("default", "rcsp", "ica-rcsp", "csp", "band-power"):
        for past in ((), history) if preset in ("default", "rcsp", "ica-rcsp") else ((),):
            model = train([dozen], Plan(classes, preset=preset, history=past), NO_LOOKS).model
            scores[f"{preset} {bool(past)}"] = evaluate([rest], model, Settings()).summary()[
                "accuracy"
            ]
    return scores


def transfer(data: Path) -> str:
    cohort = cohorts(data)["bciiv2b"]
    people = spread(with_a_dozen, [(person, cohort.classes) for person in cohort.people])
    cells = {key: f"{100 * fmean(scores[key] for scores in people):.1f}" for key in people[0]}
    names = dict.fromkeys(key.split()[0] for key in cells)
    rows = [(f"`{n}`", cells[f"{n} False"], cells.get(f"{n} True", "")) for n in names]
    return table(("Accuracy (%)", "12 trials alone", "With sessions 1-3 as history"), rows)


def riken_dozen(person: Person, cohort: Cohort) -> dict[str, float]:
    """The first half is the history. Twelve trials of the second train, and its others test."""
    history, (today,) = opened(person.train, Settings()), opened(person.test, Settings())
    cues = [marker for marker in today.markers if marker.text in ("left", "right")]
    edge = int(today.stamps.searchsorted(cues[DOZEN].time))
    scores = {}
    for channels, preset in product(("C3,C4", ""), RIKEN):
        settings = Settings(channels=("C3", "C4") if channels else (), decoder={"looks": 0})
        plan = Plan(cohort.classes, cohort.window_s, preset, history=history * ("rcsp" in preset))
        model = train([today.part(0, edge)], plan, settings).model
        summary = evaluate([today.part(edge)], model, Settings()).summary()
        scores[f"{preset} {channels}"] = summary["accuracy"]
    return scores


def riken(data: Path) -> str:
    found = over_everyone({"riken": more_cohorts(data)["riken"]}, riken_dozen)
    rows = [
        (f"`{preset}`", *means(found, f"{preset} C3,C4"), *means(found, f"{preset} "), paper)
        for preset, paper in RIKEN.items()
    ]
    return table(("Accuracy with 12 trials (%)", "C3 and C4", "All channels", "The paper's"), rows)


def simulated(data: Path) -> str:
    seeds = spread(simulated_checks, [(seed,) for seed in range(SEEDS)])
    mean = {key: fmean(seed[key] for seed in seeds) for key in seeds[0]}
    rows = [
        ("False shifts confirmed in 100 stationary trials", f"{mean['false']:.2f}"),
        ("Cap shifts confirmed within 10 trials", f"{mean['caught']:.0%}"),
        ("40 mixed trials right, after 40 mixed ones", f"{mean['usual']:.1%}"),
        ("The same, after 40 of one class", f"{mean['run']:.1%}"),
        ("The same, after a burst of artefacts", f"{mean['burst']:.1%}"),
    ]
    return table((f"Simulated EEG, {SEEDS} seeds", ""), rows)


TABLES = {
    t.__name__: t
    for t in (
        default,
        early,
        trying,
        trying_left_out,
        dose,
        left_out,
        ablation,
        presets,
        acsp,
        lock_in,
        riken,
        starters,
        deep,
        transfer,
        voting,
        self_paced,
        noise,
        rest_from_pauses,
        simulated,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Write the tables of docs/accuracy.md.")
    parser.add_argument("data", type=Path)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"any of {', '.join(TABLES)}")
    options = parser.parse_args()
    if unknown := set(options.tables) - TABLES.keys():
        parser.error(f"unknown table {unknown.pop()}")
    if not all(cohort.people for cohort in cohorts(options.data).values()):
        parser.error(f"{options.data} lacks one of {', '.join(cohorts(options.data))}")
    for name in options.tables or TABLES:
        print(f"Measuring: {name}", file=sys.stderr, flush=True)
        fill_in(DOCS / "accuracy.md", name, TABLES[name](options.data))


if __name__ == "__main__":
    main()
