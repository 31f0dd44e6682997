"""The papers' methods as estimators. The EEG is simulated, unless it is `shared`."""

import mne
import numpy as np
import pytest
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy.signal import butter, sosfilt
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline

import bci_stream
from bci_stream import EpochClassifier, UserError
from bci_stream.config import Settings
from bci_stream.methods import MPMLDA, AdaptiveCSP, BandPass, RegularisedCSP, ShiftDetector
from bci_stream.recordings.read import read_recording

BAND = BandPass(rate_hz=250)
PAPERS = {
    "ninc-acsp": make_pipeline(BAND, AdaptiveCSP()),
    "inc-acsp-1": make_pipeline(BAND, AdaptiveCSP(memory="predicted")),
    "inc-acsp-2": make_pipeline(BAND, AdaptiveCSP(memory="both")),
    "rcsp": make_pipeline(BandPass((7, 30), rate_hz=250), RegularisedCSP()),
    "ica-rcsp": make_pipeline(BandPass((7, 30), rate_hz=250), RegularisedCSP(ica=True)),
    "mpmlda": make_pipeline(BAND, MPMLDA()),
    "pmean": make_pipeline(BAND, MPMLDA(weights="equal")),
}


@pytest.fixture(scope="module")
def data():
    return bci_stream.simulate_epochs(36, channels=4)


@pytest.fixture(scope="module")
def filtered(data):
    return clone(BAND).fit_transform(data[0]), data[1]


def tangent_space():
    return Covariances(), TangentSpace()


@pytest.mark.parametrize("preset", PAPERS)
def test_a_pipeline_gives_its_presets_probabilities(data, preset):
    X, y = data
    ours = clone(PAPERS[preset]).fit(X[:16], y[:16]).predict_proba(X[16:])
    theirs = EpochClassifier(preset, rate_hz=250).fit(X[:16], y[:16]).predict_proba(X[16:])
    assert ours == pytest.approx(theirs, abs=0.01)


@pytest.mark.parametrize(
    ("steps", "grid"),
    [
        ([AdaptiveCSP()], {"adaptivecsp__similarity": ["variance", "frobenius"]}),
        ([Covariances(), AdaptiveCSP(memory="both")], {"adaptivecsp__filter_pairs": [1, 2]}),
        ([AdaptiveCSP(), LinearDiscriminantAnalysis()], {"adaptivecsp__memory": ["predicted"]}),
        ([RegularisedCSP(), MPMLDA()], {"regularisedcsp__gamma": np.array([0.1])}),
        ([*tangent_space(), MPMLDA()], {"mpmlda__beta": [0, 0.03]}),
        ([mne.decoding.CSP(2), ShiftDetector(), MPMLDA()], {"shiftdetector__limit": [2, 3]}),
        ([*tangent_space(), ShiftDetector()], {"shiftdetector__trials": np.array([3, 5])}),
    ],
    ids=lambda value: "-".join(type(step).__name__ for step in value if not isinstance(step, str)),
)
def test_they_sit_beside_other_libraries_steps_in_a_search(filtered, steps, grid):
    pipeline, folds = make_pipeline(*steps), TimeSeriesSplit(2, test_size=8)
    with mne.use_log_level("error"):
        scores = cross_val_score(clone(pipeline), *filtered, cv=folds, error_score="raise")
        search = GridSearchCV(pipeline, grid, cv=folds, error_score="raise").fit(*filtered)
    assert min(scores.mean(), search.best_score_) > 0.7


@pytest.mark.parametrize("estimator", [AdaptiveCSP(memory="both"), MPMLDA()], ids=repr)
def test_only_partial_fit_keeps_what_was_learnt(filtered, estimator):
    X, y = filtered
    with pytest.raises(NotFittedError):
        clone(estimator).predict(X)
    fitted = clone(estimator).fit(X[:16], y[:16])
    whole = fitted.predict_proba(X[16:])
    assert fitted.predict_proba(X[26:]) != pytest.approx(whole[10:])
    assert fitted.partial_fit(X[16:26]).predict_proba(X[26:]) == pytest.approx(whole[10:])


