"""Spatial filters for all classes at once."""

from itertools import combinations

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.geometry import power, transform
from bci_stream.decoding.methods.features._log_variance import log_variance_under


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


METHOD = log_variance_under(lambda means, recipe: multiclass_csp(means, 2 * recipe.filter_pairs))
