"""Drop training channels and trials of outlying variance, as Llera et al. do."""

import numpy as np

from bci_stream.arrays import Array

_LIMIT = 3.0


def clean(signals: Array, labels: Array) -> tuple[Array, Array]:
    """Masks of the trials and of the channels to keep in `signals` (trials, time, channels)."""
    variances = signals.var(axis=1)
    channels = _ordinary(variances.mean(axis=0))
    trials = _ordinary(variances[:, channels].mean(axis=1))
    for label in np.unique(labels):
        if (trials & (labels == label)).sum() < 2:
            trials |= labels == label
    return trials, channels


def _ordinary(values: Array) -> Array:
    within: Array = np.abs(values - values.mean()) <= _LIMIT * values.std() + 1e-12
    return within
