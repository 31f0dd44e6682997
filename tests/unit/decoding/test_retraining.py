"""Checked retraining, the run guard and recentring's reach, on simulated EEG."""

from dataclasses import replace

import numpy as np
import pytest

from bci_stream.config import Settings
from bci_stream.decoding.adaptation.retraining import Step
from bci_stream.decoding.adaptation.runs import RunCorrection, ScoreSpread
from bci_stream.engine.engine import Engine
from bci_stream.events import Shift
from bci_stream.recordings.simulate import Participant
from bci_stream.store.models.file import load_model, save_model
from bci_stream.training.playback import play
from bci_stream.training.train import Plan, train
from tests.support.rig import CLASSES, edited


def decoder_after(model, recording):
    engine = Engine(Settings())
    engine.load(model)
    list(play(engine, recording.engine_input(Settings(), model.montage)))
    return engine.learner.decoder


@pytest.fixture(scope="module")
def later():
    person = Participant(channels=8, rate_hz=250, seed=7, strength=0.4)
    return person.record(person.cues(32), rest_s=0.2)


@pytest.fixture(scope="module")
def decoder(model, later):
    return decoder_after(model, later)


def weights(decoder):
    return decoder.members[0].trained.classifier.weights


def labelled(decoder, label):
    return tuple(recent for recent in decoder.recent if recent.probabilities.argmax() == label)


def self_trained(decoder, trials=None):
    at_once = decoder.recipe.model_copy(update={"retrain_delay": 1})
    due = replace(decoder, recipe=at_once, recent=tuple(trials or decoder.recent))
    return due.retrain(Step.SELF_TRAIN, 0)


def test_guesses_are_balanced_and_stay_out_of_the_training_set(decoder):
    left, right = labelled(decoder, 0), labelled(decoder, 1)
    uneven = sorted([*left[:9], *right[:14]], key=lambda recent: recent.trial)
    retrained, shift = self_trained(decoder, [replace(r, trial=i) for i, r in enumerate(uneven)])
    assert (shift.stage, retrained.pseudo_labelled) == ("retrained", 18)
    assert not np.allclose(weights(retrained), weights(decoder))
    assert len(retrained.members[0].trained.labels) == 32


def one_sided(decoder):
    trials = (*labelled(decoder, 0), *labelled(decoder, 1)[:2])
    return tuple(replace(recent, trial=i) for i, recent in enumerate(trials))


def gappy(decoder):
    return tuple(replace(recent, trial=2 * recent.trial) for recent in decoder.recent)


def locked_in(decoder):
    return tuple(replace(r, probabilities=np.array([0.9, 0.1])) for r in decoder.recent)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (one_sided, "lean to one class"),
        (gappy, "artefacts"),
        (locked_in, "more one-sided"),
    ],
)
def test_a_doubtful_round_goes_back_to_the_labelled_trials(model, decoder, spoil, words):
    guessing, _ = self_trained(decoder)
    assert guessing.pseudo_labelled
    after, shift = self_trained(guessing, spoil(guessing))
    assert words in shift.reason
    np.testing.assert_allclose(weights(after), weights(model.decoder), 0, 1e-6)


def test_guesses_that_contradict_the_labelled_trials_are_refused(decoder):
    """The last member makes the guesses, on what the others see as the opposite class."""
    *others, last = decoder.members
    misled = replace(decoder, members=(*(replace(m, weight=1e-6) for m in others), last))
    trials = [
        replace(r, summaries=(*(-summary for summary in r.summaries[:-1]), r.summaries[-1]))
        for r in decoder.recent
    ]
    assert "do not predict" in self_trained(misled, trials)[1].reason


def test_guesses_survive_a_crash_but_not_a_night(model, decoder, tmp_path):
    guessing = replace(self_trained(decoder)[0], shifted_at=3)
    save_model(replace(model, decoder=guessing), tmp_path / "checkpoint.bci")
    stored = load_model(tmp_path / "checkpoint.bci").decoder
    assert (stored.pseudo_labelled, stored.shifted_at) == (guessing.pseudo_labelled, 3)
    np.testing.assert_allclose(weights(stored.begin_sitting()), weights(model.decoder), 0, 1e-6)


def test_csd_nsa_keeps_every_trial_since_the_last_shift(calibration, later):
    changes = {"limit": 50, "looks": 0, "bands": [[8, 12]]}
    model = train([calibration], Plan(CLASSES, preset="u-csd-nsa"), Settings(decoder=changes)).model
    first = decoder_after(model, later)
    assert len(decoder_after(replace(model, decoder=first, mid_sitting=True), later).recent) == 64


def test_inc_acsp_1_adds_each_trial_to_the_classifiers_training_set(calibration, sitting):
    model = train([calibration], Plan(CLASSES, preset="inc-acsp-1"), Settings()).model
    assert len(decoder_after(model, sitting).members[0].trained.labels) == 32 + 8


def test_one_burst_drags_the_centre_no_further_than_its_reach(model):
    member = model.decoder.members[1]
    burst = model.baseline.typical * np.where(np.arange(8) == 0, 30, 1)
    covariances = member.estimator.covariances(burst, 125)
    settled = replace(member.alignment, trials=50)

    def distance(alignment):
        ratio = np.linalg.inv(settled.whitener) @ alignment.adapt(covariances).whitener
        return settled.novelty(ratio @ ratio.mT)

    assert distance(settled) == pytest.approx(2 * 0.04**2, rel=0.01)
    assert distance(replace(settled, reach=None)) > 3 * distance(settled)


@pytest.mark.parametrize(("apart", "is_run"), [(0.0, True), (2.0, False)])
def test_a_bias_with_the_classes_still_apart_is_no_run(apart, is_run):
    runs, spread = RunCorrection.fresh(2), ScoreSpread(one_class_variance=1.0)
    for trial in range(20):
        score = 3 + apart * (-1) ** trial
        runs = runs.after(np.array([-score, score]) - runs.biases.sum(axis=0), 0.04, None, spread)
    assert runs.running == is_run


@pytest.mark.parametrize("early", [False, True])
@pytest.mark.parametrize("supervised", [False, True])
def test_a_confirmed_shift_decides_a_retraining_in_every_mode(
    model, later, early, supervised, tmp_path
):
    shifted = edited(later, (slice(len(later.stamps) // 3, None), 0), lambda eeg: 1.8 * eeg)
    engine = Engine(Settings(early=early, supervised=supervised))
    engine.load(model)
    events = play(engine, shifted.engine_input(Settings(), model.montage))
    stages = [own.stage for own in events if isinstance(own, Shift) and own.stage != "warning"]
    assert stages[:2] == ["confirmed", "retrained"]
    save_model(engine.learner.checkpoint(), tmp_path / "checkpoint.bci")
    counts = load_model(tmp_path / "checkpoint.bci").decoder.lead.trained.trial_weights
    assert counts[0] < 1 if supervised else counts is None
