"""One linear classifier for each pair of classes, and how their scores are joined."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.methods.classifiers import GramFit, classifier_method
from bci_stream.decoding.methods.gram import Gram
from bci_stream.recipe import MemberRecipe


@cache
def pair_signs(classes: int) -> Array:
    """(pairs, classes): −1 at a pair's first class i, and +1 at its second, j."""
    identity = np.eye(classes)
    return np.stack([identity[j] - identity[i] for i, j in combinations(range(classes), 2)])


@dataclass(frozen=True)
class PairwiseClassifier:
    """D = `weights`·x + `offsets` for each pair; D > 0 means the pair's second class."""

    weights: Array
    offsets: Array
    classes: int

    def scores(self, vectors: Array) -> Array:
        """Each D (trials, pairs)."""
        scores: Array = vectors @ self.weights.T + self.offsets
        return scores


def vote(scores: Array, classes: int) -> Array:
    """Class probabilities from the pairs' D (Llera et al., equations 2.8 and 2.9)."""
    signs = pair_signs(classes)
    wins = np.exp(-np.logaddexp(0, -scores[:, None] * signs)) * np.abs(signs)
    totals: Array = wins.sum(axis=0) / len(signs)
    return totals


def pooled_steps(recipe: MemberRecipe, scores: Array, classes: int) -> Array | float:
    """How far a trial moves each pair's pooled mean: β·(Pᵢ + Pⱼ), or β for Pmean."""
    if recipe.pooled_weights == "equal":
        return recipe.pooled_step
    steps: Array = recipe.pooled_step * (np.abs(pair_signs(classes)) @ vote(scores, classes))
    return steps


class PairwiseCoupling:
    """Joins every member's pairs into one score for each class.

    A member's pairs are averaged, or with more than two classes they may vote, as in the papers.
    """

    def __init__(
        self, recipes: Sequence[MemberRecipe], weights: Sequence[float], classes: int
    ) -> None:
        votes = [classes > 2 and not classifier_method(r).averages(r) for r in recipes]
        self._classes = classes
        self._voters = [(member, weight) for member, weight in enumerate(weights) if votes[member]]
        self._average = np.kron(np.where(votes, 0, weights)[:, None], pair_signs(classes)) / classes

    def __call__(self, scores: Array) -> Array:
        """Class scores from the decision values D (members, pairs)."""
        logits: Array = scores.ravel() @ self._average
        for member, weight in self._voters:
            logits += weight * np.log(vote(scores[member], self._classes) + 1e-12)
        return logits


def fit_classifier(recipe: MemberRecipe, features: Array, labels: Array) -> PairwiseClassifier:
    classes = int(labels.max()) + 1
    by_class = [features[labels == label].astype(np.float64) for label in range(classes)]
    fit = classifier_method(recipe).fit
    planes = [fit(first, second, recipe) for first, second in combinations(by_class, 2)]
    weights = np.stack([plane.weights for plane in planes])
    return PairwiseClassifier(weights, np.array([plane.offset for plane in planes]), classes)


def fit_from_gram(
    fit: GramFit, gram: Gram, labels: Array, trial_weights: Array | None = None
) -> PairwiseClassifier:
    weights = np.ones(len(labels)) if trial_weights is None else trial_weights
    classes = int(labels.max()) + 1
    pairs = list(combinations(range(classes), 2))
    coefficients, offsets = np.zeros((len(pairs), len(labels))), np.zeros(len(pairs))
    for pair, (first, second) in enumerate(pairs):
        own = (labels == first) | (labels == second)
        products = gram.products if own.all() else gram.products[own][:, own]
        coefficients[pair, own], offsets[pair] = fit(products, labels[own] == second, weights[own])
    return PairwiseClassifier(gram.combinations(coefficients), offsets, classes)


def warm_up(recipe: MemberRecipe) -> None:
    """Fit a tiny problem in advance, as a first fit may take a second to import scikit-learn."""
    fit_classifier(recipe, np.arange(12.0).reshape(6, 2) ** 2, np.arange(6) % 2)
