"""Ask whether muscle or the eyes tell the classes apart as well as the decoder does."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import welch
from scipy.stats import norm

from bci_stream.arrays import Array
from bci_stream.dsp.hum import MAINS_HZ
from bci_stream.errors import listing
from bci_stream.sources.electrodes import may_be_frontal

_MUSCLE_HZ = (35.0, 120.0)
_RHYTHM_HZ = (8.0, 14.0)
_BLINK_HZ = (1.0, 4.0)
_MAINS_HZ = np.outer(MAINS_HZ, [1, 2]).ravel()  # with the first harmonics
_MAINS_WIDTH_HZ = 3.0
# Gaze shows as the signal's level, which is taken in so many parts of the window.
_GAZE_PARTS = 6
_FOLDS = 5
_MOST_FEATURES = 4
_SIGNIFICANCE = 0.001
# A confound is reported if it reaches this share of the decoder's accuracy above chance.
_RIVALS = 0.8
# A feature tells two classes apart when their means are so many standard errors apart.
_CLEAR = 3.0


@dataclass(frozen=True)
class Confound:
    """`features` (trials, f) that `source` could drive, and each one's channel.

    `rhythm` is the mu band's log power on the same channel for a feature that is a log power, and
    zero for any other. `labels` are the trials' classes.
    """

    source: str
    sign: str
    remedy: str
    features: Array
    rhythm: Array
    channels: tuple[str, ...]
    labels: Array


def trial_signs(raw: Array, rate_hz: float) -> Array:
    """A raw trial's (signs, channels): muscle, mu and blink log powers, then slow levels."""
    return np.vstack([_log_powers(raw, rate_hz), _levels(raw)])


def measure_confounds(signs: Array, labels: Array, names: Sequence[str]) -> list[Confound]:
    """The muscle confound, and the eyes' if any channel may be frontal, from `trial_signs`."""
    muscle, rhythm, blinks = signs[:, :3].swapaxes(0, 1)
    found = [
        Confound(
            "muscle",
            f"power above {_MUSCLE_HZ[0]:g} Hz",
            "relax the jaw, face and neck",
            muscle,
            rhythm,
            tuple(names),
            labels,
        )
    ]
    if front := [c for c, name in enumerate(names) if may_be_frontal(name)]:
        gaze = signs[:, 3:, front].reshape(len(signs), -1)
        found.append(
            Confound(
                "eye movement",
                "the slow signal",
                "look at one spot and blink between trials",
                np.hstack([blinks[:, front], gaze]),
                np.hstack([rhythm[:, front], np.zeros_like(gaze)]),
                tuple(names[c] for c in front) * (1 + _GAZE_PARTS),
                labels,
            )
        )
    return found


def pair_accuracy(scores: Array, labels: Array, pair: tuple[int, int]) -> float:
    """The accuracy on the trials of two classes, choosing between those two alone."""
    own = np.isin(labels, pair)
    guesses = np.array(pair)[scores[own][:, pair].argmax(axis=1)]
    return float((guesses == labels[own]).mean()) if own.any() else 1.0


def confound_warning(
    confound: Confound,
    classes: Sequence[str],
    decoder_accuracy: Mapping[tuple[int, int], float],
) -> str | None:
    """A warning for the first pair of classes on which the confound rivals the decoder.

    The text ends with the remedy, and the caller completes the sentence.
    """
    labels = confound.labels
    for (a, b), to_rival in decoder_accuracy.items():
        pair = (labels == a) | (labels == b)
        features = confound.features[pair]
        second = labels[pair] == b
        if min(second.sum(), (~second).sum()) < _FOLDS:
            continue
        discriminative = _discriminative(features, confound.rhythm[pair], second)
        if not discriminative.size:
            continue
        accuracy = _cross_validated(features, second)
        guessing_sd = np.sqrt(1 / second.sum() + 1 / (~second).sum()) / 4
        lead = accuracy - 0.5
        if lead > norm.isf(_SIGNIFICANCE) * guessing_sd and lead >= _RIVALS * (to_rival - 0.5):
            channels = list(dict.fromkeys(confound.channels[f] for f in discriminative))
            return (
                f"{confound.source} could explain this score: {confound.sign} on "
                f"{listing(channels, 6)} alone tells {classes[a]} from {classes[b]} in "
                f"{accuracy:.0%} of trials. Ask the person to {confound.remedy}"
            )
    return None


def _log_powers(raw: Array, rate_hz: float) -> Array:
    """(3, channels): muscle, mu and blinks. A band that the rate does not reach is constant."""
    length = min(len(raw), round(rate_hz))
    hz, power = welch(raw.astype(np.float64), rate_hz, nperseg=length, axis=0)
    clear = np.abs(hz[:, None] - _MAINS_HZ).min(axis=1) > _MAINS_WIDTH_HZ
    bands = (_MUSCLE_HZ, _RHYTHM_HZ, _BLINK_HZ)
    sums = [power[clear & (low <= hz) & (hz <= high)].sum(axis=0) for low, high in bands]
    logs: Array = np.log(np.stack(sums) + 1e-12)
    return logs


def _levels(raw: Array) -> Array:
    """(parts, channels): each part's mean, less the window's."""
    means = np.stack([part.mean(axis=0) for part in np.array_split(raw, _GAZE_PARTS)])
    levels: Array = means - means.mean(axis=0)
    return levels


def _welch_t(features: Array, second: Array) -> Array:
    """Welch's t for each feature. `second` is true for the trials of the second class."""
    a, b = features[~second], features[second]
    error = np.sqrt(a.var(axis=0, ddof=1) / len(a) + b.var(axis=0, ddof=1) / len(b))
    t: Array = (b.mean(axis=0) - a.mean(axis=0)) / (error + 1e-9)
    return t


def _discriminative(features: Array, rhythm: Array, second: Array) -> Array:
    """The features that clearly follow the class, strongest first.

    Muscle and blinks add power at one end of the spectrum only. So a feature does not count if its
    channel's mu power changes by as large a factor.
    """
    t = _welch_t(features, second)
    beyond_rhythm = _welch_t(features - rhythm, second) * np.sign(t)
    clear = (np.abs(t) > _CLEAR) & (beyond_rhythm > _CLEAR)
    strongest = np.argsort(-np.abs(t))
    if not clear[strongest[:_MOST_FEATURES]].any():
        return strongest[:0]
    return strongest[clear[strongest]]


def _cross_validated(features: Array, second: Array) -> float:
    """The balanced accuracy of a vote among the best few features, chosen anew in each fold.

    Each class is dealt to the folds in time order.
    """
    folds = np.zeros(len(second), int)
    for own in (second, ~second):
        folds[own] = np.arange(own.sum()) * _FOLDS // own.sum()
    guesses = np.zeros(len(second), bool)
    for fold in range(_FOLDS):
        known, truth = features[folds != fold], second[folds != fold]
        t = _welch_t(known, truth)
        best = np.argsort(-np.abs(t))[:_MOST_FEATURES]
        middle = (known[truth].mean(axis=0) + known[~truth].mean(axis=0)) / 2
        scaled = (features[folds == fold] - middle) / (known.std(axis=0) + 1e-9)
        guesses[folds == fold] = scaled[:, best] @ t[best] > 0
    return float(guesses[second].mean() + (~guesses[~second]).mean()) / 2
