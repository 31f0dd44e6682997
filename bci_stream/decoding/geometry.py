"""The geometry of covariance matrices. Every function takes stacks: (..., d, d)."""

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from bci_stream.arrays import Array


def eigh(matrices: Array) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors, which must not be written to.

    Recentring, the features and like members all ask for those of the same trial, and they are
    most of a trial's cost. So the results for the latest single trials are remembered.
    """
    if matrices.ndim > 3:
        return np.linalg.eigh(matrices)
    return _remembered_eigh(matrices.tobytes(), matrices.shape, matrices.dtype.str)


@lru_cache(maxsize=32)
def _remembered_eigh(data: bytes, shape: tuple[int, ...], dtype: str) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(np.frombuffer(data, dtype).reshape(shape))
    values.flags.writeable = vectors.flags.writeable = False
    return values, vectors


def compose(values: Array, vectors: Array) -> Array:
    """The symmetric matrices with these eigenvalues and eigenvectors."""
    result: Array = (vectors * values[..., None, :]) @ vectors.mT
    return result


def spectral(matrices: Array, function: Callable[[Array], Array]) -> Array:
    """Apply `function` to the eigenvalues of symmetric matrices."""
    values, vectors = eigh(matrices)
    return compose(function(values), vectors)


def logm(matrices: Array) -> Array:
    return spectral(matrices, np.log)


def power(matrices: Array, exponent: float) -> Array:
    """
    >>> power(np.diag([4.0, 16.0]), -0.5).diagonal().tolist()
    [0.5, 0.25]
    """
    return spectral(matrices, lambda values: values**exponent)


def transform(matrices: Array, by: Array) -> Array:
    """The covariance of a signal after it is multiplied by `by`."""
    result: Array = by @ matrices @ by.mT
    return result


def mean_variance(matrices: Array) -> Array:
    """The trace over the dimension, shaped to broadcast against `matrices`."""
    traces: Array = np.einsum("...ii->...", matrices)
    return traces[..., None, None] / int(matrices.shape[-1])


def shrink(matrices: Array, share: float) -> Array:
    """(1 − γ)·C + γ·tr(C)/d·I. The map is its own adjoint."""
    return (1 - share) * matrices + share * mean_variance(matrices) * np.eye(matrices.shape[-1])


def step_along(whitener: Array, values: Array, vectors: Array) -> Array:
    """The whitener of the point that a tangent reaches from the point that `whitener` whitens.

    The tangent is given by its eigenvalues and eigenvectors, which callers mostly have already.
    """
    return power(transform(compose(np.exp(-values), vectors), whitener.mT), 0.5)


def mean_whitener(matrices: Array, weights: Array, iterations: int = 3) -> Array:
    """M^(−1/2), where M is the Riemannian mean over the first axis; `weights` sum to one."""
    scales = mean_variance(matrices)
    size = np.exp(np.tensordot(weights, np.log(scales), 1))
    whitener = power(size * np.tensordot(weights, matrices / scales, 1), -0.5)
    for _ in range(iterations):
        tangent = np.tensordot(weights, logm(transform(matrices, whitener)), 1)
        whitener = step_along(whitener, *np.linalg.eigh(tangent))
    return whitener


@cache
def _triangle(d: int) -> tuple[Array, Array, Array]:
    rows, columns = np.triu_indices(d)
    return rows, columns, np.where(rows == columns, 1.0, np.sqrt(2))


def vectorise(symmetric: Array) -> Array:
    """The upper triangle, weighted to keep inner products (Llera et al., equation 2.3)."""
    rows, columns, weights = _triangle(symmetric.shape[-1])
    return symmetric[..., rows, columns] * weights


def unvectorise(vectors: Array, d: int) -> Array:
    rows, columns, weights = _triangle(d)
    symmetric = np.empty((*vectors.shape[:-1], d, d))
    symmetric[..., rows, columns] = symmetric[..., columns, rows] = vectors / weights
    return symmetric


def log_projection(matrices: Array, directions: Array, damping: float = 0.0) -> tuple[Array, Array]:
    """⟨direction, log C⟩ and its gradient in C, by the Daleckii-Krein formula.

    `matrices` is (blocks, d, d) and `directions` (blocks, k, d, d); the values are (blocks, k).
    The gradient is taken at C + `damping`·I.
    """
    values, vectors = eigh(matrices)
    vectors = vectors[:, None]
    rotated = vectors.mT @ directions @ vectors
    logs = np.log(values)
    projections = np.einsum("bkii,bi->bk", rotated, logs)
    values = values + damping
    logs = np.log(values)
    gaps = values[:, :, None] - values[:, None, :]
    sums = values[:, :, None] + values[:, None, :]
    apart = np.abs(gaps) > 1e-6 * sums
    slopes = np.divide(logs[:, :, None] - logs[:, None, :], gaps, out=2 / sums, where=apart)
    return projections, transform(rotated * slopes[:, None], vectors)
