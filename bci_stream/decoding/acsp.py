"""Adaptive CSP (Song and Yoon): an unlabelled trial moves every class's covariance."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.classifiers import pair_signs
from bci_stream.decoding.csp import variances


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
    classes = len(means)
    if kind == "variance":  # equation 7, on variances and not their logarithms
        signs = pair_signs(classes)
        found = variances(covariances, filters).reshape(len(covariances), len(signs), -1)
        half = max(1, found.shape[-1] // 2)
        own = (found[..., :half].sum(-1) @ (signs < 0) + found[..., -half:].sum(-1) @ (signs > 0)).T
        shares: Array = own / own.sum(axis=0)
        return shares
    if kind == "kullback-leibler":  # equations 8 to 10; the determinants of the two ways cancel
        there = np.einsum("cbij,bij->cb", np.linalg.inv(means), covariances)
        back = np.einsum("bij,cbij->cb", np.linalg.inv(covariances), means)
        distances = (there + back) / 2 - covariances.shape[-1]
    else:  # equations 11 and 12
        distances = np.linalg.norm(means - covariances, axis=(-2, -1))
    distances = np.maximum(distances, 1e-12)
    nearness: Array = (1 - distances / distances.sum(axis=0)) / (classes - 1)
    return nearness
