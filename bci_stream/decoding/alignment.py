"""Bring covariances back to the calibration's distribution, without labels.

Each alignment has a `whitener` (blocks, d, d), and `adapt` returns the alignment after one trial.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.geometry import compose, logm, mean_whitener, power, step_along, transform
from bci_stream.recipe import MemberRecipe

# At the start of a sitting the calibration counts as this many trials, so the first steps are long.
_PRIOR_TRIALS = 3
# A file with fewer trials of some class cannot say where its own centre is.
_LEAST_PER_CLASS = 3
_JUMP_STEP = 0.6


@dataclass(frozen=True)
class Fixed:
    whitener: Array

    def adapt(self, covariances: Array) -> Self:
        return self

    def restart(self, trials: int) -> Self:
        return self


@dataclass(frozen=True)
class Recentring:
    """A running Riemannian mean: each trial moves it a step along the geodesic toward that trial.

    `spread` is the squared distance within which nearly all training trials lie, and `last` is the
    previous trial in the tangent space.
    """

    whitener: Array
    spread: float
    last: Array
    step: float
    trials: int = 0

    @property
    def next_step(self) -> float:
        return max(self.step, 1 / (self.trials + 1 + _PRIOR_TRIALS))

    def novelty(self, aligned: Array) -> float:
        """The squared distance from the mean, over `spread`."""
        return float((np.log(np.linalg.eigvalsh(aligned)) ** 2).sum() / self.spread)

    def adapt(self, covariances: Array) -> Self:
        values, vectors = np.linalg.eigh(transform(covariances, self.whitener))
        tangent = compose(logs := np.log(values), vectors)
        step, trials = self.next_step, self.trials + 1
        # Noise cancels in this product. Two trials far off the same way mean that the mean is.
        # A sitting's first trial has no other to go by.
        if np.vdot(tangent, self.last if self.trials else tangent / 2) > self.spread:
            step, trials = _JUMP_STEP, 1
        whitener = step_along(self.whitener, step * logs, vectors)
        last = ((1 - step) * tangent).astype(np.float32)
        return replace(self, whitener=whitener, last=last, trials=trials)

    def restart(self, trials: int) -> Self:
        """Step as if the mean rested on at most so many trials."""
        return replace(self, trials=min(self.trials, trials))


@dataclass(frozen=True)
class DataSpace:
    """DSA (Llera et al., appendix A.3): map the last trials' mean C to the calibration's Ĉ.

    Signals are multiplied by Ĉ^½·C^−½. `target` is Ĉ^½ followed by the calibration's whitener,
    and `recent` (trials, blocks, d, d) starts as copies of Ĉ.
    """

    whitener: Array
    target: Array
    recent: Array

    def adapt(self, covariances: Array) -> Self:
        recent = np.concatenate([self.recent[1:], covariances[None]])
        return replace(self, whitener=self.target @ power(recent.mean(0), -0.5), recent=recent)

    def restart(self, trials: int) -> Self:
        return self


Alignment = Fixed | Recentring | DataSpace


def balanced_whitener(covariances: Array, labels: Array, rest: int | None = None) -> Array:
    """The whitener of the mean in which every class counts the same, or the `rest` class alone."""
    if rest is not None:
        covariances, labels = covariances[labels == rest], labels[labels == rest]
    weights = 1 / np.bincount(labels)[labels]
    return mean_whitener(covariances, weights / weights.sum(), iterations=2)


def fit_alignment(
    recipe: MemberRecipe,
    covariances: Array,
    labels: Array,
    groups: Array,
    rest: int | None,
    uncued: int | None = None,
) -> tuple[Alignment, Array]:
    """The alignment, and the training `covariances` (trials, blocks, d, d) as aligned.

    An `uncued` class has no share in the centre, as it will have none in moving it.
    """
    cued = labels != uncued
    if recipe.alignment == "none" and recipe.features != "tangent":
        identity = np.broadcast_to(np.eye(covariances.shape[-1]), covariances.shape[1:])
        return Fixed(identity.copy()), covariances
    whitener = balanced_whitener(covariances[cued], labels[cued], rest)
    aligned = transform(covariances, whitener)
    if recipe.alignment == "none":
        return Fixed(whitener), aligned
    if recipe.alignment == "dsa":
        mean = covariances[cued].mean(axis=0)
        recent = np.stack([mean] * min(200, round(1 / recipe.alignment_step)))
        return DataSpace(whitener, whitener @ power(mean, 0.5), recent), aligned
    classes = np.unique(labels[cued])
    for group in np.unique(groups):
        own = groups == group
        fewest = min((labels[own] == label).sum() for label in classes)
        if not own.all() and fewest >= _LEAST_PER_CLASS:
            centre = balanced_whitener(covariances[own & cued], labels[own & cued], rest)
            aligned[own] = transform(covariances[own], centre)
    logs = logm(aligned)
    spread = float(np.percentile((logs**2).sum(axis=(1, 2, 3)), 95)) + 1e-9
    return Recentring(whitener, spread, np.zeros_like(whitener), recipe.alignment_step), aligned
