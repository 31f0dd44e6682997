"""The estimator takes MNE Epochs by channel type, name and rate."""

import mne
import numpy as np
import pytest
from sklearn.model_selection import TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import get_tags

from bci_stream import EpochClassifier, UserError
from bci_stream.recordings.simulate import Participant

NAMES = ("C3", "C4", "Cz", "Pz")


@pytest.fixture(autouse=True)
def quiet():
    with mne.use_log_level("error"):
        yield


@pytest.fixture(scope="module")
def trials():
    person = Participant(channels=4, strength=0.7)
    labels = np.array(person.cues(36))
    return np.stack([person.eeg(500, cue).T for cue in labels]) * 1e-6, labels


@pytest.fixture
def epochs(trials):
    """Beside the EEG: a trigger, an eye channel and a bad electrode, which all give the class."""
    eeg, labels = trials
    telling = np.random.default_rng(0).normal(size=(36, 3, 500)) * (labels == "left")[:, None, None]
    types = ["stim", "eog", *["eeg"] * 5]
    info = mne.create_info(["STI 014", "EOG", "T7", *NAMES], 250, types)
    info["bads"] = ["T7"]
    return mne.EpochsArray(np.concatenate([telling, eeg], axis=1), info)


@pytest.fixture
def fitted(epochs, trials):
    return EpochClassifier("csp").fit(epochs[:24], trials[1][:24])


def test_only_good_eeg_is_used_and_in_any_order(fitted, epochs, trials):
    eeg, labels = trials
    on_arrays = EpochClassifier("csp", rate_hz=250).fit(eeg[:24], labels[:24])
    expected = on_arrays.predict_proba(eeg[24:])
    assert (fitted.channel_names_, fitted.n_features_in_) == (NAMES, 4)
    reordered = epochs[24:].reorder_channels(epochs.ch_names[::-1])
    np.testing.assert_allclose(fitted.predict_proba(reordered), expected)
    np.testing.assert_allclose(on_arrays.predict_proba(epochs[24:]), expected)


def test_other_channels_or_another_rate_are_refused(fitted, epochs, trials):
    with pytest.raises(UserError, match="lack C4"):
        fitted.predict(epochs.copy().drop_channels("C4"))
    with pytest.raises(UserError, match=r"125 Hz.*resample\(250\)"):
        fitted.predict(epochs.copy().resample(125))
    with pytest.raises(UserError, match=r"250 Hz.*500 Hz"):
        EpochClassifier(rate_hz=500).fit(epochs, trials[1])
    with pytest.raises(UserError, match="no good channel"):
        EpochClassifier().fit(epochs.copy().pick(["EOG", "T7"]), trials[1])
    epochs.info["bads"] = ["Cz"]
    with pytest.raises(UserError, match="Cz as bad"):
        fitted.predict(epochs)


def test_a_pipeline_is_cross_validated_on_epochs(epochs, trials):
    eeg, labels = trials
    pipeline = make_pipeline(FunctionTransformer(), EpochClassifier("csp"))
    options = {"cv": TimeSeriesSplit(2), "scoring": "neg_log_loss", "error_score": "raise"}
    expected = cross_val_score(EpochClassifier("csp", rate_hz=250), eeg, labels, **options)
    np.testing.assert_allclose(cross_val_score(pipeline, epochs, labels, **options), expected)


def test_partial_fit_heeds_classes(epochs, trials):
    labels, estimator = trials[1], EpochClassifier("csp")
    with pytest.raises(UserError, match="every class"):
        estimator.partial_fit(epochs[:24], labels[:24], classes=["left", "right", "foot"])
    estimator.partial_fit(epochs[:24], labels[:24], classes=["right", "left"])
    estimator.partial_fit(epochs[24], labels[24:25], classes=["right", "left"])
    assert estimator.classes_.tolist() == ["left", "right"]
    with pytest.raises(UserError, match="every class"):
        estimator.partial_fit(epochs[25], labels[25:26], classes=["left"])


def test_the_tags_say_three_dimensions():
    tags = get_tags(EpochClassifier()).input_tags
    assert (tags.two_d_array, tags.three_d_array) == (False, True)
