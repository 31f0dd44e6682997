"""Two-stage shift detection (Raza and Rathee): an EWMA chart warns, a test confirms."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import fdtrc

from bci_stream.arrays import Array
from bci_stream.decoding.geometry import transform
from bci_stream.decoding.methods.features import Features
from bci_stream.events import ChartPoint, Shift
from bci_stream.recipe import ShiftRecipe

_COMPONENTS = 3
_HISTORY = 30
_LEAST_HISTORY = 6
_VARIANCE_STEP = 0.05


def hotelling(first: Array, second: Array) -> float:
    """The p-value of Hotelling's two-sample T² for (observations, dimensions)."""
    n, m, d = len(first), len(second), first.shape[1]
    centred = np.vstack([first - first.mean(axis=0), second - second.mean(axis=0)])
    difference = first.mean(axis=0) - second.mean(axis=0)
    precision = np.linalg.pinv(centred.T @ centred / (n + m - 2), hermitian=True)
    t_squared = n * m / (n + m) * difference @ precision @ difference
    return float(fdtrc(d, n + m - d - 1, t_squared * (n + m - d - 1) / (d * (n + m - 2))))


def best_smoothing(values: Array) -> tuple[float, float, float]:
    """The λ with the least one-step error (equation 1.1), its last z, and that error's variance."""
    steps = np.arange(1, 101) / 100
    predictions = np.full(len(steps), values.mean())
    errors = np.zeros(len(steps))
    for value in values:
        errors += (value - predictions) ** 2
        predictions += steps * (value - predictions)
    best = errors.argmin()
    return float(steps[best]), float(predictions[best]), float(errors[best] / len(values))


@dataclass(frozen=True)
class EwmaDetector:
    """Watches feature vectors in a fixed basis.

    `ignored` (features, k) spans the differences between classes, which must not count as a shift.
    `history` holds the trials since the last shift, and `warnings` the age in trials of each
    warning that awaits its test.
    """

    recipe: ShiftRecipe
    components: Array
    ignored: Array
    history: Array
    smoothing: float = 0.0
    expected: float = 0.0
    variance: float = 0.0
    warnings: tuple[int, ...] = ()

    @classmethod
    def fit(cls, recipe: ShiftRecipe, vectors: Array, labels: Array) -> Self:
        ignored = np.zeros((vectors.shape[1], 0))
        classes = int(labels.max()) + 1
        if recipe.chart == "distance" and vectors.shape[1] >= classes:
            means = np.stack([vectors[labels == c].mean(axis=0) for c in range(classes)])
            ignored = np.linalg.qr((means[1:] - means[0]).T)[0]
        vectors = vectors - vectors @ ignored @ ignored.T
        directions = np.linalg.svd(vectors - vectors.mean(axis=0), full_matrices=False)[2]
        count = min(_COMPONENTS, vectors.shape[1] - ignored.shape[1])
        detector = cls(recipe, directions[:count].T, ignored, vectors[-_HISTORY:])
        values = [
            detector._charted(vector, vectors[max(0, i - _HISTORY) : i])
            for i, vector in enumerate(vectors)
            if i
        ]
        smoothing, expected, variance = best_smoothing(np.array(values))
        return replace(detector, smoothing=smoothing, expected=expected, variance=variance)

    def update(self, vector: Array, trial: int) -> tuple[Self, list[ChartPoint | Shift]]:
        vector = vector - self.ignored @ (vector @ self.ignored)
        value = self._charted(vector, self.history)
        error = value - self.expected
        margin = self.recipe.limit * float(np.sqrt(self.variance))
        events: list[ChartPoint | Shift] = [
            ChartPoint(trial=trial, value=value, expected=self.expected, margin=margin)
        ]
        history = np.vstack([self.history, vector])[-_HISTORY - self.recipe.trials - 1 :]
        warnings = [age + 1 for age in self.warnings]
        outside = (error if self.recipe.chart == "distance" else abs(error)) > margin
        if outside and len(self.history) >= _LEAST_HISTORY:
            warnings.append(0)
            limit = self.expected + float(np.copysign(margin, error))
            events.append(Shift(stage="warning", trial=trial, value=value, limit=limit))
        if warnings and warnings[0] == self.recipe.trials:
            del warnings[0]
            if (p_value := self._validate(history)) < self.recipe.significance:
                events.append(Shift(stage="confirmed", trial=trial, p_value=p_value))
                history, warnings = history[-self.recipe.trials :], []
        # Clipped, so that one shift does not widen the limits and hide the next.
        squared = min(error**2, 9 * self.variance + 1e-12)
        updated = replace(
            self,
            history=history,
            expected=self.expected + self.smoothing * error,
            variance=self.variance + _VARIANCE_STEP * (squared - self.variance),
            warnings=tuple(warnings),
        )
        return updated, events

    def _charted(self, vector: Array, history: Array) -> float:
        if self.recipe.chart == "component":
            return float(vector @ self.components[:, 0])
        offset = vector - history.mean(axis=0)
        return float(np.log(offset @ offset / (1 + 1 / len(history)) + 1e-12) / 2)

    def _validate(self, history: Array) -> float:
        """Compare the trials before a warning with those after it.

        The trial that warned was picked for being extreme, so it is in neither sample. On the
        distance chart, its offset from the oldest trials gives one axis of the test, so those
        trials are left out of both samples too.
        """
        count = self.recipe.trials
        before, suspect, after = history[: -count - 1], history[-count - 1], history[-count:]
        axes = self.components
        if self.recipe.chart == "distance":
            older, before = np.split(before, [len(before) // 3])
            axes = np.column_stack([suspect - older.mean(axis=0), axes[:, :1]])
        return hotelling(before @ axes, after @ axes)


@dataclass(frozen=True)
class ShiftMonitor:
    """The detector, behind a copy of one member's alignment and features that never adapts."""

    whitener: Array
    features: Features
    detector: EwmaDetector

    def update(self, covariances: Array, trial: int) -> tuple[Self, list[ChartPoint | Shift]]:
        vector = self.features(transform(covariances, self.whitener))
        detector, events = self.detector.update(vector, trial)
        return replace(self, detector=detector), events
