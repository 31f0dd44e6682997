"""Starters and history, on simulated people."""

import zipfile
from dataclasses import replace

import numpy as np
import pytest

from bci_stream.config import Settings
from bci_stream.decoding.methods.pairwise import PairwiseClassifier
from bci_stream.decoding.methods.prior import blended
from bci_stream.engine.engine import Engine
from bci_stream.errors import UserError
from bci_stream.evaluation.cohort import Cohort, Person
from bci_stream.evaluation.scoring import evaluate
from bci_stream.events import Instruction
from bci_stream.preset import load_preset
from bci_stream.recordings.simulate import Participant
from bci_stream.store.models.file import load_model, save_model
from bci_stream.therapy.participants import create
from bci_stream.training.playback import play
from bci_stream.training.starter import train_starter
from bci_stream.training.train import Plan, train
from bci_stream.training.transfer import pooling
from bci_stream.training.transfer.parallel import Workers
from bci_stream.training.transfer.source_subjects import CohortSettings
from tests.support.rig import (
    CLASSES,
    accuracy,
    assert_same,
    edited,
    span,
    trials,
)

NO_LOOKS = Settings(decoder={"looks": 0})


def recorded(seed, count=24, channels=6, rate_hz=125, strength=0.4):
    person = Participant(channels, rate_hz, seed, strength)
    return person.record(person.cues(count), rest_s=0.2)


def starter_of(recordings, preset="default", settings=NO_LOOKS):
    people = tuple(Person(f"p{i}", (own,), ()) for i, own in enumerate(recordings))
    cohort = Cohort(CLASSES, (0.5, 3.5), people)
    cohort_settings = CohortSettings(
        load_preset(preset, settings.decoder), cohort.window_s, None, settings
    )
    return train_starter(cohort.subjects(settings), preset, cohort_settings, Workers(jobs=1))


def swapped(recording):
    swap = {"left": "right", "right": "left"}
    markers = tuple(marker._replace(text=swap[marker.text]) for marker in recording.markers)
    return replace(recording, markers=markers)


@pytest.fixture(scope="module")
def cohort():
    return [recorded(1), recorded(2, channels=8), recorded(3, rate_hz=250), recorded(4)]


@pytest.fixture(scope="module")
def starter(cohort):
    return starter_of(cohort[:3], settings=Settings()).model


@pytest.fixture(scope="module")
def newcomer():
    """On a larger cap, at another rate, and with an amplifier of twenty times the gain."""
    recording = recorded(9, 36, channels=10, rate_hz=200)
    return replace(recording, samples=20 * recording.samples)


def adapted(model, recording, **settings):
    engine = Engine(Settings(**settings))
    engine.load(model)
    list(play(engine, recording.engine_input(Settings(), model.montage)))
    return engine


def test_it_holds_no_trials_and_does_not_grow_with_the_cohort(cohort, tmp_path):
    sizes = []
    for count in (2, 4):
        save_model(starter_of(cohort[:count]).model, path := tmp_path / f"{count}.bci")
        with zipfile.ZipFile(path) as file:
            sizes.append({i.filename: i.file_size for i in file.infolist()} | {"model.json": 0})
            assert b"p0" not in file.read("model.json")
    assert sizes[0] == sizes[1]
    with np.load(path) as file:
        personal = [name for name in file if name.endswith(("training_trials", "typical_epoch"))]
        assert len(personal) == 5
        assert not any(file[name].size for name in personal)


def test_batches_of_people_give_much_the_same_starter(cohort, newcomer, monkeypatch):
    monkeypatch.setattr(pooling, "_BATCH_TRIALS", 40)
    assert accuracy(trials(newcomer, starter_of(cohort).model)) > 0.85


@pytest.mark.parametrize("early", [False, True])
def test_it_decodes_a_new_person_from_the_first_trial(starter, newcomer, early):
    rows = trials(newcomer, starter, supervised=True, early=early)
    assert rows[0]["label"]
    assert accuracy(rows) > 0.85
    assert sum(row["action"] == row["truth"] for row in rows) > 18
    assert_same(trials(newcomer, starter, size=13, supervised=True, early=early), rows, 1e-6)


