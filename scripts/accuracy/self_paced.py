"""Self-paced control on real EEG: attempts detected, false commands and delay."""

from pathlib import Path
from statistics import median

from joblib import Parallel, delayed

from bci_stream.config import Settings
from bci_stream.evaluation.cohort import Person, opened
from bci_stream.evaluation.scoring import evaluate
from bci_stream.training.self_paced.tally import Tally
from bci_stream.training.train import Plan, train
from scripts.accuracy.splits import cohorts
from scripts.harness import table


def paced(person: Person, classes: tuple[str, ...]) -> Tally:
    plan = Plan(classes, preset="self-paced", idle="rest")
    model = train(opened(person.train, Settings()), plan, Settings()).model
    return evaluate(opened(person.test, Settings()), model, Settings()).attempts


def self_paced(data: Path) -> str:
    cohort = cohorts(data)["grasp"]
    tallies = Parallel(-1)(delayed(paced)(person, cohort.classes) for person in cohort.people)
    names = [*(person.name for person in cohort.people), "**All**"]
    rows = [
        (
            name,
            f"{len(t.hits) / len(t.delays_s):.1%}",
            f"{t.false_per_min:.2f}",
            f"{median(t.hits):.1f}",
        )
        for name, t in zip(names, [*tallies, sum(tallies, Tally())], strict=True)
    ]
    return table(("Person", "Grasps detected", "False commands a minute", "Median delay (s)"), rows)
