"""What the two kinds of CSP share: they are classifiers, and also give their features."""

from typing import Any

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from bci_stream.arrays import Array
from bci_stream.decoding.decoder import Decoder
from bci_stream.engine.learner import decode_epoch
from bci_stream.methods.base import EpochEstimator


class CspEstimator(TransformerMixin, EpochEstimator):  # type: ignore[misc]
    def transform(self, X: Any) -> Array:
        """Features (trials, filters): the log of each filter's share of a trial's variance.

        They are those that `predict` would classify. The estimator stays as it was.
        """
        epochs, learner = self._filtered_as_fitted(X), self._learner(self.adapt)
        rows = []
        for epoch in epochs:
            (member,) = learner.decoder.prepare(epoch, self._model.epoch_hz).members
            rows.append(member.trained.features(member.aligned))
            if learner.decoder.recipe.adapts:
                decode_epoch(learner, epoch)
        return np.array(rows)

    def fit_transform(self, X: Any, y: Any = None) -> Array:
        """Fit, and give the training trials' features under the filters as fitted."""
        epochs = self.fit(X, y)._filtered_as_fitted(X)
        member, rate_hz = self.decoder_.lead, self._model.epoch_hz
        covariances = np.stack([member.estimator.covariances(e, rate_hz) for e in epochs])
        return member.trained.features(covariances)

    @property
    def filters_(self) -> Array:
        """The spatial filters (filters, channels), as fitted."""
        check_is_fitted(self, "classes_")
        return _on_channels(self.decoder_)


def _on_channels(decoder: Decoder) -> Array:
    filters = decoder.lead.trained.features.filters
    assert filters is not None
    on_channels: Array = (decoder.lead.estimator.basis @ filters[0]).T
    return on_channels
