"""Adaptive CSP (Song and Yoon): an unlabelled trial moves every class's covariance."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.methods.features._log_variance import variances
from bci_stream.decoding.methods.pairwise import pair_signs


@dataclass(frozen=True)
class ClassCovariances:
    """`means` is (classes, blocks, d, d), and `trials` (classes) counts what each is a mean of."""

    means: Array
    trials: Array

    def moved(self, covariances: Array, shares: Array, most_trials: int) -> Self:
        """Equation 6, for `shares` φ (classes, blocks). As printed, its weights sum to under 1."""
        counted = np.sign(shares)[..., None, None]
        n = self.trials[:, None, None, None]
        means = (shares[..., None, None] * covariances + n * self.means) / (n + counted)
        trials = np.minimum(self.trials + shares.any(axis=1), np.maximum(self.trials, most_trials))
        return type(self)(means, trials)


def similarity(kind: str, covariances: Array, means: Array, filters: Array) -> Array:
    """φ (classes, blocks): how much a trial resembles each class. It sums to one over classes."""
    return _SIMILARITIES[kind](covariances, means, filters)


def _by_variance(covariances: Array, means: Array, filters: Array) -> Array:
    """Equation 7, on variances and not their logarithms."""
    signs = pair_signs(len(means))
    by_pair = variances(covariances, filters).reshape(len(covariances), len(signs), -1)
    half = max(1, by_pair.shape[-1] // 2)
    as_first = by_pair[..., :half].sum(-1) @ (signs < 0)
    as_second = by_pair[..., -half:].sum(-1) @ (signs > 0)
    own = (as_first + as_second).T
    shares: Array = own / own.sum(axis=0)
    return shares


def _by_kullback_leibler(covariances: Array, means: Array, filters: Array) -> Array:
    """Equations 8 to 10. The determinants of the two directions cancel."""
    there = np.einsum("cbij,bij->cb", np.linalg.inv(means), covariances)
    back = np.einsum("bij,cbij->cb", np.linalg.inv(covariances), means)
    return _nearness((there + back) / 2 - covariances.shape[-1])


def _by_frobenius(covariances: Array, means: Array, filters: Array) -> Array:
    """Equations 11 and 12."""
    return _nearness(np.linalg.norm(means - covariances, axis=(-2, -1)))


def _nearness(distances: Array) -> Array:
    distances = np.maximum(distances, 1e-12)
    nearness: Array = (1 - distances / distances.sum(axis=0)) / (len(distances) - 1)
    return nearness


_SIMILARITIES = {
    "variance": _by_variance,
    "kullback-leibler": _by_kullback_leibler,
    "frobenius": _by_frobenius,
}
