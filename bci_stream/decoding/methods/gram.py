"""The inner products of a training set's feature vectors, kept up as trials come and go.

Tangent-space vectors are far longer than there are trials, so their inner products are nearly all
the work of a fit. With them at hand, a new trial costs one pass over the set.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from bci_stream.arrays import Array

# Vectors are stored in single precision and used in double. This many at a time stay in the cache.
_BLOCK_TRIALS = 16


@dataclass(frozen=True)
class Gram:
    """`vectors` (trials, size), and their Gram matrix `products` (trials, trials)."""

    vectors: Array
    products: Array

    @classmethod
    def of(cls, vectors: Array) -> Self:
        doubles = vectors.astype(np.float64)
        return cls(vectors, doubles @ doubles.T)

    def changed_to(self, vectors: Array, kept: Array) -> Self:
        """The Gram matrix of `vectors`, whose first rows are the rows `kept` of the present ones.

        >>> gram = Gram.of(np.array([[1.0, 0], [0, 2]]))
        >>> gram.changed_to(np.array([[0.0, 2], [1, 1]]), np.array([1])).products.tolist()
        [[4.0, 2.0], [2.0, 2.0]]
        """
        old = len(kept)
        products = np.empty((len(vectors),) * 2)
        products[:old, :old] = self.products[kept][:, kept]
        new = vectors[old:].astype(np.float64)
        for rows, block in _blocks(vectors):
            products[rows, old:] = block @ new.T
        products[old:] = products[:, old:].T
        return type(self)(vectors, products)

    def combinations(self, coefficients: Array) -> Array:
        """`coefficients` (k, trials) times the vectors."""
        total = np.zeros((len(coefficients), self.vectors.shape[1]))
        for rows, block in _blocks(self.vectors):
            total += coefficients[:, rows] @ block
        return total


def _blocks(vectors: Array) -> Iterator[tuple[slice, Array]]:
    for start in range(0, len(vectors), _BLOCK_TRIALS):
        rows = slice(start, start + _BLOCK_TRIALS)
        yield rows, vectors[rows].astype(np.float64)