@pytest.mark.parametrize("estimator", [AdaptiveCSP(), RegularisedCSP(), MPMLDA()], ids=repr)
def test_covariances_volts_and_mne_epochs_give_the_same(filtered, estimator):
    X, y = filtered
    epochs = mne.EpochsArray(X * 1e-6, mne.create_info(4, 125, "eeg"), verbose="error")
    found = [
        clone(estimator).fit(given[:16], y[:16]).predict_proba(given[16:])
        for given in (X, X @ X.mT, epochs)
    ]
    assert found[1] == pytest.approx(found[0], abs=0.01)
    assert found[2] == pytest.approx(found[0], abs=0.01)


def test_csps_features_are_those_of_its_filters(filtered):
    X, y = filtered
    csp = AdaptiveCSP()
    features = csp.fit_transform(X, y)
    variances = ((csp.filters_ @ X) ** 2).mean(axis=2)
    assert features == pytest.approx(np.log(variances / variances.sum(1, keepdims=True)), abs=1e-3)
    assert 0 < np.abs(csp.transform(X) - features).max() < 0.2


def test_mpmlda_follows_its_papers_equations_on_vectors():
    random, y = np.random.default_rng(1), np.arange(240) % 3
    X = random.normal(size=(240, 3)) + 4 * np.eye(3)[y]
    X[90:] += [4, 0, 0]
    static, adaptive = (MPMLDA(beta).fit(X[:90], y[:90]) for beta in (0, 0.05))
    assert adaptive.partial_fit(X[90:180]).score(X[180:], y[180:]) > 0.9
    assert static.score(X[180:], y[180:]) < 0.75
    two = MPMLDA(0.05).fit(X[:90][y[:90] < 2], y[:90][y[:90] < 2])
    mean = np.mean([X[:90][y[:90] == label].mean(axis=0) for label in (0, 1)], axis=0)
    logits = np.diff(np.log(two.predict_proba([X[100], 0.95 * mean + 0.05 * X[100]])))
    assert logits[1] == pytest.approx(0, abs=1e-9)  # the pooled mean has moved by β


class TestHistory:
    def test_it_gives_the_filters_that_a_few_trials_cannot(self):
        X, y = bci_stream.simulate_epochs(64, channels=16)
        X = clone(BAND).fit_transform(X)
        many = RegularisedCSP(gamma=0, filter_pairs=1).fit(X, y).filters_

        def likeness(history):
            few = RegularisedCSP(history, beta=0.9, gamma=0, filter_pairs=1).fit(X[-4:], y[-4:])
            assert (few.beta_, few.gamma_) == (0.9, 0)
            return abs(np.corrcoef(few.filters_[0], many[0])[0, 1])

        assert likeness([(X[:30], y[:30]), (X[30:60], y[30:60])]) > 0.95 > likeness(None)

    @pytest.mark.parametrize("preset", ["rcsp", "default", "csp"])
    def test_an_epoch_classifier_takes_it(self, data, preset):
        X, y = data
        found = [
            clone(EpochClassifier(preset, rate_hz=250, history=history))
            .fit(X[20:28], y[20:28])
            .predict_proba(X[28:])
            for history in (None, [(X[:20], y[:20])])
        ]
        assert found[0] != pytest.approx(found[1], abs=1e-3)

    def test_a_history_that_does_not_fit_is_named(self, data, filtered):
        X, y = filtered
        for history, message in (
            ((X, y), "as a pair"),
            ([data], "In the history: .* 375 samples"),
            ([(X[:, :3], y)], r"In the history: X is \(36, 3"),
            ([(X, np.arange(36) % 2)], "In the history: .* from: left, right"),
            ([(X[y == "left"], y[y == "left"])], "two trials or more of each"),
        ):
            with pytest.raises(UserError, match=message):
                RegularisedCSP(history).fit(X, y)


