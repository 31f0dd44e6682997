"""Labelled epochs, as a decoder is fitted to them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.covariances import CovarianceEstimator
from bci_stream.recipe import Band

# Epochs are taken in batches that fit the processor's cache. One by one, the many short calls
# would keep threads waiting for the interpreter's lock.
_BATCH_BYTES = 2**21


@dataclass(frozen=True)
class Epochs:
    """Filtered `signals` (trials, bands, time, channels) in time order; `groups` numbers files."""

    signals: Array
    labels: Array
    groups: Array
    bands: tuple[Band, ...]
    rate_hz: float
    # Self-paced only: the rest class. Classes are not evenly mixed, so it alone sets the centre.
    rest: int | None = None
    # The rest class, if it is learnt from the pauses. A running decoder sees only cued windows.
    pause_label: int | None = None
    # A fold's decoder only scores the trials after it, so its fit may be rougher.
    is_fold: bool = False

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, which: slice | Array) -> Self:
        return replace(
            self, signals=self.signals[which], labels=self.labels[which], groups=self.groups[which]
        )

    @property
    def cued(self) -> Array:
        """A mask of the epochs that follow a cue, as opposed to those cut from pauses."""
        return np.asarray(self.labels != self.pause_label)

    def covariances_for(self, estimator: CovarianceEstimator) -> Array:
        size = max(1, _BATCH_BYTES // self.signals[0].nbytes)
        batches = np.split(self.signals, range(size, len(self), size))
        return np.concatenate([estimator.covariances(own, self.rate_hz) for own in batches])

    def class_covariances(self) -> Array:
        """(classes, bands, channels, channels), in µV²."""
        sums = np.zeros((self.labels.max() + 1, len(self.bands), *self.signals.shape[-1:] * 2))
        for epoch, label in zip(self.signals, self.labels, strict=True):
            sums[label] += epoch.mT.astype(np.float64) @ epoch / epoch.shape[1]
        means: Array = sums / np.bincount(self.labels)[:, None, None, None]
        return means
