"""Linear classifiers for one pair of classes. Each file here is one, named as in a recipe."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.methods import find_method
from bci_stream.recipe import MemberRecipe


class Hyperplane(NamedTuple):
    """D = `weights`·x + `offset` is positive for the pair's second class."""

    weights: Array
    offset: float


GramFit = Callable[[Array, Array, Array], Hyperplane]


@dataclass(frozen=True)
class ClassifierMethod:
    """`fit` takes the features (trials, size) of the first class, then of the second.

    With more than two classes the pairs vote, unless `averages` says that D is roughly log odds.

    `from_gram` gives a second way to the same fit, if the recipe has one. It takes the trials' Gram
    matrix, a mask of the second class's trials and how much each trial counts. It gives the
    hyperplane as one coefficient for each trial's vector.
    """

    fit: Callable[[Array, Array, MemberRecipe], Hyperplane]
    averages: Callable[[MemberRecipe], bool] = lambda recipe: False
    from_gram: Callable[[MemberRecipe], GramFit | None] = lambda recipe: None


def classifier_method(recipe: MemberRecipe) -> ClassifierMethod:
    method: ClassifierMethod = find_method("classifiers", recipe.classifier)
    return method


def stacked(first: Array, second: Array) -> tuple[Array, Array]:
    """Both classes' features, and −1 or +1 for each trial."""
    return np.vstack([first, second]), np.repeat([-1, 1], [len(first), len(second)])
