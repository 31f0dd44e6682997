"""Common spatial patterns (Song and Yoon, equations 1 to 4)."""

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.geometry import transform
from bci_stream.decoding.methods.features._log_variance import log_variance_under


def csp(classes: Array, pairs: int) -> Array:
    """For each pair of classes, the filters that favour the first, then the second.

    `classes` is (classes, blocks, d, d) and the result (blocks, d, f).
    With 2·`pairs` dimensions or fewer, every filter is kept.
    """
    first, second = (classes[side] for side in np.triu_indices(len(classes), 1))
    whitener = np.linalg.inv(np.linalg.cholesky(first + second))
    filters = whitener.mT @ np.linalg.eigh(transform(second, whitener))[1]
    if filters.shape[-1] > 2 * pairs:
        filters = np.concatenate([filters[..., :pairs], filters[..., -pairs:]], axis=-1)
    return np.concatenate(list(filters), axis=-1)


METHOD = log_variance_under(lambda means, recipe: csp(means, recipe.filter_pairs))
