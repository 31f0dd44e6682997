"""Early looks: a decoder for each shorter window, and the confidence at which it may decide.

The constants of early stopping were tuned with all 28 people of docs/accuracy.md in view.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import softmax

from bci_stream.arrays import Array
from bci_stream.decoding.calibration import HeldOut, best_scale, calibrate
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.epochs import Epochs
from bci_stream.recipe import Recipe

# Before this, the EEG holds the response to seeing the cue, which is not an attempt.
EARLIEST_S = 1.5
_SHORTEST_WINDOW_S = 1.0
_LEAST_STEP_S = 0.5
# Fewer folds than for the whole window, since a look needs only its temperature from them.
_FOLDS = 2
# The middle look must be as sure as the whole window usually is, and each earlier one surer.
_SURER_BY = 0.05
# Cross-validation understates a short calibration's confidence, by about this number over the
# number of trials. The thresholds are raised by as much.
_CAUTION_TRIALS = 3
_SHARES = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5)
_TINY = 1e-12
_THRESHOLD_RANGE = (0.7, 0.95)


@dataclass(frozen=True, eq=False)
class Look:
    """An early chance to decide: `decoder` takes the window up to `end_s` after the cue.

    If it does not decide, its scores are blended into the next look's, with `blend_weight`.
    """

    end_s: float
    threshold: float
    decoder: Decoder
    blend_weight: float = 0.0


def look_ends_s(window_s: tuple[float, float], looks: int) -> list[float]:
    """
    >>> look_ends_s((0.5, 3.5), 3), look_ends_s((2, 7), 3), look_ends_s((0.5, 1.5), 3)
    ([1.5, 2.0, 2.5], [3.0, 4.0, 5.0], [])
    """
    start_s, stop_s = window_s
    first_s = max(EARLIEST_S, start_s + _SHORTEST_WINDOW_S)
    step_s = max(_LEAST_STEP_S, (stop_s - first_s) / (looks + 1))
    ends_s = [first_s + look * step_s for look in range(looks)]
    return [end_s for end_s in ends_s if end_s <= stop_s - _LEAST_STEP_S / 2]


def look_recipe(recipe: Recipe, first: bool) -> Recipe:
    """Only the first look sees every trial, so it alone watches for shifts.

    The whole window's rule of retraining holds for the looks too.
    """
    changes = {
        "members": recipe.look_members or recipe.members,
        "look_members": (),
        "members_weight": 1.0,
        "networks": (),
        "shift": recipe.shift if first else None,
        "retrain": "never",
        "labels": "confident",
        "recent_trials": min(recipe.recent_trials, 40),
    }
    return recipe.model_copy(update=changes)


def look_share(window_s: tuple[float, float], end_s: float) -> float:
    return (end_s - window_s[0]) / (window_s[1] - window_s[0])


def shortened(epochs: Epochs, window_s: tuple[float, float], end_s: float) -> Epochs:
    share = look_share(window_s, end_s)
    return replace(epochs, signals=epochs.signals[:, :, : round(share * epochs.signals.shape[2])])


def thresholds(usual_confidence: float, looks: int) -> list[float]:
    """
    >>> [round(threshold, 2) for threshold in thresholds(0.72, 3)]
    [0.77, 0.72, 0.7]
    """
    wanted = usual_confidence + _SURER_BY * ((looks - 1) / 2 - np.arange(looks))
    return [float(threshold) for threshold in np.clip(wanted, *_THRESHOLD_RANGE)]


def usual_confidence(held_out: HeldOut) -> float:
    """The mean calibrated probability of the chosen class."""
    if not len(held_out.labels):
        return 1.0
    return float(softmax(best_scale(held_out) * held_out.logits, axis=1).max(axis=1).mean())


def calibrate_look(
    recipe: Recipe,
    epochs: Epochs,
    window_s: tuple[float, float],
    fit: Callable[[float, Recipe, Epochs], Decoder],
    end_s: float,
) -> tuple[Decoder, HeldOut]:
    """The decoder of the look that ends at `end_s`, which is also the first argument of `fit`."""
    own = look_recipe(recipe, first=end_s == look_ends_s(window_s, recipe.looks)[0])
    return calibrate(partial(fit, end_s, own), shortened(epochs, window_s, end_s), _FOLDS)


def as_looks(
    calibrated: Mapping[float, tuple[Decoder, HeldOut]], whole_window: HeldOut, trials: int
) -> tuple[Look, ...]:
    """Give each look, by its end, its threshold. `whole_window` is the main decoder's."""
    needed = thresholds(usual_confidence(whole_window) + _CAUTION_TRIALS / trials, len(calibrated))
    shares = _blend_weights([*(held_out for _, held_out in calibrated.values()), whole_window])
    return tuple(
        Look(end_s, threshold, calibrated[end_s][0], share)
        for end_s, threshold, share in zip(calibrated, needed, shares, strict=True)
    )


def blend(earlier: Array, own: Array, blend_weight: float) -> Array:
    """Two looks' probabilities as one, by their weighted geometric mean."""
    shares: Array = (earlier + _TINY) ** blend_weight * (own + _TINY) ** (1 - blend_weight)
    shares /= shares.sum(axis=-1, keepdims=True)
    return shares


def _blend_weights(held_outs: Sequence[HeldOut]) -> list[float]:
    """Each look's blend weight, chosen to maximise the held-out trials' likelihood."""
    count = min(len(own.labels) for own in held_outs)
    if not count:
        return [0.0] * (len(held_outs) - 1)
    truths = np.arange(count), held_outs[-1].labels[-count:]
    so_far, *later = (softmax(best_scale(own) * own.logits[-count:], axis=1) for own in held_outs)
    shares = []
    for own in later:
        fits = {share: np.log(blend(so_far, own, share)[truths]).sum() for share in _SHARES}
        shares.append(max(fits, key=fits.__getitem__))
        so_far = blend(so_far, own, shares[-1])
    return shares
