"""Self-paced control: evidence for a class builds over windows and leaks back to rest."""

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from bci_stream.arrays import Array
from bci_stream.recipe import SelfPacedRecipe

_REST_MEMORY_S = 120.0
# A score this many standard deviations above rest counts as half the full evidence.
_HALF_EVIDENCE = 1.5
# Above this evidence a window is taken for an attempt, and is left out of the rest statistics. If
# that lasts longer than any attempt could, rest itself has drifted, and is learnt again.
_STIRRING = 0.7
_LONGEST_ATTEMPT_S = 10.0
# An attempt shows in the scores this long before its evidence does, and for a window after.
BEFORE_S = 2.0
# For Rice's formula: the upward crossings of their mean that scores at rest make in one window's
# length, and their correlation time in windows.
_CROSSINGS_PER_WINDOW = 0.75
_CORRELATED_WINDOWS = 0.342


@dataclass(frozen=True)
class RestScores:
    """The mean and variance at rest of each class's log odds against the idle class."""

    mean: Array
    variance: Array
    least_variance: Array | None = None  # set once, by the calibration

    @classmethod
    def unknown(cls, classes: int) -> "RestScores":
        return cls(np.full(classes, -1.0), np.ones(classes))


def least_threshold(recipe: SelfPacedRecipe) -> float:
    """The threshold that Gaussian scores at rest would cross at the wanted rate (Rice's formula).

    A few minutes of calibration hold too few false commands to justify a lower one.
    """
    crossings_per_min = _CROSSINGS_PER_WINDOW * 60 / recipe.window_s
    height = math.sqrt(2 * math.log(max(1.0, crossings_per_min / recipe.false_per_min)))
    # The integrator keeps this much of a peak: the shorter its leak, the more.
    kept = 1 / math.sqrt(1 + recipe.leak_s / (_CORRELATED_WINDOWS * recipe.window_s))
    return 1 / (1 + math.exp(_HALF_EVIDENCE - kept * height))


class Evidence:
    """A leaky integrator of scores, measured against their own spread at rest.

    That keeps the rate of false commands where calibration set it when the scores grow or drift.
    Rest is learnt away from attempts, and its spread only from scores that fall away from a class,
    so a long rest leaves it much as it was.
    """

    def __init__(self, recipe: SelfPacedRecipe, rest: RestScores, idle: int, hop_s: float) -> None:
        self.rest = rest
        self.levels: Array = np.zeros(len(rest.mean))
        self._idle = idle
        self._active = np.arange(len(rest.mean)) != idle
        self._leak = 1 - math.exp(-hop_s / recipe.leak_s)
        self._rest_step = hop_s / _REST_MEMORY_S
        self._hop_s, self._window_s = hop_s, recipe.window_s
        self._stirring_s = 0.0
        self._settling_s = 0.0
        self._unlearnt: deque[Array] = deque()
        self.spent = False

    @property
    def resting(self) -> bool:
        return self._settling_s <= 0

    def update(self, probabilities: Array | None, learn: bool = True) -> None:
        """Add one window. None, for one that could not be decoded, resets the evidence to zero.

        Evidence that has already commanded (`spent`) is kept, since a bad window does not show that
        the attempt has ended.
        """
        if probabilities is None:
            if not self.spent:
                self.levels = np.zeros_like(self.levels)
            return
        logs = np.log(probabilities + 1e-300)
        odds = logs - logs[self._idle]
        score = (odds - self.rest.mean) / np.sqrt(self.rest.variance + 1e-9)
        strength = (1 + np.tanh((score - _HALF_EVIDENCE) / 2)) / 2
        self.levels = self.levels + self._leak * (strength * self._active - self.levels)
        self._stirring_s = self._stirring_s + self._hop_s if self.levels.max() > _STIRRING else 0.0
        self._settling_s -= self._hop_s
        if 0 < self._stirring_s < _LONGEST_ATTEMPT_S:
            self._settling_s = self._window_s
            self._unlearnt.clear()
        if learn and self.resting:
            self._unlearnt.append(odds)
        if len(self._unlearnt) * self._hop_s > BEFORE_S:
            mean, variance = self.rest.mean, self.rest.variance
            offset = self._unlearnt.popleft() - mean
            below = 2 * np.minimum(offset, 0) ** 2
            step = self._rest_step
            variance = variance + step * (below - variance)
            if self.rest.least_variance is not None:
                variance = np.maximum(variance, self.rest.least_variance)
            self.rest = replace(self.rest, mean=mean + step * offset, variance=variance)

    def use(self, rest: RestScores) -> None:
        self.rest = rest

    def spend(self) -> None:
        """Note that this attempt has given its one command."""
        self.spent = True

    def reaches(self, threshold: float) -> bool:
        """One attempt gives one command: it stays `spent` until the evidence has fallen."""
        reached = bool(self.levels.max() >= threshold)
        self.spent = self.spent and reached
        return reached
