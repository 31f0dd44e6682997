"""Check what a user passes as X and y. X may be an array, MNE Epochs, or a list of those."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bci_stream.arrays import Array
from bci_stream.errors import UserError, listing

# A surface Laplacian gives EEG channels the type csd.
_EEG_TYPES = ("eeg", "csd")
# The types to use if there is no EEG channel. MNE's default type for a channel is misc.
_OTHER_BRAIN_TYPES = ("misc", "ecog", "seeg", "dbs", "mag", "grad")
_SAME_RATE = 1e-3


@dataclass(frozen=True)
class EpochInput:
    """`data` is (trials, channels, samples). A plain array carries no channel names or rate."""

    data: Array
    names: tuple[str, ...] | None
    rate_hz: float | None


def read_epochs(X: Any, names: tuple[str, ...] | None, rate_hz: float | None) -> EpochInput:
    """Read X. MNE Epochs must match `rate_hz` and hold the channels `names`, where given.

    Without `names`, their good EEG channels are taken.
    """
    # scikit-learn splits Epochs into lists of Epochs, with one trial in each.
    parts = list(X) if isinstance(X, list | tuple) else [X]
    if not parts or not all(hasattr(part, "info") for part in parts):
        return EpochInput(_as_array(X), None, rate_hz)
    names = names or _good_eeg(parts[0])
    rate_hz = rate_hz or float(parts[0].info["sfreq"])
    arrays = []
    for part in parts:
        _check_rate(part, rate_hz)
        arrays.append(_as_array(part.get_data(picks=_positions(part, names), verbose="error")))
    if len({array.shape[1:] for array in arrays}) > 1:
        raise UserError("These Epochs differ in length. Crop them to one window.")
    return EpochInput(np.concatenate(arrays), names, rate_hz)


def _as_array(X: Any) -> Array:
    try:
        return np.asarray(X.get_data() if hasattr(X, "get_data") else X, np.float64)
    except (TypeError, ValueError) as error:
        raise UserError(
            "X is not a block of numbers. Give (trials, channels, samples), or MNE Epochs."
        ) from error


def _good_eeg(epochs: Any) -> tuple[str, ...]:
    typed = list(zip(epochs.ch_names, epochs.get_channel_types(), strict=True))
    eeg = [name for name, kind in typed if kind in _EEG_TYPES]
    eeg = eeg or [name for name, kind in typed if kind in _OTHER_BRAIN_TYPES]
    good = tuple(name for name in eeg if name not in epochs.info["bads"])
    if not good:
        raise UserError(
            "These Epochs have no good channel of type eeg. See set_channel_types and info['bads']."
        )
    return good


def _positions(epochs: Any, names: tuple[str, ...]) -> list[int]:
    if missing := [name for name in names if name not in epochs.ch_names]:
        raise UserError(f"These Epochs lack {listing(missing)}. Fit again without those channels.")
    if bad := [name for name in names if name in epochs.info["bads"]]:
        raise UserError(
            f"These Epochs mark {listing(bad)} as bad. "
            "Call interpolate_bads, or fit again without those channels."
        )
    return [epochs.ch_names.index(name) for name in names]


def _check_rate(epochs: Any, rate_hz: float) -> None:
    own_hz = epochs.info["sfreq"]
    if not math.isclose(own_hz, rate_hz, rel_tol=_SAME_RATE):
        raise UserError(
            f"These Epochs are at {own_hz:g} Hz, and the estimator is at {rate_hz:g} Hz. "
            f"Call resample({rate_hz:g}) on them."
        )


def check_epochs(data: Array, channels: int | None) -> Array:
    if data.ndim != 3 or not data.size or channels not in (None, data.shape[1]):
        raise UserError(f"X is {data.shape}. Give (trials, {channels or 'channels'}, samples).")
    if not np.isfinite(data).all() or not np.ptp(data, axis=2).any(axis=1).all():
        raise UserError("X holds NaN, infinity or a flat trial. Drop those trials.")
    return data


def is_vectors(X: Any) -> bool:
    parts = X if isinstance(X, list | tuple) else [X]
    return not any(hasattr(part, "ch_names") for part in parts) and _as_array(X).ndim == 2


def read_vectors(X: Any, features: int | None) -> Array:
    """Feature vectors (trials, features)."""
    vectors = _as_array(X)
    if vectors.ndim != 2 or not vectors.size or features not in (None, vectors.shape[1]):
        raise UserError(f"X is {vectors.shape}. Give (trials, {features or 'features'}).")
    if not np.isfinite(vectors).all():
        raise UserError("X holds NaN or infinity. Drop those trials.")
    return vectors


def encode_labels(y: Any, trials: int, classes: Array | None = None) -> tuple[Array, Array]:
    """The classes, and each trial's index among them. Without `classes`, they are those of y."""
    given = np.asarray(y)
    if classes is not None:
        known = classes.tolist()
        if given.shape != (trials,) or set(given.tolist()) - set(known):
            raise UserError(f"Give a label for each trial, from: {listing(known)}.")
        return classes, np.array([known.index(label) for label in given.tolist()], int)
    if given.shape in ((trials,), (trials, 1)):
        classes, labels = np.unique(given.ravel(), return_inverse=True)
        if len(classes) > 1 and np.bincount(labels).min() > 1:
            return classes, labels
    raise UserError("Give a label for each trial, and two trials of at least two classes.")