def test_it_becomes_the_persons_own_model_and_the_checkpoint_keeps_that(starter, tmp_path):
    """This person's classes are the other way round from everyone else's."""
    first, second = swapped(recorded(9, 48)), swapped(recorded(9, 12))
    engine = adapted(starter, first, supervised=True)
    save_model(engine.learner.checkpoint(), tmp_path / "checkpoint.bci")
    own = load_model(tmp_path / "checkpoint.bci")
    assert not own.is_starter
    assert own.decoder.shift_monitor
    assert accuracy(trials(second, starter)) < 0.2 < 0.8 < accuracy(trials(second, own))
    list(engine.apply(Instruction(kind="reset")))
    assert not len(engine.learner.decoder.members[0].trained.labels)
    assert not engine.learner.model.is_starter


def test_it_never_takes_its_levels_from_noise(starter, newcomer):
    before = slice(0, span(newcomer, 6, 0, 1).start)
    noise = np.random.default_rng(0).normal(0, 200, newcomer.samples[before].shape)
    rows = trials(edited(newcomer, before, noise), starter, supervised=True)
    assert all("not EEG" in row["reason"] for row in rows[:6])
    assert accuracy(rows[8:]) > 0.8


def test_the_bias_of_an_unusual_start_is_not_held_as_a_run(starter):
    person = Participant(6, 125, seed=9, strength=0.4)
    decoder = adapted(starter, person.record(["left"] * 21, rest_s=0.2)).learner.decoder
    assert decoder.adapted > 18
    assert not decoder.runs.held.any()


def test_it_does_without_a_dead_electrode(starter, newcomer):
    rows = trials(edited(newcomer, (slice(None), 4), 0.0), starter)
    assert rows[-1]["left_out"] == ("FC4",)
    assert accuracy(rows) > 0.75


def test_a_cohorts_mistakes_are_named(cohort):
    with pytest.raises(UserError, match="two people"):
        starter_of(cohort[:1])
    with pytest.raises(UserError, match="In the files of p1: No marker 'left'"):
        starter_of([cohort[0], replace(cohort[1], markers=())])
    with pytest.raises(UserError, match="cued preset"):
        starter_of(cohort[:2], "self-paced")


