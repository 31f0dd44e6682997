"""A classifier from other people or earlier days, which counts until today's trials outweigh it.

The constants were tuned with all 28 people of docs/accuracy.md in view.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.methods.pairwise import PairwiseClassifier, pair_signs

# A prior with an r² of zero on today's trials weighs as much as this many of those trials.
_LEAST_WORTH_TRIALS = 10
# A few trials can overstate a prior's r². The cap ensures that the prior still fades.
_MOST_R_SQUARED = 0.8
# Ridge LDA regresses each D on targets of ±2, with about this residual variance.
_TARGET, _MISS_VARIANCE = 2.0, 3.0
_MOST_TRUST = 3.0


def blended(
    prior: PairwiseClassifier, own: PairwiseClassifier | None, vectors: Array, labels: Array
) -> PairwiseClassifier:
    """Blend the prior with `own`, which was fitted to these trials or is None if too few."""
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
    """Average several priors, each weighted by its r² on these trials."""
    r_squareds = (
        np.array([_r_squared(*_scores_and_signs(p, vectors, labels)) for p in priors]) + 1e-3
    )
    return weighted_sum(priors, (r_squareds / r_squareds.sum()).tolist())


def silent(like: PairwiseClassifier) -> PairwiseClassifier:
    """An all-zero prior, so that a member without history fades in as the others do."""
    return weighted_sum([like], [0.0])


def weighted_sum(
    classifiers: Sequence[PairwiseClassifier], factors: Sequence[float]
) -> PairwiseClassifier:
    weights = np.tensordot(factors, [classifier.weights for classifier in classifiers], 1)
    offsets = np.tensordot(factors, [classifier.offsets for classifier in classifiers], 1)
    return replace(classifiers[0], weights=weights, offsets=offsets)


def _trust(scores: Array, signs: Array) -> float:
    """The least-squares factor on a prior's scores: 1 without trials, and never negative."""
    agreement = _TARGET * (scores * signs).sum()
    factor = (agreement + _MISS_VARIANCE) / ((scores**2).sum() + _MISS_VARIANCE)
    return float(np.clip(factor, 0, _MOST_TRUST))


def _r_squared(scores: Array, signs: Array) -> float:
    """The squared correlation of a prior's scores with the classes, or 0 if it is negative."""
    spread = np.sqrt((scores**2).sum() * (signs**2).sum()) + 1e-12
    return max(0.0, float((scores * signs).sum() / spread)) ** 2


def _scores_and_signs(
    prior: PairwiseClassifier, vectors: Array, labels: Array
) -> tuple[Array, Array]:
    """Each D (trials, pairs) and its correct sign; 0 in pairs without the trial's class."""
    signs = pair_signs(prior.classes).T[labels]
    return prior.scores(vectors) * np.abs(signs), signs
