"""Scores of a list of trials. A withheld trial, one without a decision, counts as an error."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bci_stream.arrays import Array

_Z_95 = 1.959964
_BINS = 10


def confusion(trials: Sequence[dict[str, Any]], classes: Sequence[str]) -> Array:
    """Rows are true classes and columns are decisions. The last column counts withheld trials."""
    counts = np.zeros((len(classes), len(classes) + 1), int)
    for trial in trials:
        column = -1 if trial["label"] is None else classes.index(trial["label"])
        counts[classes.index(trial["truth"]), column] += 1
    return counts


def kappa(accuracy: float, counts: Array) -> float:
    """Cohen's kappa for an accuracy, with the chance agreement of a confusion matrix."""
    expected = counts.sum(axis=1) @ counts[:, :-1].sum(axis=0) / counts.sum() ** 2
    return float((accuracy - expected) / (1 - expected)) if expected < 1 else 0.0


def wilson(right: int, total: int) -> tuple[float, float]:
    """The 95% Wilson score interval of a proportion.

    >>> [round(end, 3) for end in wilson(8, 10)]
    [0.49, 0.943]
    """
    centre = right + _Z_95**2 / 2
    spread = _Z_95 * float(np.sqrt(right * (total - right) / total + _Z_95**2 / 4))
    return (centre - spread) / (total + _Z_95**2), (centre + spread) / (total + _Z_95**2)


def reliability(trials: Sequence[dict[str, Any]]) -> Array:
    """The reliability diagram (bins, 3): trials, mean confidence and accuracy in each bin.

    The bins are tenths of confidence, and empty ones are left out.
    """
    decided = [trial for trial in trials if trial["probabilities"]]
    confidence = np.array([trial["probabilities"][trial["label"]] for trial in decided])
    right = np.array([trial["label"] == trial["truth"] for trial in decided])
    bins = np.minimum(confidence * _BINS, _BINS - 1).astype(int)
    masks = [bins == b for b in np.unique(bins)]
    rows = [(mask.sum(), confidence[mask].mean(), right[mask].mean()) for mask in masks]
    return np.array(rows).reshape(-1, 3)


def calibration_error(trials: Sequence[dict[str, Any]]) -> float | None:
    """The expected calibration error of the decided trials."""
    count, confidence, accuracy = reliability(trials).T
    return float(count @ np.abs(confidence - accuracy) / count.sum()) if count.size else None


def summarise(trials: Sequence[dict[str, Any]], classes: Sequence[str]) -> dict[str, Any]:
    counts = confusion(trials, classes)
    result: dict[str, Any] = dict.fromkeys(
        ("accuracy", "accuracy_interval", "kappa", "kappa_interval", "calibration_error")
    )
    total = len(trials)
    if total:
        right = int(counts.trace())
        result = {
            "accuracy": right / total,
            "accuracy_interval": wilson(right, total),
            "kappa": kappa(right / total, counts),
            "kappa_interval": [kappa(end, counts) for end in wilson(right, total)],
            "calibration_error": calibration_error(trials),
        }
    times_s = [trial["decided_s"] for trial in trials if trial.get("decided_s") is not None]
    result["mean_decided_s"] = float(np.mean(times_s)) if times_s else None
    return result | {"withheld": int(counts[:, -1].sum()), "confusion": counts.tolist()}
