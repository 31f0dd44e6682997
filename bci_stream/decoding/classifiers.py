"""Linear classifiers, one for each pair of classes, and how their votes are joined."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np

from bci_stream.arrays import Array
from bci_stream.recipe import MemberRecipe

# The logistic curve with this slope is closest to the normal distribution function.
_PROBIT = 1.702
# libsvm's time grows with the square of the trials, and adaptive CSP fits one for each trial.
_MANY_TRIALS = 1000
# Ridge LDA's scores put the class means near ±this, which makes them roughly log odds.
_RIDGE_SCORE = 4.0


@cache
def pair_signs(classes: int) -> Array:
    """(pairs, classes): −1 at a pair's first class i, and +1 at its second, j."""
    identity = np.eye(classes)
    return np.stack([identity[j] - identity[i] for i, j in combinations(range(classes), 2)])


@dataclass(frozen=True)
class Pairwise:
    """D = `weights`·x + `offsets` for each pair; D > 0 means the pair's second class."""

    weights: Array
    offsets: Array
    classes: int


def vote(scores: Array, classes: int) -> Array:
    """Class probabilities from the pairs' D (Llera et al., equations 2.8 and 2.9)."""
    signs = pair_signs(classes)
    wins = np.exp(-np.logaddexp(0, -scores[:, None] * signs)) * np.abs(signs)
    totals: Array = wins.sum(axis=0) / len(signs)
    return totals


class PairwiseCoupling:
    """Joins every member's pairs into one score for each class.

    With more than two classes the papers' classifiers vote, while ridge LDA averages its pairs.
    """

    def __init__(
        self, recipes: Sequence[MemberRecipe], weights: Sequence[float], classes: int
    ) -> None:
        votes = [classes > 2 and not (r.classifier == "lda" and r.ridge) for r in recipes]
        self._classes = classes
        self._voters = [(member, weight) for member, weight in enumerate(weights) if votes[member]]
        self._average = np.kron(np.where(votes, 0, weights)[:, None], pair_signs(classes)) / classes

    def __call__(self, scores: Array) -> Array:
        """From each D (members, pairs)."""
        logits: Array = scores.ravel() @ self._average
        for member, weight in self._voters:
            logits += weight * np.log(vote(scores[member], self._classes) + 1e-12)
        return logits


def fit_classifier(recipe: MemberRecipe, features: Array, labels: Array) -> Pairwise:
    classes = int(labels.max()) + 1
    by_class = [features[labels == label].astype(np.float64) for label in range(classes)]
    fit = {"lda": lambda a, b: lda(a, b, recipe.ridge), "svm": svm, "blda": blda}
    fitted = [fit[recipe.classifier](first, second) for first, second in combinations(by_class, 2)]
    weights = np.stack([w for w, _ in fitted])
    offsets = np.array([b for _, b in fitted])
    return Pairwise(weights, offsets, classes)


def warm_up(recipe: MemberRecipe) -> None:
    """Fit once, on next to nothing: a first fit may import scikit-learn, which takes a second."""
    fit_classifier(recipe, np.arange(12.0).reshape(6, 2) ** 2, np.arange(6) % 2)


def lda(first: Array, second: Array, ridge: float | None) -> tuple[Array, float]:
    """w = Σ⁻¹(μⱼ − μᵢ) and b = −w·μᵢⱼ, with Σ shrunk (Llera et al., equations 2.4 to 2.7).

    With a `ridge`, D is scaled as a regression on the class would scale it, so that members with
    few and with many features can be averaged.
    """
    means = first.mean(axis=0), second.mean(axis=0)
    difference = means[1] - means[0]
    centred = first - means[0], second - means[1]
    rows = np.vstack([part / np.sqrt(2 * len(part)) for part in centred])  # Σ = rowsᵀ·rows
    trials, size = rows.shape
    total = float((rows**2).sum())
    if ridge:
        keep, added = 1.0, ridge * (total + difference @ difference / 4) / trials
    else:
        from sklearn.covariance import ledoit_wolf_shrinkage

        share = ledoit_wolf_shrinkage(np.vstack(centred), assume_centered=True)
        keep, added = 1 - share, share * total / size
    added = max(added, 1e-9 * total / size, 1e-12)
    if size <= trials:
        weights = np.linalg.solve(keep * rows.T @ rows + added * np.eye(size), difference)
    else:  # the same, through the smaller matrix (Woodbury)
        inner = np.linalg.solve(keep * rows @ rows.T + added * np.eye(trials), rows @ difference)
        weights = (difference - keep * rows.T @ inner) / added
    if ridge:
        weights = weights * _RIDGE_SCORE / (2 + weights @ difference / 2)
    return weights, float(-weights @ (means[0] + means[1]) / 2)


def svm(first: Array, second: Array) -> tuple[Array, float]:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.svm import SVC, LinearSVC

    features, signs = _stacked(first, second)
    if len(signs) <= _MANY_TRIALS:
        fitted = SVC(kernel="linear", class_weight="balanced").fit(features, signs)
        return fitted.coef_[0], float(fitted.intercept_[0])
    # liblinear solves the same problem but shrinks the offset too, which centring makes harmless.
    centre = features.mean(axis=0)
    solver = LinearSVC(loss="hinge", class_weight="balanced", tol=0.01, random_state=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        fitted = solver.fit(features - centre, signs)
    return fitted.coef_[0], float(fitted.intercept_[0] - fitted.coef_[0] @ centre)


def blda(first: Array, second: Array) -> tuple[Array, float]:
    """Bayesian LDA: regression on ±1, regularised by the evidence (Llera et al., appendix A.2)."""
    from sklearn.linear_model import BayesianRidge

    features, signs = _stacked(first, second)
    # The evidence is the same in the span of the trials, which is far smaller.
    span = np.linalg.svd(features - features.mean(axis=0), full_matrices=False)[2]
    fitted = BayesianRidge().fit(features @ span.T, signs)
    noise = 1 / fitted.alpha_
    prior = features.var(axis=0).sum() / fitted.lambda_ / len(features)
    weights = span.T @ fitted.coef_ * _PROBIT / np.sqrt(noise + prior)
    return weights, float(-weights @ (first.mean(axis=0) + second.mean(axis=0)) / 2)


def _stacked(first: Array, second: Array) -> tuple[Array, Array]:
    return np.vstack([first, second]), np.repeat([-1, 1], [len(first), len(second)])
