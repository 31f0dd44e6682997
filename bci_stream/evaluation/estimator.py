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
from bci_stream.evaluation.epoch_input import read_epochs
from bci_stream.preset import load_preset

# An epoch has no earlier samples, so the filters settle on a reflection of its start.
_LEAD_IN_S = 0.5


class EpochClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """Any preset, on unfiltered epochs X (trials, channels, samples) at `rate_hz`, in time order.

    X may also be MNE Epochs. Their good EEG channels are fitted on, and found again by name.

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

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        return tags

    def fit(self, X: Any, y: Any) -> Self:
        recipe = load_preset(self.preset, self.changes)
        if recipe.networks:
            raise UserError("EpochClassifier takes no preset with networks. Use train for those.")
        given = read_epochs(X, None, self.rate_hz)
        if not given.rate_hz:
            raise UserError("Give rate_hz, or pass MNE Epochs.")
        _check(given.data, None)
        classes, labels = np.unique(np.asarray(y), return_inverse=True)
        if len(classes) < 2 or np.bincount(labels).min() < 2 or len(labels) != len(given.data):
            raise UserError("Give a label for each trial, and two trials of at least two classes.")
        self.classes_ = classes
        self.channel_names_ = given.names
        self.n_features_in_: int = given.data.shape[1]
        self._recipe, self._rate_hz, self._trials = recipe, float(given.rate_hz), 0
        self._gain = 10 / float(given.data.std(axis=2).mean())  # near µV, whatever the unit
        signals = self._filtered(given.data)
        epochs = Epochs(signals, labels, np.zeros(len(labels), int), recipe.bands, self._epoch_hz)
        self.decoder_, _ = calibrate(lambda part: fit_decoder(recipe, part), epochs)
        return self

    def partial_fit(self, X: Any, y: Any = None, classes: Any = None) -> Self:
        """Adapt to these trials. The first call is `fit`, and needs trials of all `classes`."""
        fitted = hasattr(self, "decoder_")
        given = [] if y is None else np.asarray(y).tolist()
        known = self.classes_.tolist() if fitted else sorted(set(given))
        if classes is not None and set(np.asarray(classes).tolist()) != set(known):
            raise UserError(
                f"classes is {listing(classes)}, but the first trials hold {listing(known)}. "
                "Start with two trials or more of every class."
            )
        if not fitted:
            return self.fit(X, given)
        data = self._as_fitted(X)
        if set(given) - set(known) or (y is not None and len(given) != len(data)):
            raise UserError(f"Give a label for each trial, from: {listing(known)}.")
        truths = [known.index(label) for label in given] or [None] * len(data)
        for epoch, truth in zip(self._filtered(data), truths, strict=True):
            _, self.decoder_ = self._step(self.decoder_, epoch, self._trials, truth)
            self._trials += 1
        return self

    def predict_proba(self, X: Any) -> Array:
        check_is_fitted(self, "decoder_")
        decoder, rows = self.decoder_, []
        for trial, epoch in enumerate(self._filtered(self._as_fitted(X)), self._trials):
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
            decoder = decoder.retrained(decoder.learn(decoder.retraining.trials))
        prepared = decoder.prepare(epoch, self._epoch_hz)
        probabilities = prepared.decide(epoch)
        decoder, _ = prepared.adapt(epoch, probabilities, trial, truth)
        if truth is not None:
            return probabilities, decoder.taught(trial, truth)
        each_trial = decoder.recipe.retrain == "each-trial"
        return probabilities, decoder.self_taught() if each_trial else decoder

    def _as_fitted(self, X: Any) -> Array:
        data = read_epochs(X, self.channel_names_, self._rate_hz).data
        _check(data, self.n_features_in_)
        return data

    def _filtered(self, data: Array) -> Array:
        lead = min(round(_LEAD_IN_S * self._rate_hz), data.shape[2] - 1)
        data = np.pad(data * self._gain, ((0, 0), (0, 0), (lead, 0)), "reflect", reflect_type="odd")
        recipe, step = self._recipe, stride(self._rate_hz, self._rate_hz)
        bank = FilterBank(recipe.bands, self._rate_hz, data.shape[1], recipe.filter_order)
        epochs = []
        for trial in data:
            bank.restart()
            epochs.append(bank(trial.T)[lead::step].swapaxes(0, 1))
        return np.stack(epochs)


def _check(data: Array, channels: int | None) -> None:
    if data.ndim != 3 or not data.size or channels not in (None, data.shape[1]):
        raise UserError(f"X is {data.shape}. Give (trials, {channels or 'channels'}, samples).")
    if not np.isfinite(data).all() or not np.ptp(data, axis=2).any(axis=1).all():
        raise UserError("X holds NaN, infinity or a flat trial. Drop those trials.")
