"""MNE's and pyRiemann's usual decoders, on the product's own trials and causal 8-30 Hz filter."""

from typing import Any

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
from bci_stream.recipe import load_preset
from bci_stream.recordings.recording import Recording
from bci_stream.training.channels import choose_channels
from bci_stream.training.cutting import cut_trials
from bci_stream.training.task import DEFAULT_WINDOW_S, count_markers, make_task

_STEP = 0.05


def peer_accuracies(
    earlier: list[Recording], later: list[Recording], classes: tuple[str, ...]
) -> dict[str, float]:
    """The peers have no signal checks, so they get every trial."""
    settings, recipe = Settings(), load_preset("csp")
    sides = [[recording.engine_input(settings) for recording in side] for side in (earlier, later)]
    task = make_task(classes, DEFAULT_WINDOW_S, None, count_markers(sides[0][0].markers, None))
    rate_hz = sides[0][0].intake.rate_hz
    cuts = [list(cut_trials(side, task, recipe, recipe.bands, rate_hz, settings)) for side in sides]
    used = list(choose_channels(earlier, settings).montage.used)
    train, test = (np.stack([cut.epoch[0].T[used] for cut in side]).astype(float) for side in cuts)
    labels, truths = (np.array([cut.label for cut in side]) for side in cuts)
    with mne.use_log_level("error"):
        lda = LinearDiscriminantAnalysis("lsqr", "auto")
        csp = make_pipeline(CSP(min(6, train.shape[1])), lda).fit(train, labels).predict(test)
    oas, light = Covariances("oas"), make_pipeline(Covariances("scm"), Shrinkage(0.001))
    predictions = {
        "MNE CSP + shrinkage LDA": csp,
        "pyRiemann tangent space + logistic regression": _tangent(oas, train, labels, test, False),
        "The same, lightly shrunk and recentred": _tangent(light, train, labels, test, True),
    }
    return {name: float((found == truths).mean()) for name, found in predictions.items()}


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
