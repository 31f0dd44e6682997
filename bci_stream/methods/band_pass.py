"""The service's causal band-pass filter, for epochs."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from bci_stream.arrays import Array
from bci_stream.config import validated
from bci_stream.dsp.filterbank import FilterBank
from bci_stream.engine.model import stride
from bci_stream.errors import UserError
from bci_stream.methods.epoch_input import check_epochs, read_epochs
from bci_stream.recipe import Band, Recipe

# An epoch has no earlier samples, so the filters settle on a reflection of its start.
_LEAD_IN_S = 0.5


class BandPass(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """The causal Butterworth band-pass that the service puts before every method.

    It takes epochs (trials, channels, samples) in any unit, or MNE Epochs, and gives an array of
    the same kind. With its defaults, a pipeline that begins with it decides as the presets do.

    Parameters
    ----------
    band
        The lower and upper edge, in Hz.
    rate_hz
        The sampling rate. MNE Epochs bring their own.
    order
        The Butterworth prototype's order. The band-pass has twice as many poles.
    thin
        Keep only every second, third or later sample, down to no less than 125 Hz. Set it to false
        if a later step needs the original rate, or if the band ends over 60 Hz.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(10, 3, 750))
    >>> BandPass((8, 30), rate_hz=250).fit_transform(X).shape
    (10, 3, 375)
    """

    def __init__(
        self,
        band: Band = (8.0, 30.0),
        *,
        rate_hz: float | None = None,
        order: int = 4,
        thin: bool = True,
    ) -> None:
        self.band = band
        self.rate_hz = rate_hz
        self.order = order
        self.thin = thin

    def fit(self, X: Any, y: Any = None) -> Self:
        """Note the rate and the channels. Nothing is learnt from the signal."""
        keys = {"members": [{"bands": [self.band]}], "filter_order": self.order}
        self._recipe = validated(Recipe, keys, "BandPass")
        given = read_epochs(X, None, self.rate_hz)
        self._rate_hz, self.channel_names_ = known_rate(given.rate_hz), given.names
        self.n_features_in_: int = check_epochs(given.data, None).shape[1]
        return self

    def transform(self, X: Any) -> Array:
        """Filter each epoch by itself."""
        check_is_fitted(self, "n_features_in_")
        data = read_epochs(X, self.channel_names_, self._rate_hz).data
        check_epochs(data, self.n_features_in_)
        recipe = self._recipe
        banks = filter_epochs(data, recipe.bands, self._rate_hz, recipe.filter_order, self.thin)
        return banks[:, 0].mT


def known_rate(rate_hz: float | None) -> float:
    if not (rate_hz and 0 < rate_hz < math.inf):
        raise UserError("Give rate_hz, or pass MNE Epochs.")
    return float(rate_hz)


def filter_epochs(
    data: Array, bands: Sequence[Band], rate_hz: float, order: int, thin: bool = True
) -> Array:
    """From (trials, channels, samples) to (trials, bands, time, channels)."""
    lead = min(round(_LEAD_IN_S * rate_hz), data.shape[2] - 1)
    data = np.pad(data, ((0, 0), (0, 0), (lead, 0)), "reflect", reflect_type="odd")
    step = stride(rate_hz, rate_hz) if thin else 1
    bank = FilterBank(bands, rate_hz, data.shape[1], order)
    epochs = []
    for trial in data:
        bank.restart()
        epochs.append(bank(trial.T)[lead::step].swapaxes(0, 1))
    return np.stack(epochs)
