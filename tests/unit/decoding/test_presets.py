"""One contract for every preset, the estimator, and transfer."""

import io
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import TimeSeriesSplit, cross_val_score

from bci_stream import EpochClassifier, UserError
from bci_stream.config import Settings
from bci_stream.engine.engine import Engine
from bci_stream.preset import preset_names
from bci_stream.recordings.simulate import Participant
from bci_stream.store.models.file import load_model, save_model, write_model
from bci_stream.training.playback import play
from bci_stream.training.train import Plan, train
from tests.support.rig import (
    CLASSES,
    accuracy,
    assert_same,
    cli,
    relabelled,
    save_xdf,
    trials,
)

CUED = [name for name in preset_names() if name not in ("self-paced", "deep")]
THREE = ("left", "right", "foot")


@pytest.fixture(scope="module")
def three_classes():
    participant = Participant(channels=5, rate_hz=125, seed=2, strength=0.75)
    return [participant.record(participant.cues(n, THREE), rest_s=0.2) for n in (30, 18)]


@pytest.mark.slow
@pytest.mark.parametrize("preset", CUED)
def test_the_contract(preset, three_classes, tmp_path):
    """It learns, survives a file and a checkpoint, and ignores chunk sizes and channel order."""
    earlier, later = three_classes
    plan = Plan([f"{name}={name}" for name in THREE], preset=preset)
    model = train([earlier], plan, Settings()).model
    expected = trials(later, model)
    assert accuracy(expected) > 0.8
    assert all(sum(row["probabilities"].values()) == pytest.approx(1) for row in expected)
    save_model(model, tmp_path / "model.bci")
    assert_same(trials(later, load_model(tmp_path / "model.bci"), size=31), expected, 1e-6)

    engine = Engine(Settings())
    engine.load(model)
    list(play(engine, later.engine_input(Settings(), model.montage)))
    save_model(checkpoint := engine.learner.checkpoint(), tmp_path / "checkpoint.bci")
    write_model(load_model(tmp_path / "checkpoint.bci"), again := io.BytesIO())
    assert again.getvalue() == (tmp_path / "checkpoint.bci").read_bytes()
    assert_same(
        trials(later, load_model(tmp_path / "checkpoint.bci")), trials(later, checkpoint), 1e-6
    )

    if preset != "ica-rcsp":  # ICA's random start is tied to the order
        reordered = relabelled(earlier, earlier.layout.labels[::-1], earlier.samples[:, ::-1])
        again = train([reordered], plan, Settings(decoder={"looks": 0})).model
        assert_same(trials(later, again), expected, 0.02)


@pytest.mark.parametrize("similarity", ["variance", "frobenius"])
def test_acsp_takes_any_similarity(calibration, sitting, similarity):
    settings = Settings(decoder={"similarity": similarity})
    model = train([calibration], Plan(CLASSES, preset="inc-acsp-2"), settings).model
    assert model.decoder.members[0].estimator.recipe.similarity == similarity
    assert accuracy(trials(sitting, model)) > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["default", "rcsp", "ica-rcsp"])
@pytest.mark.parametrize("as_model", [False, True])
def test_a_dozen_trials_on_two_channels_with_a_history(calibration, preset, as_model):
    today = Participant(channels=8, rate_hz=250, seed=7, strength=0.4)
    dozen, later = today.record(today.cues(12)), today.record(today.cues(20))
    settings = Settings(channels="C3,C4", decoder={"looks": 0})
    past = train([calibration], Plan(CLASSES[::-1]), settings).model if as_model else calibration
    alone, helped = (
        train([dozen], Plan(CLASSES, preset=preset, history=history), settings).model
        for history in ((), [past])
    )
    assert helped.montage.names == ("C3", "C4")
    assert accuracy(trials(later, helped)) >= 0.85
    assert trials(later, helped)[0]["probabilities"] != trials(later, alone)[0]["probabilities"]


def test_train_takes_history_on_the_command_line(model_file, calibration, sitting, tmp_path):
    today, past = save_xdf(sitting, tmp_path / "a.xdf"), save_xdf(calibration, tmp_path / "b.xdf")
    flags = [
        "--class",
        "left=left",
        "--class",
        "right=right",
        "--out",
        tmp_path / "m.bci",
        "--json",
    ]
    done = cli("train", today, "--history", past, "--history", model_file, *flags)
    assert json.loads(done.stdout)["trials"] == {"left": 4, "right": 4}
    assert len(load_model(tmp_path / "m.bci").decoder.members) == 5


def test_a_misleading_history_is_distrusted(calibration, sitting):
    swap = {"left": "right", "right": "left"}
    wrong = replace(
        calibration, markers=tuple(m._replace(text=swap[m.text]) for m in calibration.markers)
    )
    model = train([calibration.part(0, 16000)], Plan(CLASSES, history=[wrong]), Settings()).model
    assert accuracy(trials(sitting, model)) > 0.8


class TestEstimator:
    @pytest.fixture(scope="class")
    @staticmethod
    def data():
        participant = Participant(channels=4, seed=3, strength=0.6)
        labels = np.array(participant.cues(48))
        return np.stack([participant.eeg(500, cue).T for cue in labels]) * 1e-6, labels

    @pytest.mark.parametrize("preset", ["default", "mpmlda", "inc-acsp-1"])
    def test_clone_and_cross_val_score(self, data, preset):
        estimator = clone(EpochClassifier(preset, rate_hz=250, changes={"shrinkage": 0.01}))
        scores = cross_val_score(estimator, *data, cv=TimeSeriesSplit(2), scoring="roc_auc")
        assert scores.mean() > 0.9

    def test_predicting_changes_nothing_and_partial_fit_does(self, data):
        signals, labels = data
        estimator = EpochClassifier(rate_hz=250).fit(signals[:24], labels[:24])
        first = estimator.predict_proba(signals[24:])
        np.testing.assert_array_equal(estimator.predict_proba(signals[24:]), first)
        estimator.partial_fit(signals[24:36])
        np.testing.assert_allclose(estimator.predict_proba(signals[36:]), first[12:])
        estimator.partial_fit(signals[36:40], labels[36:40])
        assert len(estimator.decoder_.members[0].trained.labels) == 28

    def test_bad_input_is_named(self, data):
        with pytest.raises(UserError, match="rate_hz"):
            EpochClassifier().fit(*data)
        with pytest.raises(UserError, match=r"trials, 4, samples"):
            EpochClassifier("csp", rate_hz=250).fit(*data).predict(data[0][:, :3])


@pytest.mark.slow
def test_loading_a_model_imports_what_its_retraining_will_need(calibration, tmp_path):
    model = train([calibration], Plan(CLASSES, preset="csp"), Settings()).model
    save_model(model, path := tmp_path / "m.bci")
    code = (
        "import pathlib, sys, bci_stream.service.control.models as models;"
        "models.load(pathlib.Path(sys.argv[1]), None); print('sklearn.svm' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code, path], text=True) == "True\n"
