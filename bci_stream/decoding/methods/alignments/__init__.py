"""Bring covariances back to the calibration's distribution, without labels.

Each file here is one way, named as in a recipe.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.geometry import mean_whitener
from bci_stream.decoding.methods import State, find_method
from bci_stream.recipe import MemberRecipe


@dataclass(frozen=True)
class Alignment:
    """A fixed `whitener` (blocks, d, d). A method that adapts overrides what it needs."""

    whitener: Array

    @property
    def next_step(self) -> float:
        """How far the next trial will move the centre toward itself, where it recentres."""
        return 0.0

    def novelty(self, aligned: Array) -> float:
        """Above 1, a trial is unlike the training trials."""
        return 0.0

    def adapt(self, covariances: Array, expected: Array | float = 0.0) -> Self:
        """After one more trial. Its tangents from the centre were `expected`, and are no drift."""
        return self

    def moved_by(self, tangents: Array) -> Self:
        """After a trial that it did not see, which moved another centre by these (blocks, d, d)."""
        return self

    def restart(self, trials: int) -> Self:
        """As if it rested on at most so many trials."""
        return self

    def steadied(self) -> Self:
        """Trusting the calibration's centre for longer."""
        return self

    def confirmed(self) -> Self:
        """After a trial that was not followed, but showed that the centre fits."""
        return self

    def started_on(self, covariances: Array) -> Self:
        """Moved toward a new person, of whom there is only this one window."""
        return self

    def centred_on(self, covariances: Array, labels: Array) -> Self:
        """Moved to the centre of another sitting's labelled trials."""
        return self

    def state(self) -> State:
        return {"whitener": self.whitener}


@dataclass(frozen=True)
class TrainingTrials:
    """`covariances` (trials, blocks, d, d), with each trial's class and file.

    The centre is that of the `rest` class if one is given. The `pause_label` has no share in it,
    as it will have none in moving it.
    """

    covariances: Array
    labels: Array
    groups: Array
    rest: int | None = None
    pause_label: int | None = None

    @property
    def cued(self) -> Array:
        return np.asarray(self.labels != self.pause_label)

    def whitener(self, among: Array | bool = True) -> Array:
        """For the centre of all trials, or of those in the mask `among`."""
        counted = self.cued & among
        return balanced_whitener(self.covariances[counted], self.labels[counted], self.rest)


@dataclass(frozen=True)
class AlignmentMethod:
    """`fit` gives the alignment and the aligned training covariances. `restore` reads `state`."""

    fit: Callable[[TrainingTrials, MemberRecipe], tuple[Alignment, Array]]
    restore: Callable[[State, MemberRecipe], Alignment]


def alignment_method(recipe: MemberRecipe) -> AlignmentMethod:
    method: AlignmentMethod = find_method("alignments", recipe.alignment)
    return method


def balanced_whitener(covariances: Array, labels: Array, rest: int | None = None) -> Array:
    """The whitener of the mean in which every class counts the same, or the `rest` class alone."""
    if rest is not None:
        covariances, labels = covariances[labels == rest], labels[labels == rest]
    weights = 1 / np.bincount(labels)[labels]
    return mean_whitener(covariances, weights / weights.sum(), iterations=2)
