"""The decoders as a scikit-learn estimator on epochs."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from bci_stream.arrays import Array
from bci_stream.decoding.calibration import calibrate
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.epochs import Epochs
from bci_stream.decoding.fitting import fit_decoder
from bci_stream.dsp.filterbank import FilterBank
from bci_stream.engine.model import stride
from bci_stream.errors import UserError, listing
from bci_stream.recipe import load_preset

# An epoch has no past, so the filters settle on a mirror image of its start.
_LEAD_IN_S = 0.5


class EpochClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """Any preset, on unfiltered epochs X (trials, channels, samples) at `rate_hz`, in time order.

    `predict_proba` adapts from each trial to the next without labels, as the service does, unless
    `adapt` is false; either way it leaves the estimator as it was. `partial_fit` keeps what it
    learns, with labels or without. `changes` are keys of the preset to change.

    >>> from bci_stream.recordings.simulate import Participant
    >>> simulated = Participant(channels=4, strength=0.7)
    >>> y = simulated.cues(24)
    >>> X = np.stack([simulated.eeg(500, cue).T for cue in y])
    >>> EpochClassifier("csp", rate_hz=250).fit(X[:20], y[:20]).predict(X[20:]).tolist() == y[20:]
    True
    """

    def __init__(
        self,
        preset: str = "default",
        *,
        rate_hz: float | None = None,
        adapt: bool = True,
        changes: Mapping[str, Any] | None = None,
    ) -> None:
        self.preset = preset
        self.rate_hz = rate_hz
        self.adapt = adapt
        self.changes = changes

    def fit(self, X: Any, y: Any) -> Self:
        recipe = load_preset(self.preset, self.changes)
        rate_hz = self.rate_hz or getattr(X, "info", {}).get("sfreq")
        if not rate_hz:
            raise UserError("Give rate_hz, or pass MNE Epochs.")
        self.classes_, labels = np.unique(np.asarray(y), return_inverse=True)
        if len(self.classes_) < 2 or np.bincount(labels).min() < 2 or len(labels) != len(X):
            raise UserError("Give a label for each trial, and two trials of at least two classes.")
        self._recipe, self._rate_hz, self._trials = recipe, float(rate_hz), 0
        self._channels: int | None = None
        signals = self._filtered(X)
        epochs = Epochs(signals, labels, np.zeros(len(labels), int), recipe.bands, self._epoch_hz)
        self.decoder_, _ = calibrate(lambda part: fit_decoder(recipe, part), epochs)
        return self

    def partial_fit(self, X: Any, y: Any = None, classes: Any = None) -> Self:
        """Go on from these trials. The first call, on a new estimator, is `fit`."""
        if not hasattr(self, "decoder_"):
            return self.fit(X, y)
        known = self.classes_.tolist()
        given = [] if y is None else np.asarray(y).tolist()
        if set(given) - set(known) or (y is not None and len(given) != len(X)):
            raise UserError(f"Give a label for each trial, from: {listing(known)}.")
        truths = [known.index(label) for label in given] or [None] * len(X)
        for epoch, truth in zip(self._filtered(X), truths, strict=True):
            _, self.decoder_ = self._step(self.decoder_, epoch, self._trials, truth)
            self._trials += 1
        return self

    def predict_proba(self, X: Any) -> Array:
        check_is_fitted(self, "decoder_")
        decoder, rows = self.decoder_, []
        for trial, epoch in enumerate(self._filtered(X), self._trials):
            if self.adapt:
                probabilities, decoder = self._step(decoder, epoch, trial, None)
            else:
                probabilities = decoder.prepare(epoch, self._epoch_hz).decide(epoch)
            rows.append(probabilities)
        return np.array(rows)

    def predict(self, X: Any) -> Array:
        best = self.predict_proba(X).argmax(axis=1)
        labels: Array = self.classes_[best]
        return labels

    @property
    def _epoch_hz(self) -> float:
        return self._rate_hz / stride(self._rate_hz, self._rate_hz)

    def _step(
        self, decoder: Decoder, epoch: Array, trial: int, truth: int | None
    ) -> tuple[Array, Decoder]:
        if decoder.retraining and decoder.retraining.wait <= 0:
            decoder = decoder.with_classifiers(decoder.learn(decoder.retraining.trials))
        prepared = decoder.prepare(epoch, self._epoch_hz)
        probabilities = prepared.decide(epoch)
        decoder, _ = prepared.adapt(epoch, probabilities, trial, truth)
        return probabilities, decoder if truth is None else decoder.taught(trial, truth)

    def _filtered(self, X: Any) -> Array:
        data = np.asarray(X.get_data() if hasattr(X, "get_data") else X, np.float64)
        if data.ndim != 3 or not data.size or data.shape[1] != (self._channels or data.shape[1]):
            raise UserError(
                f"X is {data.shape}. Give (trials, {self._channels or 'channels'}, samples)."
            )
        if not np.isfinite(data).all() or not np.ptp(data, axis=2).any(axis=1).all():
            raise UserError("X holds NaN, infinity or a flat trial. Drop those trials.")
        if self._channels is None:  # near µV, whatever the unit
            self._channels, self._gain = data.shape[1], 10 / float(data.std(axis=2).mean())
        lead = min(round(_LEAD_IN_S * self._rate_hz), data.shape[2] - 1)
        data = np.pad(data * self._gain, ((0, 0), (0, 0), (lead, 0)), "reflect", reflect_type="odd")
        recipe, step = self._recipe, stride(self._rate_hz, self._rate_hz)
        bank = FilterBank(recipe.bands, self._rate_hz, data.shape[1], recipe.filter_order)
        epochs = []
        for trial in data:
            bank.restart()
            epochs.append(bank(trial.T)[lead::step].swapaxes(0, 1))
        return np.stack(epochs)
