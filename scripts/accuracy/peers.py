"""MNE's and pyRiemann's usual decoders, on the product's own trials and causal 8-30 Hz filter."""

from typing import Any, NamedTuple

import mne
import numpy as np
from mne.decoding import CSP
from pyriemann.estimation import Covariances, Shrinkage
from pyriemann.geometry.geodesic import geodesic_riemann
from pyriemann.geometry.mean import mean_riemann
from pyriemann.geometry.tangentspace import tangent_space
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.evaluation.cohort import Cohort
from bci_stream.preset import load_preset
from bci_stream.recipe import Band
from bci_stream.recordings.recording import Recording
from bci_stream.training.channels.choice import choose_channels
from bci_stream.training.epoching.cutting import cut_trials
from bci_stream.training.epoching.task import count_markers, make_task

_STEP = 0.05


class Trials(NamedTuple):
    """`signals` is (trials, channels, time)."""

    signals: Array
    labels: Array


def peer_trials(
    earlier: list[Recording], later: list[Recording], cohort: Cohort, band: Band = (8.0, 30.0)
) -> list[Trials]:
    """The peers have no signal checks, so they get every trial that has its samples."""
    settings, recipe = Settings(), load_preset("csp")
    sides = [[recording.engine_input(settings) for recording in side] for side in (earlier, later)]
    markers = count_markers((marker for run in sides[0] for marker in run.markers), None)
    task = make_task(cohort.classes, cohort.window_s, None, markers)
    rate_hz = sides[0][0].intake.rate_hz
    used = list(choose_channels(earlier, settings).montage.used)
    found = []
    for side in sides:
        cuts = cut_trials(side, task, recipe, (band,), rate_hz, settings)
        whole = [cut for cut in cuts if cut.epoch.size]
        signals = np.stack([cut.epoch[0].T[used] for cut in whole]).astype(float)
        found.append(Trials(signals, np.array([cut.label for cut in whole])))
    return found


def best_peer_by_time(
    earlier: list[Recording], later: list[Recording], cohort: Cohort, ends_s: list[float]
) -> list[float]:
    """The recentred tangent space's accuracy, for a window that ends at each of these times."""
    (train, labels), (test, truths) = peer_trials(earlier, later, cohort)
    start_s, stop_s = cohort.window_s
    accuracies = []
    for end_s in ends_s:
        stop = round(train.shape[2] * (end_s - start_s) / (stop_s - start_s))
        found = _tangent(_lightly_shrunk(), train[..., :stop], labels, test[..., :stop], True)
        accuracies.append(float((found == truths).mean()))
    return accuracies


def peer_accuracies(
    earlier: list[Recording], later: list[Recording], cohort: Cohort
) -> dict[str, float]:
    (train, labels), (test, truths) = peer_trials(earlier, later, cohort)
    with mne.use_log_level("error"):
        lda = LinearDiscriminantAnalysis("lsqr", "auto")
        csp = make_pipeline(CSP(min(6, train.shape[1])), lda).fit(train, labels).predict(test)
    oas, light = Covariances("oas"), _lightly_shrunk()
    predictions = {
        "MNE CSP + shrinkage LDA": csp,
        "pyRiemann tangent space + logistic regression": _tangent(oas, train, labels, test, False),
        "The same, lightly shrunk and recentred": _tangent(light, train, labels, test, True),
    }
    return {name: float((found == truths).mean()) for name, found in predictions.items()}


def _lightly_shrunk() -> Any:
    return make_pipeline(Covariances("scm"), Shrinkage(0.001))


def _tangent(estimator: Any, train: Array, labels: Array, test: Array, recentre: bool) -> Any:
    known = estimator.fit_transform(train)
    reference = mean_riemann(known)
    classifier = LogisticRegression(max_iter=1000).fit(tangent_space(known, reference), labels)
    vectors = []
    for number, trial in enumerate(estimator.fit_transform(test)):
        if recentre:
            reference = geodesic_riemann(reference, trial, max(_STEP, 1 / (number + 4)))
        vectors.append(tangent_space(trial, reference))
    return classifier.predict(vectors)
