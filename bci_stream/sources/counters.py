"""Count lost samples from an amplifier's packet counter."""

from dataclasses import dataclass

import numpy as np

from bci_stream.arrays import Array

_FEWEST_STEPS = 20
# The share of a counter's steps that must be the usual one: more if that step is only a guess.
_REGULAR_SHARE = 0.5
_GUESSED_REGULAR_SHARE = 0.8


@dataclass(frozen=True)
class Counting:
    """A counter rises by `step`, comes round after `wrap`, and gives `samples` the same number."""

    step: float = 1
    wrap: float = 256
    samples: int = 1

    @property
    def samples_a_turn(self) -> float:
        """A loss of this many samples does not show in the counter."""
        return self.wrap / self.step * self.samples

    def lost(self, steps: Array) -> Array:
        """How many samples were lost at each of the counter's steps.

        >>> Counting(step=2).lost(np.diff([252, 254, 0, 6])).tolist()
        [0.0, 0.0, 2.0]
        """
        packets = np.round(np.nan_to_num(steps) % self.wrap / self.step)
        lost: Array = np.maximum(packets - 1, 0) * self.samples
        return lost


def counting_of(steps: Array, span: float, known: Counting | None = None) -> Counting | None:
    """How a counter counts, or None if it is too irregular to tell of losses.

    `span` is its highest value less its lowest. The board's `known` way is taken if the steps fit.
    """
    if len(steps) < _FEWEST_STEPS or not np.isfinite(span):
        return None
    if known and np.mean(steps == known.step) * known.samples >= _REGULAR_SHARE:
        return known
    usual = float(np.median(steps))
    if usual > 0 and np.mean(steps == usual) >= _GUESSED_REGULAR_SHARE:
        return Counting(usual, span + usual)
    return None


def lost_before(counter: Array, known: Counting | None = None) -> Array | None:
    """For a whole recording: the samples lost just before each one, if the counter can tell."""
    if not np.isfinite(counter).all() or np.abs(counter).max() > 2**53:
        return None
    steps = np.diff(counter)
    counting = counting_of(steps, float(np.ptp(counter)), known)
    return None if counting is None else np.concatenate([[0.0], counting.lost(steps)])
