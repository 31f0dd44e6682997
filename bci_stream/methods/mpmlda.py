"""Multiclass pooled mean LDA (Llera et al.), as a scikit-learn estimator."""

from typing import Any, Literal, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from bci_stream.arrays import Array
from bci_stream.decoding.methods.pairwise import (
    PairwiseClassifier,
    fit_classifier,
    pooled_steps,
    vote,
)
from bci_stream.errors import UserError
from bci_stream.methods.base import EpochEstimator
from bci_stream.methods.epoch_input import encode_labels, is_vectors, read_vectors
from bci_stream.preset import load_preset
from bci_stream.recipe import Recipe


class MPMLDA(EpochEstimator):
    """An LDA for each pair of classes, whose boundary follows the unlabelled trials.

    After each trial, a pair's pooled mean moves toward it by `beta` times the probability that the
    trial belongs to that pair. With two classes this is Pmean.

    X holds feature vectors (trials, features) in time order, such as pyRiemann's `TangentSpace`
    gives. It may also be band-passed epochs (trials, channels, samples), MNE Epochs or
    covariances. Those go through the paper's whole chain: outlying channels and training trials
    are dropped, and the features are taken in tangent space.

    Parameters
    ----------
    beta
        The learning rate, from 0 to under 1. With 0 this is the static MLDA.
    weights
        With `"pairs"`, a pair moves by its two classes' probability. With `"equal"`, every pair
        moves by `beta`, which is the paper's multiclass Pmean.

    References
    ----------
    A. Llera, V. Gómez and H. J. Kappen, "Adaptive Multiclass Classification for Brain Computer
    Interfaces", Neural Computation 26(6), 1108–1127, 2014.

    Examples
    --------
    >>> import bci_stream
    >>> from sklearn.pipeline import make_pipeline
    >>> from bci_stream.methods import BandPass
    >>> X, y = bci_stream.simulate_epochs(48, classes=("left", "right", "foot"))
    >>> pipeline = make_pipeline(BandPass(rate_hz=250), MPMLDA(beta=0.03))
    >>> pipeline.fit(X[:36], y[:36]).score(X[36:], y[36:]) > 0.7
    True
    """

    def __init__(self, beta: float = 0.03, weights: Literal["pairs", "equal"] = "pairs") -> None:
        self.beta = beta
        self.weights = weights

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = True
        return tags

    def fit(self, X: Any, y: Any) -> Self:
        """Train on the trials X, in time order, with a label in y for each."""
        self._on_vectors: PairwiseClassifier | None = None
        if not is_vectors(X):
            return super().fit(X, y)
        (self._member,), vectors = self._recipe().members, read_vectors(X, None)
        classes, labels = encode_labels(y, len(vectors))
        self._on_vectors = fit_classifier(self._member, vectors, labels)
        self._drift = np.zeros(len(self._on_vectors.offsets))
        self.classes_, self.n_features_in_ = classes, vectors.shape[1]
        return self

    def predict_proba(self, X: Any) -> Array:
        """Probabilities (trials, classes), in the order of `classes_`.

        The pooled means move from each trial to the next, but the estimator stays as it was.
        """
        check_is_fitted(self, "classes_")
        if self._on_vectors is None:
            return super().predict_proba(X)
        return self._follow(self._on_vectors, X)[0]

    def _recipe(self) -> Recipe:
        return load_preset("mpmlda", {"pooled_step": self.beta, "pooled_weights": self.weights})

    def _learn(self, X: Any, y: Any) -> None:
        if self._on_vectors is None:
            super()._learn(X, y)
        elif y is not None:
            raise UserError("On feature vectors MPMLDA adapts without labels. Leave y out, or fit.")
        else:
            self._drift = self._follow(self._on_vectors, X)[1]

    def _follow(self, classifier: PairwiseClassifier, X: Any) -> tuple[Array, Array]:
        """Each trial's probabilities, and how far the pooled means have moved after the last."""
        drift, rows = self._drift, []
        for static in classifier.scores(read_vectors(X, self.n_features_in_)):
            scores = static - drift
            rows.append(vote(scores, classifier.classes))
            drift = drift + pooled_steps(self._member, scores, classifier.classes) * scores
        return np.array(rows), drift
