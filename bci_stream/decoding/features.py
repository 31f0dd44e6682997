"""Features of aligned covariances (..., blocks, d, d), as flat vectors."""

from dataclasses import dataclass

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.csp import variances
from bci_stream.decoding.geometry import logm, vectorise


@dataclass(frozen=True)
class LogVariance:
    """The log variance under each of `filters` (blocks, d, f) (Song and Yoon, equation 5)."""

    filters: Array
    relative: bool

    @property
    def divides(self) -> bool:
        return self.relative and self.filters.shape[-1] > 1

    def __call__(self, covariances: Array) -> Array:
        values = variances(covariances, self.filters)
        if self.divides:
            values = values / values.sum(axis=-1, keepdims=True)
        logs: Array = np.log(values)
        return logs.reshape(*values.shape[:-2], -1)


@dataclass(frozen=True)
class Tangent:
    """The tangent space at the identity, where alignment puts the mean (Llera et al., 2.3)."""

    def __call__(self, covariances: Array) -> Array:
        return vectorise(logm(covariances)).reshape(*covariances.shape[:-3], -1)


Features = LogVariance | Tangent