class TestHistory:
    def with_history(self, recording, *history):
        return train([recording], Plan(CLASSES, history=history), NO_LOOKS).model

    def share_of_prior(self, model):
        """How much of the prior is in the first member's weights."""
        trained = model.decoder.members[0].trained
        alone = replace(trained, prior=None).refitted().classifier.weights
        parts = np.vstack([alone, trained.prior.weights]).T
        return np.linalg.lstsq(parts, trained.classifier.weights[0])[0][1]

    def test_a_starter_helps_a_short_calibration_and_fades_with_a_long_one(self, starter):
        long, later = (recorded(9, count, strength=0.2) for count in (96, 60))
        short = long.part(0, span(long, 8, 0, 1).start)
        helped = self.with_history(short, starter)
        assert accuracy(trials(later, helped)) > accuracy(trials(later, self.with_history(short)))
        faded = self.share_of_prior(self.with_history(long, starter))
        assert 0 < faded < self.share_of_prior(helped) / 2

    def test_a_history_that_proves_itself_fades_more_slowly(self):
        random = np.random.default_rng(0)
        labels = np.arange(40) % 2
        clear = 4 * labels - 2 + 0.5 * random.normal(size=40)
        vectors = np.column_stack([clear, 0.2 * clear + random.normal(size=40), np.zeros(40)])
        good, poor, own = (PairwiseClassifier(row[None], np.zeros(1), 2) for row in np.eye(3))

        def own_share(prior):
            return blended(prior, own, vectors, labels).weights[0, 2]

        assert own_share(good) == pytest.approx(40 / (40 + 250))
        assert 0.6 < own_share(poor) < 40 / (40 + 10)

    def test_a_history_that_misleads_counts_for_nothing(self, starter):
        model = self.with_history(swapped(recorded(9, 16)), starter)
        assert self.share_of_prior(model) == pytest.approx(0, abs=1e-4)

    def test_among_several_the_one_that_fits_today_counts(self):
        good, bad = self.with_history(recorded(9)), self.with_history(swapped(recorded(9)))
        both, only = (self.with_history(recorded(9, 12), *own) for own in ([bad, good], [good]))
        ours, theirs = (model.decoder.members[0].trained.prior.weights for model in (both, only))
        np.testing.assert_allclose(ours, theirs, rtol=0.01)

    def test_a_model_without_tangent_members_lends_its_class_means(self):
        past = train([recorded(9, 48)], Plan(CLASSES, preset="csp"), NO_LOOKS).model
        assert self.share_of_prior(self.with_history(recorded(9, 12), past)) > 0.2

    @pytest.mark.parametrize("preset", ["default", "csp"])
    def test_a_later_sitting_is_no_larger_than_the_second(self, preset, tmp_path):
        history, sizes = [], []
        for sitting in range(4):
            plan = Plan(CLASSES, preset=preset, history=history)
            history = [train([recorded(9, 12)], plan, NO_LOOKS).model]
            save_model(history[0], path := tmp_path / f"{sitting}.bci")
            sizes.append(path.stat().st_size)
        assert sizes[3] == pytest.approx(sizes[1], rel=0.002)


def test_a_starter_measures_again_if_its_first_seconds_were_handling(starter):
    clean = recorded(9, 16)
    handled = edited(clean, slice(0, 12 * 125), lambda eeg: 12 * eeg)
    later = trials(handled, starter, unit=1)[4:]
    assert accuracy(later) >= accuracy(trials(clean, starter)[4:]) - 0.1 >= 0.7
    assert sum(bool(row["action"]) for row in later) >= 6


def affected(side, seed):
    """Their grasp is of the affected hand, and so quietens the opposite hemisphere."""
    person = Participant(7, 125, seed, strength=0.5)
    recording = person.record(person.cues(24, (side, "rest")), rest_s=0.2)
    markers = [m._replace(text=m.text.replace(side, "grasp")) for m in recording.markers]
    return replace(recording, markers=tuple(markers))


def test_left_and_right_affected_people_help_each_other(tmp_path):
    def build(*sides):
        own = (affected("left", 1), affected("right", 2))
        people = tuple(Person(s, (r,), (), s) for r, s in zip(own, sides, strict=True))
        cohort = Cohort(("grasp=grasp", "rest=rest"), (0.5, 3.5), people)
        cohort_settings = CohortSettings(
            load_preset("default", NO_LOOKS.decoder), cohort.window_s, "rest", NO_LOOKS
        )
        return train_starter(
            cohort.subjects(NO_LOOKS), "default", cohort_settings, Workers(jobs=1)
        ).model

    assert not build("none", "none").score.usable
    save_model(build("left", "right"), tmp_path / "starter.bci")
    starter = load_model(tmp_path / "starter.bci")
    assert starter.score.accuracy >= 0.9
    for side in ("left", "right"):
        assert accuracy(trials(affected(side, 3), starter, side=side)) >= 0.85
    assert "give --side" in evaluate([affected("left", 3)], starter, Settings()).notes[0]
    # A participant's own record says which side it is.
    create(tmp_path, "P1", "right")
    rows = trials(affected("right", 3), starter, participant="P1", sessions=tmp_path)
    assert accuracy(rows) >= 0.85


def test_a_starter_that_failed_on_its_cohort_can_prove_itself(starter, newcomer):
    failed = replace(starter, score=replace(starter.score, accuracy=0.5))
    assert adapted(failed, newcomer, supervised=True).learner.checkpoint().score.usable
