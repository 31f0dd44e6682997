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
        """The share of the way that the next trial will move the centre; 0 without recentring."""
        return 0.0

    def novelty(self, aligned: Array) -> float:
        """Above 1, a trial is unlike the training trials."""
        return 0.0

    def adapt(self, covariances: Array, expected: Array | float = 0.0) -> Self:
        """Adapt to a trial. `expected` is its class offset as tangents, which is not drift."""
        return self

    def moved_by(self, tangents: Array) -> Self:
        """Move the centre by the `tangents` (blocks, d, d) that a trial moved another look's by."""
        return self

    def restart(self, trials: int) -> Self:
        """Adapt faster again, as if the centre were estimated from at most this many trials."""
        return self

    def with_damped_start(self) -> Self:
        """Give the calibration's centre more weight at the start of a sitting."""
        return self

    def confirmed(self) -> Self:
        """Count a trial that does not move the centre, but shows that it still fits."""
        return self

    def aligned_to_first(self, covariances: Array) -> Self:
        """A starter's initial alignment: move toward a new person's first window."""
        return self

    def centred_on(self, covariances: Array, labels: Array) -> Self:
        """Moved to the centre of another sitting's labelled trials."""
        return self

    def state(self) -> State:
        return {"whitener": self.whitener}


@dataclass(frozen=True)
class TrainingTrials:
    """`covariances` (trials, blocks, d, d), with each trial's class and file.

    The centre is that of the `rest` class if one is given. Trials of `pause_label` are left out of
    the centre, since they will not move it in use either.
    """

    covariances: Array
    labels: Array
    groups: Array
    rest: int | None = None
    pause_label: int | None = None
    is_fold: bool = False

    @property
    def cued(self) -> Array:
        return np.asarray(self.labels != self.pause_label)

    def whitener(self, among: Array | bool = True) -> Array:
        """The whitener of the centre of all cued trials, or of those in the mask `among`."""
        counted = self.cued & among
        covariances, labels = self.covariances[counted], self.labels[counted]
        # On real EEG, one iteration comes within a third of the mean's own standard error.
        return balanced_whitener(covariances, labels, self.rest, 1 if self.is_fold else 2)


@dataclass(frozen=True)
class AlignmentMethod:
    """`fit` gives the alignment and the aligned training covariances. `restore` reads `state`."""

    fit: Callable[[TrainingTrials, MemberRecipe], tuple[Alignment, Array]]
    restore: Callable[[State, MemberRecipe], Alignment]


def alignment_method(recipe: MemberRecipe) -> AlignmentMethod:
    method: AlignmentMethod = find_method("alignments", recipe.alignment)
    return method


def balanced_whitener(
    covariances: Array, labels: Array, rest: int | None = None, iterations: int = 2
) -> Array:
    """The whitener of the mean in which every class counts the same, or the `rest` class alone."""
    if rest is not None:
        covariances, labels = covariances[labels == rest], labels[labels == rest]
    weights = 1 / np.bincount(labels)[labels]
    return mean_whitener(covariances, weights / weights.sum(), iterations)
