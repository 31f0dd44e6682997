"""Starters, history and networks, with each person left out of the starter in turn."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bci_stream.config import Settings
from bci_stream.decoding.methods.prior import silent
from bci_stream.engine.model import Model
from bci_stream.evaluation.cohort import Cohort, Person, opened
from bci_stream.evaluation.scoring import evaluate
from bci_stream.preset import load_preset
from bci_stream.training.starter import train_starter
from bci_stream.training.train import Plan, train
from bci_stream.training.transfer.parallel import Workers
from bci_stream.training.transfer.source_subjects import CohortSettings
from scripts.accuracy.everyone import Found, means, over_everyone
from scripts.accuracy.splits import cohorts, more_cohorts
from scripts.harness import DOCS, table

NO_LOOKS = Settings(decoder={"looks": 0})
LEARNING, FROM_NOTHING = "No calibration, learning from cues", "The same, with no starter"
PLOTTED = ("grasp", "bciiv2b")
SMOOTHED_TRIALS = 15


def with_others(data: Path) -> dict[str, Cohort]:
    three = {name: cohorts(data)[name] for name in PLOTTED}
    return three | {"physionet": more_cohorts(data)["physionet"]}


def starter_without(person: Person, cohort: Cohort, preset: str) -> Model:
    others = replace(cohort, people=tuple(p for p in cohort.people if p.name != person.name))
    cohort_settings = CohortSettings(
        load_preset(preset, NO_LOOKS.decoder), cohort.window_s, None, Settings()
    )
    return train_starter(
        others.subjects(Settings()), preset, cohort_settings, Workers(jobs=1)
    ).model


def knowing_nothing(starter: Model) -> Model:
    """It guesses until it has two trials of each class."""
    classifiers = []
    for member in starter.decoder.members:
        nothing = silent(member.trained.classifier)
        classifiers.append(replace(member.trained, classifier=nothing, prior=nothing))
    return replace(starter, decoder=starter.decoder.with_classifiers(tuple(classifiers)))


def trained(person: Person, cohort: Cohort, **plan: Any) -> Model:
    earlier = opened(person.train, Settings())
    return train(earlier, Plan(cohort.classes, cohort.window_s, **plan), NO_LOOKS).model


def rights(person: Person, model: Model, **settings: Any) -> list[bool]:
    trials = evaluate(opened(person.test, Settings()), model, Settings(**settings)).trials
    return [trial["label"] == trial["truth"] for trial in trials]


def linear(person: Person, cohort: Cohort) -> dict[str, list[bool]]:
    starter = starter_without(person, cohort, "default")
    own, tested = partial(trained, person, cohort), partial(rights, person)
    return {
        "No calibration, no cues": tested(starter),
        LEARNING: tested(starter, supervised=True),
        FROM_NOTHING: tested(knowing_nothing(starter), supervised=True),
        "The first 12 trials alone": tested(own(first=12)),
        "The first 12 trials, with the starter": tested(own(first=12, history=[starter])),
        "Their own calibration alone": tested(own()),
        "Their own calibration, with the starter": tested(own(history=[starter])),
    }


def networks(person: Person, cohort: Cohort) -> dict[str, float]:
    from scripts.accuracy.eegnet import eegnet_accuracy
    from scripts.accuracy.peers import peer_trials

    starter = starter_without(person, cohort, "deep")
    model = trained(person, cohort, preset="deep", history=[starter])
    sides = opened(person.train, Settings()), opened(person.test, Settings())
    earlier, later = peer_trials(*sides, cohort, (4.0, 40.0))
    return {
        "`deep`, with a `deep` starter": float(np.mean(rights(person, model))),
        "A plain EEGNet, on their own calibration": eegnet_accuracy(
            *earlier, *later, model.epoch_hz
        ),
    }


def starters(data: Path) -> str:
    found = over_everyone(with_others(data), linear)
    _plot(found, DOCS / "images/accuracy-by-trial.png")
    for people in found.values():
        for name, own in people.items():
            people[name] = {variant: np.mean(trials) for variant, trials in own.items()}
    return _table(found)


def deep(data: Path) -> str:
    return _table(over_everyone(with_others(data), networks))


def _table(found: Found) -> str:
    names = next(iter(found["grasp"].values()))
    return table(("Accuracy (%)", *found), [(name, *means(found, name)) for name in names])


def _plot(found: Found, path: Path) -> None:
    figure = Figure((9, 3.2), layout="constrained")
    panels = figure.subplots(1, len(PLOTTED), sharey=True)
    for axes, name in zip(panels, PLOTTED, strict=True):
        for variant, style, label in (
            (LEARNING, "-", "From a starter"),
            (FROM_NOTHING, "--", "From nothing"),
        ):
            people = [own[variant] for own in found[name].values()]
            count = min(map(len, people))
            mean, window = np.mean([own[:count] for own in people], 0), np.ones(SMOOTHED_TRIALS)
            smoothed = np.convolve(mean, window, "same") / np.convolve([1] * count, window, "same")
            axes.plot(np.arange(1, count + 1), 100 * smoothed, style, label=label)
        axes.set(title=name, xlabel="Trial")
        axes.grid(alpha=0.3)
    panels[0].set_ylabel(f"Accuracy over {SMOOTHED_TRIALS} trials (%)")
    panels[0].legend(loc="lower right")
    figure.savefig(path, dpi=110)
