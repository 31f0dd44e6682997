"""Simulated drift, runs, artefacts and self-paced control. The accuracy page has more seeds."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from bci_stream.config import Settings
from bci_stream.decoding.adaptation.evidence import Evidence
from bci_stream.evaluation.scoring import evaluate
from bci_stream.recordings.simulate import Participant
from bci_stream.store.models.file import load_model, save_model
from bci_stream.training.cues import Cue
from bci_stream.training.self_paced.tally import TimedCommand, tally
from bci_stream.training.train import Plan, train
from tests.support.rig import CLASSES, accuracy, edited, span


@pytest.fixture(scope="module")
def people():
    made = []
    for seed in range(3):
        participant = Participant(8, 125, seed, strength=0.22)
        model = train(
            [participant.record(participant.cues(60), rest_s=0.2)], Plan(CLASSES), Settings()
        ).model
        made.append((participant, model, participant.record(participant.cues(40), rest_s=0.2)))
    return made


def after(people, make):
    """Accuracy on forty mixed trials that follow what `make` records."""
    results = [
        evaluate([make(person), mixed], model, Settings()) for person, model, mixed in people
    ]
    return np.mean([accuracy(result.trials[-40:]) for result in results])


def with_artefacts(person):
    recording = person.record(person.cues(40), rest_s=0.2)
    for trial, size in enumerate(np.geomspace(10, 1000, 12), 28):
        noise = np.random.default_rng(trial).normal(0, size, (250, 1)) * np.linspace(1, 0, 8)
        recording = edited(
            recording, span(recording, trial, 0.996, 2.996), lambda x, n=noise: x + n
        )
    return recording


@pytest.mark.slow
def test_a_run_of_one_class_or_of_artefacts_costs_little(people):
    usual = after(people, lambda person: person.record(person.cues(40), rest_s=0.2))
    assert after(people, lambda person: person.record(["left"] * 40, rest_s=0.2)) > usual - 0.03
    assert after(people, with_artefacts) > usual - 0.03


@pytest.mark.slow
def test_a_shift_is_confirmed_soon_and_its_first_trials_do_not_command():
    participant = Participant(16, 125, seed=5)
    model = train(
        [participant.record(participant.cues(48), rest_s=0.2)], Plan(CLASSES), Settings()
    ).model
    result = evaluate([participant.record(participant.cues(70), 60, rest_s=0.2)], model, Settings())
    assert [s.trial for s in result.shifts if s.stage != "warning"] == [65, 67]
    # Recentring catches up in three trials, before the shift is confirmed.
    first, later = result.trials[60:63], result.trials[63:]
    assert [trial["no_command"] for trial in first] == ["the signal is unlike the calibration"] * 3
    commanded = [trial for trial in later if trial["no_command"] is None]
    assert len(commanded) >= 3
    assert all(trial["label"] == trial["truth"] for trial in commanded)
    assert sum(row["onset"] > first[0]["onset"] for row in result.commands) == len(commanded)


def test_commands_are_tallied_against_attempts():
    attempts = [Cue(time, 0) for time in (10, 20, 30)]
    commands = [TimedCommand(*each) for each in [(5, 0), (12, 0), (14, 0), (22, 1), (36, 0)]]
    found = tally(attempts, commands, np.array([0, 75]))
    assert (found.delays_s, found.false_commands, found.false_per_min) == ((2, None, None), 3, 3)


@cache
def self_paced_person():
    person = Participant(3, 125, seed=1, strength=0.45)
    plan = Plan(["grasp=right"], preset="self-paced", idle="rest")
    model = train([person.record(["right"] * 16, rest_s=8)], plan, Settings()).model
    return person, model, person.record(["right"] * 6, rest_s=8)


class TestSelfPaced:
    @pytest.fixture
    def paced(self):
        return self_paced_person()

    def test_it_needs_no_markers(self, paced):
        _, model, later = paced
        result = evaluate([later], model, Settings())
        summary = result.summary()["self_paced"]
        assert summary["hit_rate"] >= 5 / 6
        assert summary["false_commands"] <= 2
        assert 0.5 < summary["median_delay_s"] < 4
        assert np.diff([window["onset"] for window in result.windows]).max() <= 1 / 8
        assert (
            evaluate([replace(later, markers=())], model, Settings(), 17).commands
            == result.commands
        )

    @pytest.mark.slow
    def test_long_rest_does_not_drag_it_toward_firing(self, paced):
        person, model, later = paced
        result = evaluate([person.record(["rest"], rest_s=1200), later], model, Settings())
        onsets = [command["onset"] for command in result.commands if command["file"] == 0]
        early, late = np.histogram(onsets, [0, 600, np.inf])[0]
        assert (early + late) / 20 <= 0.7
        assert late <= early
        assert result.summary()["self_paced"]["hit_rate"] >= 5 / 6

    def test_a_checkpoint_keeps_the_calibrations_variance_floor(self, paced, tmp_path):
        _, model, _ = paced
        recipe, idle = model.decoder.recipe.self_paced, model.task.idle
        restless = replace(model.rest, variance=3 * model.rest.variance)
        save_model(replace(model, rest=restless), tmp_path / "checkpoint.bci")
        evidence = Evidence(recipe, load_model(tmp_path / "checkpoint.bci").rest, idle, 1.0)
        for _ in range(1000):
            evidence.update(np.exp(model.rest.mean) / np.exp(model.rest.mean).sum())
        assert evidence.rest.variance == pytest.approx(recipe.least_variance * model.rest.variance)
