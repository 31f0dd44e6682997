"""What earlier decoders' votes add, in the presets that can take no prior from history."""

from pathlib import Path

from bci_stream.config import Settings
from bci_stream.evaluation.cohort import Cohort, Person, opened
from bci_stream.evaluation.scoring import evaluate
from bci_stream.training.train import Plan, train
from scripts.accuracy.everyone import means, over_everyone
from scripts.accuracy.splits import cohorts
from scripts.harness import table

_TRIALS = 12
_NO_LOOKS = Settings(decoder={"looks": 0})


def _with_and_without(person: Person, cohort: Cohort) -> dict[str, float]:
    """The first test file's first trials train, and the other test file is scored."""
    history, (today, later) = opened(person.train, Settings()), opened(person.test, Settings())
    found = {}
    for preset in ("csp", "fbcsp"):
        for words, past in (("alone", ()), ("with votes", history)):
            plan = Plan(cohort.classes, cohort.window_s, preset, history=past, first=_TRIALS)
            model = train([today], plan, _NO_LOOKS).model
            found[f"`{preset}` {words}"] = evaluate([later], model, Settings()).summary()[
                "accuracy"
            ]
    return found


def voting(data: Path) -> str:
    found = over_everyone(
        {name: cohorts(data)[name] for name in ("bciiv2b", "grasp")}, _with_and_without
    )
    names = next(iter(found["grasp"].values()))
    return table(("Accuracy (%)", *found), [(name, *means(found, name)) for name in names])
