"""Features of aligned covariances (..., blocks, d, d), as flat vectors.

`linearise` lets a decision be finished cheaply. Given the classifier's `weights` (pairs, features)
it returns *values* (blocks, k) that are linear in the covariance, exactly or to first order, and
their gradients (blocks, k, d, d). `read` turns such values into weights · features.
"""

from dataclasses import dataclass

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.csp import variances
from bci_stream.decoding.geometry import log_projection, logm, unvectorise, vectorise


@dataclass(frozen=True)
class LogVariance:
    """The log variance under each of `filters` (blocks, d, f) (Song and Yoon, equation 5)."""

    filters: Array
    relative: bool

    def __call__(self, covariances: Array) -> Array:
        return self._logs(variances(covariances, self.filters))

    def linearise(self, covariances: Array, weights: Array) -> tuple[Array, Array]:
        gradients = np.einsum("bif,bjf->bfij", self.filters, self.filters)
        return variances(covariances, self.filters), gradients

    def read(self, values: Array, weights: Array) -> Array:
        scores: Array = weights @ self._logs(values)
        return scores

    def _logs(self, values: Array) -> Array:
        if self.relative and values.shape[-1] > 1:
            values = values / values.sum(axis=-1, keepdims=True)
        logs: Array = np.log(values)
        return logs.reshape(*values.shape[:-2], -1)


@dataclass(frozen=True)
class Tangent:
    """The tangent space at the identity, where alignment puts the mean (Llera et al., 2.3)."""

    def __call__(self, covariances: Array) -> Array:
        return vectorise(logm(covariances)).reshape(*covariances.shape[:-3], -1)

    def linearise(self, covariances: Array, weights: Array) -> tuple[Array, Array]:
        by_block = weights.reshape(len(weights), len(covariances), -1).swapaxes(0, 1)
        return log_projection(covariances, unvectorise(by_block, covariances.shape[-1]))

    def read(self, values: Array, weights: Array) -> Array:
        scores: Array = values.sum(axis=0)
        return scores


Features = LogVariance | Tangent
