"""Scores of a list of trials. A withheld trial counts as wrong."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bci_stream.arrays import Array

_Z_95 = 1.959964
_BINS = 10


def confusion(trials: Sequence[dict[str, Any]], classes: Sequence[str]) -> Array:
    """Rows are the truth. Columns are the label, and last the withheld."""
    counts = np.zeros((len(classes), len(classes) + 1), int)
    for trial in trials:
        column = -1 if trial["label"] is None else classes.index(trial["label"])
        counts[classes.index(trial["truth"]), column] += 1
    return counts


def kappa(counts: Array) -> Array:
    """Cohen's kappa of confusion matrices (..., classes, classes + 1); 0 where it is undefined."""
    shares = counts / counts.sum(axis=(-2, -1), keepdims=True)
    observed = np.einsum("...ii->...", shares[..., :-1])
    expected = (shares.sum(axis=-1) * shares[..., :-1].sum(axis=-2)).sum(axis=-1)
    result: Array = (observed - expected) / np.maximum(1 - expected, 1e-12)
    return result


def wilson(right: int, total: int) -> tuple[float, float]:
    """The 95% interval of a proportion.

    >>> [round(end, 3) for end in wilson(8, 10)]
    [0.49, 0.943]
    """
    centre = right + _Z_95**2 / 2
    spread = _Z_95 * float(np.sqrt(right * (total - right) / total + _Z_95**2 / 4))
    return (centre - spread) / (total + _Z_95**2), (centre + spread) / (total + _Z_95**2)


def reliability(trials: Sequence[dict[str, Any]]) -> Array:
    """(bins, 3) for the tenths of confidence that occur: trials, mean confidence, accuracy."""
    decided = [trial for trial in trials if trial["probabilities"]]
    confidence = np.array([trial["probabilities"][trial["label"]] for trial in decided])
    right = np.array([trial["label"] == trial["truth"] for trial in decided])
    bins = np.minimum(confidence * _BINS, _BINS - 1).astype(int)
    masks = [bins == b for b in np.unique(bins)]
    return np.array([(m.sum(), confidence[m].mean(), right[m].mean()) for m in masks]).reshape(
        -1, 3
    )


def calibration_error(trials: Sequence[dict[str, Any]]) -> float | None:
    """The expected calibration error of the decided trials."""
    count, confidence, accuracy = reliability(trials).T
    return float(count @ np.abs(confidence - accuracy) / count.sum()) if count.size else None


def summarise(trials: Sequence[dict[str, Any]], classes: Sequence[str]) -> dict[str, Any]:
    counts = confusion(trials, classes)
    result: dict[str, Any] = dict.fromkeys(
        ("accuracy", "accuracy_interval", "kappa", "kappa_interval", "calibration_error")
    )
    if total := len(trials):
        right = int(counts.trace())
        resampled = np.random.default_rng(0).multinomial(total, counts.ravel() / total, 2000)
        kappas = kappa(resampled.reshape(-1, *counts.shape))
        result = {
            "accuracy": right / total,
            "accuracy_interval": wilson(right, total),
            "kappa": float(kappa(counts)),
            "kappa_interval": np.percentile(kappas, [2.5, 97.5]).tolist(),
            "calibration_error": calibration_error(trials),
        }
    return result | {"withheld": int(counts[:, -1].sum()), "confusion": counts.tolist()}
