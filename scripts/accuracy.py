"""Measure accuracy on real EEG, and write the tables of docs/accuracy.md.

    python scripts/accuracy.py DATA [TABLE...]

DATA holds `bciiv2b`, `grasp`, `xdf_three_class` and `more`. All tables take about 20 minutes.
"""

import argparse
import sys
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

from accuracy_noise import noise
from accuracy_peers import peer_accuracies
from accuracy_rest import rest_from_pauses
from accuracy_self_paced import self_paced
from accuracy_simulated import simulated_checks
from harness import DOCS, fill_in, table
from joblib import Parallel, delayed
from splits import cohorts

from bci_stream.config import Settings
from bci_stream.evaluation.benchmark import paired_p_value, run_benchmark
from bci_stream.evaluation.cohort import Person, opened
from bci_stream.evaluation.metrics import calibration_error
from bci_stream.evaluation.scoring import evaluate
from bci_stream.recipe import preset_names
from bci_stream.training.train import Plan, train

SEEDS = 30
DOZEN = 12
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
    "band-power": "50.1 on RIKEN, 12 trials",
    "rcsp": "64.4 on RIKEN, 12 trials",
    "ica-rcsp": "71.5 on RIKEN, 12 trials",
}


def spread(work: Callable[..., Any], items: Iterable[tuple[Any, ...]]) -> list[Any]:
    return list(Parallel(-1)(delayed(work)(*item) for item in items))


def over_everyone(data: Path, work: Callable[..., Any]) -> dict[str, dict[str, Any]]:
    """`work(person, classes)`, by dataset and person."""
    everyone = [(name, p, c.classes) for name, c in cohorts(data).items() for p in c.people]
    results = spread(work, [item[1:] for item in everyone])
    found: dict[str, dict[str, Any]] = {name: {} for name in cohorts(data)}
    for (name, person, _), result in zip(everyone, results, strict=True):
        found[name][person.name] = result
    return found


def means(found: dict[str, dict[str, Any]], key: str) -> list[str]:
    return [f"{100 * fmean(p[key] for p in people.values()):.1f}" for people in found.values()]


def every_preset(person: Person, classes: tuple[str, ...]) -> dict[str, Any]:
    earlier, later = opened(person.train, Settings()), opened(person.test, Settings())
    scores: dict[str, Any] = {**peer_accuracies(earlier, later, classes)}
    for preset in (name for name in preset_names() if name != "self-paced"):
        model = train(earlier, Plan(classes, preset=preset), Settings()).model
        summary = evaluate(later, model, Settings()).summary()
        scores[f"`{preset}`"] = summary["accuracy"]
        scores["trials"] = summary["trials"] if preset == "default" else scores.get("trials")
    return scores


def presets(data: Path) -> str:
    found = over_everyone(data, every_preset)
    names = [
        name for name in next(iter(found["grasp"].values())) if name not in ("trials", "`default`")
    ]
    people = {
        f"{dataset}/{n}": scores for dataset, own in found.items() for n, scores in own.items()
    }
    default = {name: scores["`default`"] for name, scores in people.items()}
    rows = [("**`default`**", *(f"**{mean}**" for mean in means(found, "`default`")), "", "")]
    for name in names:
        p_value = paired_p_value(default, {n: scores[name] for n, scores in people.items()})
        rows.append((name, *means(found, name), f"{p_value:.2g}", PAPERS.get(name.strip("`"), "")))
    pooled = [[t for scores in own.values() for t in scores["trials"]] for own in found.values()]
    details = [
        ("Test trials", *map(len, pooled)),
        ("Withheld", *(sum(not trial["label"] for trial in trials) for trials in pooled)),
        ("Expected calibration error", *(f"{calibration_error(trials):.3f}" for trials in pooled)),
    ]
    header = ("Accuracy (%)", *found, "p against the default", "In its paper")
    return f"{table(header, rows)}\n{table(('The default', *found), details)}"


def ablated(person: Person, classes: tuple[str, ...]) -> dict[str, float]:
    earlier, later = opened(person.train, Settings()), opened(person.test, Settings())
    model = train(earlier, Plan(classes), Settings()).model
    decoder = model.decoder

    def score(settings: Settings | None = None, recipe: Any = None, **parts: Any) -> float:
        changed = replace(decoder, recipe=decoder.recipe.model_copy(update=recipe), **parts)
        result = evaluate(later, replace(model, decoder=changed), settings or Settings())
        return float(result.summary()["accuracy"])

    def muted(*which: int) -> float:
        members = (
            replace(m, weight=0.0) if i in which else m for i, m in enumerate(decoder.members)
        )
        return score(members=tuple(members))

    def with_members(**change: Any) -> float:
        members = []
        for member in decoder.members:
            recipe = member.estimator.recipe.model_copy(update=change)
            trained = replace(member.trained, classes=None) if "acsp" in change else member.trained
            members.append(
                replace(member, estimator=replace(member.estimator, recipe=recipe), trained=trained)
            )
        return score(members=tuple(members))

    return {
        "The default": score(),
        "No adaptation at all": score(Settings(adapt=False)),
        "No tangent-space member": muted(0),
        "No time-delay member": muted(1),
        "No broadband CSP members": muted(2, 3),
        "No filter-bank CSP members": muted(4, 5),
        "No adaptive CSP member": muted(6),
        "Its filters not solved again": with_members(acsp="off"),
        "No pooled means": with_members(pooled_step=0.0),
        "No run guard": score(recipe={"guard_runs": False}),
        "No retraining": score(recipe={"retrain": "never"}),
        "No shift detector or retraining": score(shift_monitor=None),
        "Nothing prepared early": score(recipe={"prepare_s": 0.0}),
        "Supervised: learning each cue's class afterwards": score(Settings(supervised=True)),
    }


def ablation(data: Path) -> str:
    found = over_everyone(data, ablated)
    names = next(iter(found["grasp"].values()))
    return table(("Accuracy (%)", *found), [(name, *means(found, name)) for name in names])


def acsp(data: Path) -> str:
    schemes = ("sessions", "pooled", "others")
    result = run_benchmark(cohorts(data)["bciiv2b"], list(ACSP), schemes, Settings())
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
            model = train([dozen], Plan(classes, preset=preset, history=past), Settings()).model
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
    for t in (simulated, transfer, self_paced, noise, rest_from_pauses, presets, acsp, ablation)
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