class TestShiftDetector:
    @pytest.mark.parametrize("chart", ["component", "distance"])
    @pytest.mark.parametrize("unit", [1, 1e-12])
    def test_it_confirms_a_shift_in_any_unit(self, chart, unit):
        X = np.random.default_rng(0).normal(size=(100, 4)) * [3, 1, 1, 1]
        X[80:] += 12
        detector = ShiftDetector(chart, significance=0.01).fit(X[:60] * unit, np.arange(60) % 2)
        ahead = detector.predict(X[60:] * unit).tolist()
        assert [detector.update(x * unit) for x in X[60:]] == ahead
        assert [s.trial for s in detector.shifts_ if s.stage == "confirmed"] == [25]
        assert len(detector.chart_) == 40

    def test_it_takes_single_numbers(self):
        values = np.random.default_rng(0).normal(size=70) + 8 * (np.arange(70) >= 50)
        detector = ShiftDetector().fit(values[:40, None])
        (confirmed,) = [n for n in range(40, 70) if detector.update(values[n])]
        assert 50 <= confirmed <= 55


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (AdaptiveCSP(memory="all"), "none, predicted, both"),
        (AdaptiveCSP(similarity="cosine"), "similarity"),
        (RegularisedCSP(beta=1), "beta is 1"),
        (MPMLDA(beta=2), "pooled_step"),
        (BandPass(), "Give rate_hz"),
        (BandPass((30, 8), rate_hz=250), "low < high"),
        (ShiftDetector(), r"Give \(trials, features\)"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_is_a_user_error(filtered, estimator, message):
    with pytest.raises(UserError, match=message):
        estimator.fit(*filtered)


def epochs_of(path, window_s, band=None):
    """With a `band`, the whole recording is filtered causally before it is cut."""
    run = read_recording(path, Settings()).engine_input(Settings())
    rate_hz, eeg = run.intake.rate_hz, run.eeg[:]
    if band:
        eeg = sosfilt(butter(4, band, "band", fs=rate_hz, output="sos"), eeg - eeg[0], axis=0)
    start, length = window_s[0], round((window_s[1] - window_s[0]) * rate_hz)
    cues = [marker for marker in run.markers if marker.text in ("left", "right")]
    cuts = [eeg[run.stamps.searchsorted(cue.time + start) :][:length].T for cue in cues]
    whole = [i for i, cut in enumerate(cuts) if cut.shape[1] == length]
    return np.stack([cuts[i] for i in whole]), np.array([cues[i].text for i in whole])


@pytest.fixture(scope="module")
def sessions(shared):
    folder = shared / "data/bciiv2b/sub-04"
    return [epochs_of(next(folder.glob(f"ses-{n}.*")), (0.5, 3.5)) for n in (3, 4)]


@pytest.mark.slow
class TestOnRealEeg:
    @pytest.mark.parametrize("preset", PAPERS)
    def test_a_pipeline_gives_its_presets_labels(self, sessions, preset):
        earlier, (X, y) = sessions
        labels = clone(PAPERS[preset]).fit(*earlier).predict(X)
        assert (labels == EpochClassifier(preset, rate_hz=250).fit(*earlier).predict(X)).all()
        assert np.mean(labels == y) > 0.8

    def test_regularised_csp_with_history_gives_the_figure_of_rcsp(self, shared):
        ours, theirs = [], []
        for folder in sorted(shared.glob("data/more/riken/*/")):
            first, second = (next(folder.glob(f"run-0{n}*")) for n in (1, 2))
            history, (X, y) = (epochs_of(path, (0.5, 3), (7, 30)) for path in (first, second))
            ours.append(RegularisedCSP([history]).fit(X[:12], y[:12]).score(X[12:], y[12:]))
            options = {"preset": "rcsp", "history": [first], "first": 12}
            model = bci_stream.train(second, ["left", "right"], (0.5, 3), **options)
            trials = bci_stream.evaluate(model, second).trials[12:]
            theirs.append(np.mean([trial.label == trial.truth for trial in trials]))
        assert len(ours) == 3
        assert np.mean(ours) == pytest.approx(np.mean(theirs), abs=0.02)
