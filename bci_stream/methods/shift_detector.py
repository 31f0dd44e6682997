"""Two-stage covariate shift detection (Raza and Rathee), as a scikit-learn estimator."""

from typing import Any, Literal, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from bci_stream.arrays import Array
from bci_stream.config import validated
from bci_stream.decoding.methods.shift import EwmaDetector
from bci_stream.errors import UserError
from bci_stream.events import ChartPoint, Shift
from bci_stream.methods.epoch_input import encode_labels, read_vectors
from bci_stream.recipe import ShiftRecipe

_LEAST_TRIALS = 8


class ShiftDetector(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Tells when a stream of feature vectors has shifted.

    An exponentially weighted moving average (EWMA) predicts each trial, and a trial outside its
    limits is a warning. Hotelling's test on the trials before and after it then confirms the
    shift, or lets the warning drop.

    X holds feature vectors (trials, features) in time order, in any unit. Take them under filters
    that stay fixed, or the detector will see the filters' own adaptation. In a pipeline it passes
    X on unchanged, and is fitted to the features that the classifier sees. The paper's retraining
    after a shift is `EpochClassifier("u-csd-nsa")`.

    Parameters
    ----------
    chart
        What is charted. `"component"` is the paper's first principal component. `"distance"` is
        the default decoder's: the distance from recent trials, without the directions in which
        the classes given to `fit` differ.
    limit
        The chart's limit L, in standard deviations of its error.
    significance
        The p-value under which the test confirms a warning.
    trials
        The trials after a warning that the test waits for, from 3 to 15.

    Attributes
    ----------
    warning_ : bool
        Whether the trial of the last `update` was outside the limits.
    shifts_ : list
        Every warning and confirmed shift since `fit`, with its `stage`, `trial` and `p_value`.
    chart_ : list
        Each trial's charted `value`, with what was `expected` and the `margin` around that.
    scale_ : float
        The features are divided by this before they are charted.

    References
    ----------
    H. Raza and D. Rathee, "Covariate Shift Detection based Non-Stationary Adaptation in
    Motor-Imagery based Brain-Computer Interface", in Signal Processing and Machine Learning for
    Brain-Machine Interfaces, IET, 2018.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(90, 4)) * [3, 1, 1, 1]
    >>> X[70:] += 12
    >>> detector = ShiftDetector().fit(X[:60])
    >>> [trial for trial in range(60, 90) if detector.update(X[trial])]
    [75]
    """

    def __init__(
        self,
        chart: Literal["component", "distance"] = "component",
        limit: float = 2.0,
        significance: float = 0.05,
        trials: int = 5,
    ) -> None:
        self.chart = chart
        self.limit = limit
        self.significance = significance
        self.trials = trials

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the chart's smoothing and limits from trials without a shift. y is optional."""
        recipe = validated(ShiftRecipe, self.get_params(), "ShiftDetector")
        vectors = read_vectors(X, None)
        if len(vectors) < _LEAST_TRIALS or not np.ptp(vectors, axis=0).any():
            raise UserError(f"Fit ShiftDetector on {_LEAST_TRIALS} trials or more, which differ.")
        labels = np.zeros(len(vectors), int)
        if y is not None and recipe.chart == "distance":
            _, labels = encode_labels(y, len(vectors))
        # The detector's guards against dividing by zero assume features of about unit size.
        self.scale_ = float(vectors.std(axis=0).max())
        self._detector = EwmaDetector.fit(recipe, vectors / self.scale_, labels)
        self.n_features_in_: int = vectors.shape[1]
        self.warning_ = False
        self.shifts_: list[Shift] = []
        self.chart_: list[ChartPoint] = []
        return self

    def update(self, x: Any) -> bool:
        """Take one trial's features (features,), and return whether a shift is confirmed now."""
        (vector,) = self._scaled(np.reshape(x, (1, -1)))
        self._detector, events = self._detector.update(vector, len(self.chart_))
        shifts = [event for event in events if isinstance(event, Shift)]
        self.chart_ += [event for event in events if isinstance(event, ChartPoint)]
        self.shifts_ += shifts
        self.warning_ = any(shift.stage == "warning" for shift in shifts)
        return _confirms(events)

    def predict(self, X: Any) -> Array:
        """What `update` would return for each trial in turn. The estimator stays as it was."""
        vectors, detector, confirmed = self._scaled(X), self._detector, []
        for trial, vector in enumerate(vectors):
            detector, events = detector.update(vector, trial)
            confirmed.append(_confirms(events))
        return np.array(confirmed)

    def score(self, X: Any, y: Any = None) -> float:
        """The share of trials that confirm no shift. On data without one, higher is better."""
        return float(1 - self.predict(X).mean())

    def transform(self, X: Any) -> Array:
        """X, unchanged."""
        check_is_fitted(self, "n_features_in_")
        return read_vectors(X, self.n_features_in_)

    def _scaled(self, X: Any) -> Array:
        check_is_fitted(self, "n_features_in_")
        return read_vectors(X, self.n_features_in_) / self.scale_


def _confirms(events: list[ChartPoint | Shift]) -> bool:
    return any(isinstance(event, Shift) and event.stage == "confirmed" for event in events)
