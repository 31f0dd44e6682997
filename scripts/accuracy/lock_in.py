"""When IncACSP-I comes to give every trial one label, and what prevents it."""

from pathlib import Path
from typing import Any

import bci_stream
from scripts.accuracy.splits import cohorts
from scripts.harness import table

THREE, TWO = {"idle": 1, "left": 2, "right": 3}, {"left": 2, "right": 3}
DECODERS: dict[str, tuple[str, dict[str, Any]]] = {
    "`csp`": ("csp", {}),
    "`inc-acsp-1`": ("inc-acsp-1", {}),
    "`inc-acsp-1`, recentred": ("inc-acsp-1", {"alignment": "recentre"}),
}


def lock_in(data: Path) -> str:
    (person,) = cohorts(data)["xdf_three_class"].people
    first, second = person.train, person.test
    splits = {
        "Day 1 → 2, three classes": (first, second, THREE),
        "Day 1 → 2, left against right": (first, second, TWO),
        "Day 1, runs 1-3 → 4-5": (first[:3], first[3:], THREE),
        "Day 2, runs 1-3 → 4-5": (second[:3], second[3:], THREE),
    }
    rows = []
    for title, (earlier, later, classes) in splits.items():
        cells = []
        for preset, changes in DECODERS.values():
            model = bci_stream.train(
                earlier, classes, preset=preset, decoder=changes | {"looks": 0}
            )
            result = bci_stream.evaluate(model, later)
            commonest = result.confusion.sum(axis=0).max() / len(result.trials)
            cells.append(f"{100 * result.accuracy:.1f} ({100 * commonest:.0f})")
        rows.append((title, *cells))
    return table(("Accuracy (%)", *DECODERS), rows)
