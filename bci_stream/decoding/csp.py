"""Common spatial patterns. Covariances are (classes, blocks, d, d), and filters (blocks, d, f)."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.geometry import power, shrink, transform


def class_means(covariances: Array, labels: Array) -> Array:
    classes = range(int(labels.max()) + 1)
    return np.stack([covariances[labels == c].mean(axis=0, dtype=np.float64) for c in classes])


def csp(classes: Array, pairs: int) -> Array:
    """For each pair of classes, the filters that favour the first, then the second.

    With 2·`pairs` dimensions or fewer, every filter is kept.
    """
    first, second = (classes[side] for side in np.triu_indices(len(classes), 1))
    whitener = power(first + second, -0.5)
    filters = whitener @ np.linalg.eigh(transform(second, whitener))[1]
    if filters.shape[-1] > 2 * pairs:
        filters = np.concatenate([filters[..., :pairs], filters[..., -pairs:]], axis=-1)
    return np.concatenate(list(filters), axis=-1)


def variances(covariances: Array, filters: Array) -> Array:
    """(..., blocks, f)."""
    result: Array = np.einsum("...bdf,bdf->...bf", covariances @ filters, filters)
    return result


def multiclass_csp(classes: Array, count: int) -> Array:
    """Joint diagonalisation, ranked by information about the class (Grosse-Wentrup and Buss)."""
    chosen = []
    for block in classes.swapaxes(0, 1):
        whitener = power(block.mean(axis=0), -0.5)
        filters = whitener @ _joint_rotation(transform(block, whitener))
        spread = np.einsum("df,cde,ef->cf", filters, block, filters)
        information = -np.log(spread).mean(0) / 2 - 3 / 16 * ((spread**2 - 1).mean(0)) ** 2
        chosen.append(filters[:, np.argsort(-information)[:count]])
    return np.stack(chosen)


def _joint_rotation(matrices: Array, sweeps: int = 30) -> Array:
    """The rotation that makes `matrices` most nearly diagonal, by Jacobi's method."""
    rotation: Array = np.linalg.eigh(matrices[0])[1]
    matrices = transform(matrices, rotation.T)
    for _ in range(sweeps):
        largest = 0.0
        for p, q in combinations(range(len(rotation)), 2):
            on, off = matrices[:, p, p] - matrices[:, q, q], 2 * matrices[:, p, q]
            angle = np.arctan2(2 * on @ off, on @ on - off @ off) / 4
            largest = max(largest, abs(angle))
            turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
            rotation[:, [p, q]] = rotation[:, [p, q]] @ turn
            matrices[:, :, [p, q]] = matrices[:, :, [p, q]] @ turn
            matrices[:, [p, q]] = turn.T @ matrices[:, [p, q]]
        if largest < 1e-4:
            break
    return rotation


@dataclass(frozen=True)
class GenericCovariances:
    """RCSP (Alhakeem and Ali): class covariances of other sessions, and how far to trust them."""

    covariances: Array
    trials: Array
    beta: float
    gamma: float

    def blend(self, classes: Array, trials: Array) -> Array:
        own = ((1 - self.beta) * trials)[:, None, None, None]
        other = (self.beta * self.trials)[:, None, None, None]
        return shrink((own * classes + other * self.covariances) / (own + other), self.gamma)
