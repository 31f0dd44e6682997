"""Recentre each trial on a running Riemannian mean."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.geometry import compose, eigh, mean_whitener, power, step_along, transform
from bci_stream.decoding.methods import State
from bci_stream.decoding.methods.alignments import (
    Alignment,
    AlignmentMethod,
    TrainingTrials,
    balanced_whitener,
)
from bci_stream.recipe import MemberRecipe

# At the start of a sitting the calibration counts as this many trials, so the first steps are long.
_PRIOR_TRIALS = 3
# The same, when recentring is anchored to rest. Tuned on the thirteen people with a rest class: see
# docs/accuracy.md.
_STEADY_PRIOR_TRIALS = 7
# A file with fewer trials of some class cannot say where its own centre is.
_LEAST_PER_CLASS = 3
_JUMP_STEP = 0.6


@dataclass(frozen=True)
class Recentring(Alignment):
    """A running Riemannian mean: each trial moves it a step along the geodesic toward that trial.

    `spread` is the squared distance within which nearly all training trials lie, and `last` is the
    previous trial in the tangent space. No lone trial pulls harder than one of novelty `reach`.
    """

    spread: float
    last: Array
    step: float
    reach: float | None = None
    trials: int = 0
    prior_trials: int = _PRIOR_TRIALS

    @property
    def next_step(self) -> float:
        return max(self.step, 1 / (self.trials + 1 + self.prior_trials))

    def novelty(self, aligned: Array) -> float:
        """The squared distance from the mean, over `spread`."""
        return float((np.log(eigh(aligned)[0]) ** 2).sum() / self.spread)

    def adapt(self, covariances: Array, expected: Array | float = 0.0) -> Self:
        values, vectors = eigh(transform(covariances, self.whitener))
        logs = np.log(values)
        tangent = compose(logs, vectors) - expected
        if np.any(expected):
            logs, vectors = np.linalg.eigh(tangent)
        step, trials = self.next_step, self.trials + 1
        # Noise averages out in this inner product, so it is large only if two trials in a row lie
        # far off in one direction: the mean has jumped. A sitting's first trial has no predecessor,
        # and is compared with half of itself.
        if np.vdot(tangent, self.last if self.trials else tangent / 2) > self.spread:
            step, trials = _JUMP_STEP, 1
        elif self.reach and (novelty := (logs**2).sum() / self.spread) > self.reach:
            step *= float(np.sqrt(self.reach / novelty))
        whitener = step_along(self.whitener, step * logs, vectors)
        last = ((1 - step) * tangent).astype(np.float32)
        return replace(self, whitener=whitener, last=last, trials=trials)

    def moved_by(self, tangents: Array) -> Self:
        whitener = step_along(self.whitener, *np.linalg.eigh(tangents))
        return replace(self, whitener=whitener, trials=self.trials + 1)

    def restart(self, trials: int) -> Self:
        return replace(self, trials=min(self.trials, trials))

    def with_damped_start(self) -> Self:
        return replace(self, prior_trials=_STEADY_PRIOR_TRIALS)

    def confirmed(self) -> Self:
        return replace(self, trials=self.trials + 1)

    def aligned_to_first(self, covariances: Array) -> Self:
        """Match the window's overall power fully, as gains differ, but its shape only in part."""
        values, vectors = np.linalg.eigh(transform(covariances, self.whitener))
        logs = np.log(values)
        size = logs.mean(axis=-1, keepdims=True)
        whitener = step_along(self.whitener, size + _JUMP_STEP * (logs - size), vectors)
        return replace(self, whitener=whitener, trials=0)

    def centred_on(self, covariances: Array, labels: Array) -> Self:
        return replace(self, whitener=balanced_whitener(covariances, labels), trials=len(labels))

    def state(self) -> State:
        return {
            "whitener": self.whitener,
            "spread": self.spread,
            "last_tangent": self.last,
            "step": self.step,
            "trials": self.trials,
        }


def fit(trials: TrainingTrials, recipe: MemberRecipe) -> tuple[Recentring, Array]:
    """Each file is centred on its own, as it will be in use."""
    classes = np.unique(trials.labels[trials.cued])
    files = [trials.groups == group for group in np.unique(trials.groups)]
    centred = [
        (own, trials.whitener(own))
        for own in files
        if min((trials.labels[own] == label).sum() for label in classes) >= _LEAST_PER_CLASS
    ]
    if len(centred) == len(files):  # the mean of their centres saves a pass over the trials
        centres = power(np.stack([own_whitener for _, own_whitener in centred]), -2)
        whitener = mean_whitener(centres, np.mean(files, axis=1), iterations=1)
    else:
        whitener = trials.whitener()
    aligned = transform(trials.covariances, whitener)
    for own, own_whitener in centred:
        aligned[own] = transform(trials.covariances[own], own_whitener)
    squared_distances = (np.log(np.linalg.eigvalsh(aligned)) ** 2).sum(axis=(1, 2))
    spread = float(np.percentile(squared_distances, 95)) + 1e-9
    last = np.zeros_like(whitener)
    step, reach = recipe.alignment_step, recipe.alignment_reach
    return Recentring(whitener, spread, last, step, reach), aligned


def restore(state: State, recipe: MemberRecipe) -> Alignment:
    spread, step, trials = float(state["spread"]), float(state["step"]), int(state["trials"])
    whitener, last = state["whitener"], state["last_tangent"]
    return Recentring(whitener, spread, last, step, recipe.alignment_reach, trials)


METHOD = AlignmentMethod(fit, restore)
