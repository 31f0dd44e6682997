"""What the estimators on epochs share: they train as `train` does, and decide in the engine."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.epochs import Epochs
from bci_stream.engine.learner import Learner, decode_epoch
from bci_stream.engine.model import Task, stride
from bci_stream.engine.updates import Workers
from bci_stream.errors import UserError, listing
from bci_stream.methods.epoch_input import check_epochs, encode_labels, read_epochs
from bci_stream.recipe import Recipe
from bci_stream.sources.montage import Montage
from bci_stream.training.epoching.prepare import Calibration
from bci_stream.training.train import Plan, train_on_epochs

# Earlier sessions, each as (X, y).
History = Sequence[tuple[Any, Any]]
# Epochs are scaled to this size, which is that of EEG in µV, whatever their unit.
_USUAL_UV = 10.0
# The papers' methods need no rate once the epochs are filtered, so any will do.
_ANY_RATE_HZ = 125.0


class EpochEstimator(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """A subclass gives the recipe, and says how its input becomes filtered epochs."""

    adapt: bool = True
    history: History | None = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        return tags

    def fit(self, X: Any, y: Any) -> Self:
        """Train on the trials X, in time order, with a label in y for each."""
        recipe = self._recipe().model_copy(update={"looks": 0})
        given = read_epochs(X, None, self._given_rate_hz())
        self._rate_hz, self.channel_names_ = given.rate_hz, given.names
        data = self._as_signals(check_epochs(given.data, None))
        classes, labels = encode_labels(y, len(data))
        self.n_features_in_: int = data.shape[1]
        self._gain = _USUAL_UV / float(data.std(axis=2).mean())
        today = self._epochs(recipe, [data], [labels])
        calibration = _calibration(recipe, today, len(classes), self._model_rate_hz)
        earlier = self._earlier(recipe, classes, data.shape[2])
        model = train_on_epochs(calibration, earlier, Plan(), Settings()).model
        # Each call goes on from the last, and so must not begin a new sitting.
        self._model = replace(model, mid_sitting=True)
        self.classes_ = classes
        self.decoder_: Decoder = model.decoder
        return self

    def partial_fit(self, X: Any, y: Any = None, classes: Any = None) -> Self:
        """Adapt to these trials, with labels or without, and keep what was learnt.

        The first call is `fit`, and needs two trials of each of the `classes`.
        """
        fitted = hasattr(self, "classes_")
        given = [] if y is None else np.asarray(y).tolist()
        known = self.classes_.tolist() if fitted else sorted(set(given))
        if classes is not None and set(np.asarray(classes).tolist()) != set(known):
            raise UserError(
                f"classes is {listing(classes)}, but the first trials hold {listing(known)}. "
                "Start with two trials or more of every class."
            )
        if not fitted:
            return self.fit(X, given)
        self._learn(X, y)
        return self

    def predict_proba(self, X: Any) -> Array:
        """Probabilities (trials, classes), in the order of `classes_`.

        An adaptive method adapts from each trial to the next, without labels. It does so on a
        copy, so the estimator stays as it was.
        """
        epochs, learner = self._filtered_as_fitted(X), self._learner(self.adapt)
        return np.array([decode_epoch(learner, epoch) for epoch in epochs])

    def predict(self, X: Any) -> Array:
        """The likeliest class of each trial, by `predict_proba`."""
        best = self.predict_proba(X).argmax(axis=1)
        labels: Array = self.classes_[best]
        return labels

    def _recipe(self) -> Recipe:
        raise NotImplementedError

    def _given_rate_hz(self) -> float | None:
        return None

    @property
    def _model_rate_hz(self) -> float:
        return _ANY_RATE_HZ

    def _as_signals(self, data: Array) -> Array:
        """Covariance matrices become the shortest signals that have those covariances."""
        size = data.shape[1]
        if size != data.shape[2] or not np.allclose(data, data.mT, atol=1e-6 * np.abs(data).max()):
            return data
        values, vectors = np.linalg.eigh(data)
        roots = vectors * np.sqrt(size * values.clip(0))[:, None]
        return np.concatenate([roots, -roots], axis=2)  # both signs, for a mean of zero

    def _filtered(self, recipe: Recipe, data: Array) -> Array:
        """From (trials, channels, samples) to (trials, bands, time, channels)."""
        return data.mT[:, None]

    def _learn(self, X: Any, y: Any) -> None:
        epochs, learner = self._filtered_as_fitted(X), self._learner(adapt=True)
        truths = [None] * len(epochs)
        if y is not None:
            truths = encode_labels(y, len(epochs), self.classes_)[1].tolist()
        for epoch, truth in zip(epochs, truths, strict=True):
            decode_epoch(learner, epoch, truth)
        self.decoder_ = learner.decoder

    def _learner(self, adapt: bool) -> Learner:
        model = replace(self._model, decoder=self.decoder_)
        return Learner(model, Settings(adapt=bool(adapt)), Workers(), model)

    def _as_fitted(self, X: Any) -> Array:
        data = read_epochs(X, self.channel_names_, self._rate_hz).data
        return self._as_signals(check_epochs(data, self.n_features_in_))

    def _filtered_as_fitted(self, X: Any) -> Array:
        check_is_fitted(self, "classes_")
        return self._filtered(self.decoder_.recipe, self._as_fitted(X) * self._gain)

    def _epochs(self, recipe: Recipe, sessions: list[Array], labels: list[Array]) -> Epochs:
        signals = self._filtered(recipe, np.concatenate(sessions) * self._gain)
        groups = np.repeat(np.arange(len(sessions)), [len(data) for data in sessions])
        rate_hz = self._model_rate_hz / stride(self._model_rate_hz, self._model_rate_hz)
        return Epochs(signals, np.concatenate(labels), groups, recipe.bands, rate_hz)

    def _earlier(self, recipe: Recipe, classes: Array, samples: int) -> Epochs | None:
        if self.history is None or not len(self.history):
            return None
        if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in self.history):
            raise UserError("history is a list of sessions. Give each as a pair: [(X, y), ...].")
        try:
            sessions = [self._as_fitted(X) for X, _ in self.history]
            pairs = zip(sessions, self.history, strict=True)
            labels = [encode_labels(y, len(data), classes)[1] for data, (_, y) in pairs]
            if any(data.shape[2] != samples for data in sessions):
                raise UserError(f"Prepare its epochs as X is, with {samples} samples each.")
            if np.bincount(np.concatenate(labels), minlength=len(classes)).min() < 2:
                raise UserError(f"Give two trials or more of each of: {listing(classes)}.")
        except UserError as error:
            raise UserError(f"In the history: {error}") from error
        return self._epochs(recipe, sessions, labels)


def _calibration(recipe: Recipe, epochs: Epochs, classes: int, rate_hz: float) -> Calibration:
    """Epochs as if they had been cut from a recording, with numbers for classes and channels."""
    _, _, samples, channels = epochs.signals.shape
    names = tuple(map(str, range(classes)))
    return Calibration(
        recipe=recipe,
        task=Task(names, tuple((name,) for name in names), (0.0, samples / epochs.rate_hz)),
        montage=Montage(tuple(map(str, range(channels))), tuple(range(channels)), _USUAL_UV),
        rate_hz=rate_hz,
        epochs=epochs,
        ends_s=np.empty(0),
        confounds=[],
        left_out={},
        dropped=Counter(),
        notes=[],
    )
