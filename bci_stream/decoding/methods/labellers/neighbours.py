"""Probabilistic weighted k-nearest neighbours (Raza and Rathee, equations 1.6 to 1.10)."""

from itertools import product

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.methods.labellers import Candidates, LabellerMethod
from bci_stream.recipe import Recipe

_NEIGHBOURS = (3, 5, 9, 15, 25)
_WIDTHS = (0.5, 1.0, 2.0)


def confidences(distances: Array, labels: Array, k: int, sigma: float) -> Array:
    """Each class's share (queries, classes) of the RBF weights of the k nearest trials."""
    nearest = np.argsort(distances, axis=1)[:, :k]
    squared = np.take_along_axis(distances, nearest, axis=1) ** 2
    weights = np.exp(-(squared - squared[:, :1]) / (2 * sigma**2))
    votes = np.einsum("qk,qkc->qc", weights, np.eye(int(labels.max()) + 1)[labels[nearest]])
    shares: Array = votes / votes.sum(axis=1, keepdims=True)
    return shares


def label_by_neighbours(known: Array, labels: Array, queries: Array) -> Array:
    """`confidences` for `queries`, with the k and σ that best predict each known trial's class."""
    from scipy.spatial.distance import cdist

    distances = cdist(known, known)
    np.fill_diagonal(distances, np.inf)
    spacing = max(float(np.median(distances.min(axis=1))), 1e-9)
    truth = np.eye(int(labels.max()) + 1)[labels]
    k, sigma = min(
        product(_NEIGHBOURS, (width * spacing for width in _WIDTHS)),
        key=lambda choice: float(((confidences(distances, labels, *choice) - truth) ** 2).sum()),
    )
    return confidences(cdist(queries, known), labels, k, sigma)


def label(trials: Candidates, recipe: Recipe) -> Array:
    trained = trials.trained
    known, queries = trained.vectors(trained.trials), trained.vectors(trials.summaries)
    beliefs = label_by_neighbours(known, trained.labels, queries)
    return trials.labelled_by(beliefs, recipe.label_confidence)


METHOD = LabellerMethod(label)
