"""The scores that a person's recent rest cues got, and the threshold that follows from them.

If a person does nothing, their movement cues are just more rest. A score that only a tenth of
their rest reaches then commands on a tenth of the cues, whatever the decoder has learnt.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import expit, logit, stdtrit

from bci_stream.arrays import Array

# The weight of the calibration, in rest cues, and roughly how many rest cues are remembered.
_CALIBRATION_CUES, _REMEMBERED_CUES = 8, 20
# Where no calibration gives a variance, as for a starter: a typical one, and its weight in cues.
USUAL_VARIANCE, _GUESSED_CUES = 2.0, 4
# Attempts look like rest if the last few lie, on average, fewer than this many standard
# deviations above it. Tuned on the thirteen people with a rest class: see docs/accuracy.md.
_APART = 0.6
_LEAST_ATTEMPTS, _MOST_ATTEMPTS = 6, 10
_SUREST = 1e-6


@dataclass(frozen=True)
class RecentRest:
    """The `mean` and `variance` (classes) of each class's log odds, over so many rest `cues`.

    `attempts` has the class and the log odds of the latest attempts.
    """

    mean: Array
    variance: Array
    cues: int
    attempts: tuple[tuple[int, float], ...] = ()

    @classmethod
    def from_calibration(cls, classes: int, variance: float | None) -> Self:
        """Start from the calibration: calibrated log odds of variance v have mean −v/2 at rest."""
        cues = _CALIBRATION_CUES if variance else _GUESSED_CUES
        variance = variance or USUAL_VARIANCE
        return cls(np.full(classes, -variance / 2), np.full(classes, variance), cues)

    def after_rest(self, probabilities: Array) -> Self:
        cues = min(self.cues + 1, _REMEMBERED_CUES)
        error = _log_odds(probabilities) - self.mean
        variance = (1 - 1 / cues) * (self.variance + error**2 / cues)
        return replace(self, mean=self.mean + error / cues, variance=variance, cues=cues)

    def after_attempt(self, cue: int, probabilities: Array) -> Self:
        newest = cue, _log_odds(probabilities).item(cue)
        return replace(self, attempts=(*self.attempts, newest)[-_MOST_ATTEMPTS:])

    def threshold(self, label: int, share: float) -> float:
        """The probability of class `label` that only a `share` of rest trials would reach.

        Student's t allows for the few cues that the estimate rests on.

        >>> round(RecentRest.from_calibration(2, variance=2.0).threshold(0, share=0.1), 2)
        0.75
        """
        spread = math.sqrt(self.variance.item(label) * (1 + 1 / self.cues))
        return float(expit(self.mean.item(label) + stdtrit(self.cues - 1, 1 - share) * spread))

    def above_rest(self, probabilities: Array, rest: int) -> Array:
        """The probabilities, less the bias that recent rest shows toward each other class.

        When rest itself has drifted to high scores, a high score is no sign of trying.

        >>> drifted = RecentRest(np.array([1.0, -1.0]), np.array([1.0, 1.0]), cues=20)
        >>> drifted.above_rest(np.array([0.8, 0.2]), rest=1).round(2).tolist()
        [0.47, 0.53]
        """
        bias = np.maximum(self.mean + self.variance / 2, 0)
        bias[rest] = 0
        odds: Array = probabilities * np.exp(-bias)
        return odds / float(odds.sum())

    @property
    def attempts_look_alike(self) -> bool:
        if len(self.attempts) < _LEAST_ATTEMPTS:
            return False
        spread = np.sqrt(self.variance) + 1e-9
        above = [(score - self.mean[cue]) / spread[cue] for cue, score in self.attempts]
        return bool(np.mean(above) < _APART)


def _log_odds(probabilities: Array) -> Array:
    scores: Array = logit(np.clip(probabilities, _SUREST, 1 - _SUREST))
    return scores
