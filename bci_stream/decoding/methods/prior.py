"""A classifier from other people or earlier days, which counts until today's trials outweigh it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.methods.pairwise import PairwiseClassifier, pair_signs

# A prior that has proved nothing counts as so many of the person's own trials.
_LEAST_WORTH_TRIALS = 10
# A few trials can flatter a prior, which must still fade in the end.
_MOST_R_SQUARED = 0.8
# A ridge LDA aims each D at ±2, and misses by about this variance.
_TARGET, _MISS_VARIANCE = 2.0, 3.0
_MOST_TRUST = 3.0


def blended(
    prior: PairwiseClassifier, own: PairwiseClassifier | None, vectors: Array, labels: Array
) -> PairwiseClassifier:
    """`own` was fitted to these trials, and is None while they are too few for that."""
    if own is None:
        return prior
    scores, signs = _scores_and_signs(prior, vectors, labels)
    r_squared = min(_r_squared(scores, signs), _MOST_R_SQUARED)
    worth_trials = _LEAST_WORTH_TRIALS / (1 - r_squared) ** 2
    share = worth_trials / (worth_trials + len(labels))
    return weighted_sum([own, prior], [1 - share, share * _trust(scores, signs)])


def combined(
    priors: Sequence[PairwiseClassifier], vectors: Array, labels: Array
) -> PairwiseClassifier:
    """One prior from several, each by how well it does on these trials."""
    r_squareds = (
        np.array([_r_squared(*_scores_and_signs(p, vectors, labels)) for p in priors]) + 1e-3
    )
    return weighted_sum(priors, (r_squareds / r_squareds.sum()).tolist())


def silent(like: PairwiseClassifier) -> PairwiseClassifier:
    """For a member that history says nothing about, so that it fades in as the others do."""
    return weighted_sum([like], [0.0])


def weighted_sum(
    classifiers: Sequence[PairwiseClassifier], factors: Sequence[float]
) -> PairwiseClassifier:
    weights = np.tensordot(factors, [classifier.weights for classifier in classifiers], 1)
    offsets = np.tensordot(factors, [classifier.offsets for classifier in classifiers], 1)
    return replace(classifiers[0], weights=weights, offsets=offsets)


def _trust(scores: Array, signs: Array) -> float:
    """The factor on its scores that fits these trials best. It starts at 1, and is 0 at worst."""
    agreement = _TARGET * (scores * signs).sum()
    factor = (agreement + _MISS_VARIANCE) / ((scores**2).sum() + _MISS_VARIANCE)
    return float(np.clip(factor, 0, _MOST_TRUST))


def _r_squared(scores: Array, signs: Array) -> float:
    """The squared correlation of its scores with the classes, or 0 if they run against them."""
    spread = np.sqrt((scores**2).sum() * (signs**2).sum()) + 1e-12
    return max(0.0, float((scores * signs).sum() / spread)) ** 2


def _scores_and_signs(
    prior: PairwiseClassifier, vectors: Array, labels: Array
) -> tuple[Array, Array]:
    """Each D (trials, pairs) and its right sign. Both are 0 for a pair without that class."""
    signs = pair_signs(prior.classes).T[labels]
    return prior.scores(vectors) * np.abs(signs), signs
