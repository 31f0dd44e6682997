"""Choose the default's members and constants without one dataset, and score the choice on it."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations
from pathlib import Path
from statistics import fmean
from typing import Any

from bci_stream.config import Settings
from bci_stream.decoding.calibration import decode_in_order
from bci_stream.decoding.fitting import fit_decoder
from bci_stream.evaluation.cohort import Cohort, Person, opened
from bci_stream.evaluation.scoring import evaluate
from bci_stream.preset import load_preset
from bci_stream.recipe import MemberRecipe, Recipe
from bci_stream.training.epoching.prepare import in_one_montage, prepare
from bci_stream.training.epoching.task import count_markers, make_task
from bci_stream.training.train import Plan, train
from bci_stream.training.transfer.history import epochs_of
from scripts.accuracy.default import DEFAULT, percent, results
from scripts.accuracy.everyone import Found, joined, over_everyone
from scripts.accuracy.splits import cohorts, more_cohorts
from scripts.harness import table

BANK: dict[str, Any] = {"bands": [[4, 8], [8, 13], [13, 20], [20, 30], [30, 40]]}
TANGENT: dict[str, Any] = {"features": "tangent", "damping": 0.3}
DELAYS = TANGENT | {"delays_s": [0, 0.016, 0.032, 0.048], "components": 16}
EVEN = {"even": True}
ALWAYS = "ACSP"
POOL: dict[str, dict[str, Any]] = {
    "T": TANGENT,
    "Te": TANGENT | EVEN,
    "D": DELAYS,
    "De": DELAYS | EVEN,
    "C": {"filter_pairs": 1},
    "C3": {"segments": 3},
    "FT": BANK | TANGENT,
    "FTe": BANK | TANGENT | EVEN,
    "FT2": BANK | TANGENT | {"segments": 2},
    "FC2": BANK | {"segments": 2},
    ALWAYS: BANK | EVEN | {"acsp": "memoryless", "pooled_step": 0.01},
}
MOST_MEMBERS = 5
USUAL = {"components": 32, "alignment": "recentre", "alignment_reach": 2, "ridge": 1.5}
CONSTANTS: dict[str, dict[str, float]] = {
    "ridge 1.5": {},
    "ridge 3": {"ridge": 3},
    "ridge 1.5, step 0.06": {"alignment_step": 0.06},
}

# The constants' name, and the members'.
Choice = tuple[str, tuple[str, ...]]
CHOICES = [
    (constants, (*others, ALWAYS))
    for constants in CONSTANTS
    for count in range(1, MOST_MEMBERS)
    for others in combinations(list(POOL)[:-1], count)
]


def members_of(constants: str, names: Sequence[str]) -> list[dict[str, Any]]:
    return [USUAL | POOL[name] | CONSTANTS[constants] for name in names]


def every_choice(person: Person, cohort: Cohort) -> dict[Choice, float]:
    """Each member decodes the later trials once, and a choice adds up its members' scores."""
    settings, recipe = Settings(), load_preset("default")
    files = in_one_montage(opened(person.train, settings), settings)
    markers = count_markers((marker for run in files.runs for marker in run.markers), None)
    task = make_task(cohort.classes, cohort.window_s, None, markers)
    calibration = prepare(files, task, recipe, recipe.bands, settings)
    later = epochs_of(opened(person.test, settings), calibration, settings)
    assert later is not None
    logits = {}
    for constants in CONSTANTS:
        for name, member in zip(POOL, members_of(constants, list(POOL)), strict=True):
            decoder = fit_decoder(Recipe(members=(MemberRecipe(**member),)), calibration.epochs)
            logits[constants, name] = decode_in_order(decoder, later).logits

    def accuracy(constants: str, names: tuple[str, ...]) -> float:
        total: Any = sum(logits[constants, name] for name in names)
        return float((total.argmax(axis=1) == later.labels).mean())

    return {choice: accuracy(*choice) for choice in CHOICES}


def chosen_without(dataset: str, found: Found) -> Choice:
    others = joined(found, found.keys() - {dataset}).values()
    return max(CHOICES, key=lambda choice: round(fmean(own[choice] for own in others), 9))


def through_the_engine(choice: Choice, person: Person, cohort: Cohort) -> float:
    settings = Settings(decoder={"members": members_of(*choice), "looks": 0})
    plan = Plan(cohort.classes, cohort.window_s)
    model = train(opened(person.train, Settings()), plan, settings).model
    return float(evaluate(opened(person.test, Settings()), model, Settings()).summary()["accuracy"])


def left_out(data: Path) -> str:
    everything, tuned = cohorts(data) | more_cohorts(data), results(data)
    found = over_everyone(everything, every_choice)
    scores: Found = {}
    labels = {}
    for name, cohort in everything.items():
        constants, members = choice = chosen_without(name, found)
        scores |= over_everyone({name: cohort}, partial(through_the_engine, choice))
        labels[name] = f"{' '.join(members)}; {constants}"
    groups = {name: [name] for name in everything} | {"more": list(more_cohorts(data))}
    rows = [
        (
            f"`{name}`",
            f"{percent(joined(tuned, datasets), DEFAULT):.1f}",
            f"{100 * fmean(joined(scores, datasets).values()):.1f}",
            labels.get(name, "each of its five's own"),
        )
        for name, datasets in groups.items()
    ]
    return table(("Accuracy (%)", "As shipped", "Chosen without it", "That choice"), rows)
