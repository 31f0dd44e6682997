"""Cross-validate in time order, and scale a decoder's confidence to match."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax, softmax

from bci_stream.arrays import Array
from bci_stream.decoding.adaptation.runs import BY_CHANCE, GROWTH, ScoreSpread
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.epochs import Epochs

FOLDS = 4
# Scores are built to be roughly log odds, so a few held-out trials should move their scale little.
_SCALE_SPREAD = 0.5
_SCALE_RANGE = (0.02, 8.0)


@dataclass(frozen=True)
class HeldOut:
    """`logits` (trials, classes) for trials that the decoder had not seen, and their `labels`."""

    logits: Array
    labels: Array


def decode_in_order(decoder: Decoder, epochs: Epochs) -> HeldOut:
    """Decode epochs one by one, following drift but never retraining."""
    logits = np.empty((len(epochs), decoder.classes))
    for trial, epoch in enumerate(epochs.signals):
        prepared = decoder.prepare(epoch, epochs.rate_hz)
        logits[trial] = np.nan_to_num(prepared.logits(epoch))
        if epochs.labels[trial] != epochs.pause_label:
            decoder = prepared.follow(epoch, softmax(logits[trial]), trial)
    return HeldOut(logits, epochs.labels)


def cross_validate(fit: Callable[[Epochs], Decoder], epochs: Epochs, folds: int = FOLDS) -> HeldOut:
    """Decode the last two thirds in folds, each with a decoder fitted only on earlier trials."""
    classes = int(epochs.labels.max()) + 1
    logits, labels = [np.empty((0, classes))], [np.empty(0, int)]
    for start, stop in pairwise(np.linspace(len(epochs) / 3, len(epochs), folds + 1).astype(int)):
        if np.bincount(epochs.labels[:start], minlength=classes).min() >= 2:
            decoder = fit(replace(epochs[:start], is_fold=True))
            fold = decode_in_order(decoder, epochs[start:stop])
            logits.append(fold.logits)
            labels.append(fold.labels)
    return HeldOut(np.concatenate(logits), np.concatenate(labels))


def best_scale(held_out: HeldOut) -> float:
    """The most probable factor for the logits (temperature scaling, with a prior at one)."""
    rows = np.arange(len(held_out.labels))

    def cost(scale: float) -> float:
        prior = (scale - 1) ** 2 / (2 * _SCALE_SPREAD**2 * max(1, scale))
        if not rows.size:
            return prior
        return prior - float(log_softmax(scale * held_out.logits, 1)[rows, held_out.labels].sum())

    return float(minimize_scalar(cost, bounds=_SCALE_RANGE, method="bounded").x)


def scaled(decoder: Decoder, factor: float) -> Decoder:
    members = tuple(replace(member, weight=member.weight * factor) for member in decoder.members)
    networks = tuple(replace(own, weight=own.weight * factor) for own in decoder.networks)
    return replace(decoder, members=members, networks=networks)


def calibrate(
    fit: Callable[[Epochs], Decoder], epochs: Epochs, folds: int = FOLDS
) -> tuple[Decoder, HeldOut]:
    held_out = cross_validate(fit, epochs, folds)
    scale = best_scale(held_out)
    decoder = scaled(fit(epochs), scale)
    if len(held_out.labels):
        reach = GROWTH * scale * float(np.abs(held_out.logits).max(axis=1).mean())
        variance = (GROWTH * scale) ** 2 * _one_class_variance(held_out)
        decoder = replace(decoder, spread=ScoreSpread(reach + 1e-9, variance))
    return decoder, held_out


def _one_class_variance(held_out: HeldOut) -> float:
    """The largest variance that the scores of twenty trials of one class show by chance."""
    by_class = [held_out.logits[held_out.labels == label] for label in np.unique(held_out.labels)]
    deviations = np.concatenate([own - own.mean(axis=0) for own in by_class])
    return BY_CHANCE * float((deviations**2).sum()) / max(1, len(deviations) - len(by_class))
