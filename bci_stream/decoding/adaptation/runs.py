"""Correct the bias that recentring builds up during a long run of one class.

Recentring takes the running mean for the midpoint of the classes, so each trial shifts every later
score by −step × its own score. While decisions are one-sided, this recentring bias is added back. A
decoder that is anchored to rest does not need the correction. Without a rest class, anchoring would
rest on the decoder's own decisions alone, and it then follows drift worse: see docs/accuracy.md.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from bci_stream.arrays import Array

_TRIALS = 20
# A run begins when 18 of those trials are of one class, and lasts while at least 16 are.
_BEGINS, _LASTS = 18, 16
# The final decoder's scores are this much larger than the folds', as it has more training trials.
GROWTH = 1.3
# Twenty trials of one class can show this many times their usual variance by chance.
BY_CHANCE = 1.6


class ScoreSpread(NamedTuple):
    """What the calibration's held-out trials showed of the class scores.

    `reach` is a typical trial's score. `one_class_variance` is the most that the scores of twenty
    trials of one class vary by chance, and is None for a starter.
    """

    reach: float = 1.5
    one_class_variance: float | None = None

    @classmethod
    def of_log_odds(cls, variance: float, classes: int) -> "ScoreSpread":
        return cls(one_class_variance=variance * BY_CHANCE * GROWTH**2 * (classes - 1) / 2)

    def log_odds_variance(self, classes: int) -> float | None:
        """How much the log odds of two classes varied within one class."""
        if self.one_class_variance is None:
            return None
        return 2 * self.one_class_variance / (BY_CHANCE * GROWTH**2 * (classes - 1))


@dataclass(frozen=True)
class RunCorrection:
    """The correction that is added to the class scores, and the state that detects a run.

    `held` (classes) is the correction in use. `biases` (trials, classes) holds each recent trial's
    recentring bias, which joins `held` if a run is detected.

    The score of a typical trial caps the correction, since no true run causes a larger
    bias. A signal shift that only looks like a run is therefore half corrected: a quarter of the
    decisions then go the other way, which ends the run, and recentring removes the rest.

    A biased decoder also gives one-sided decisions, but its classes stay apart. So no run is
    declared if the `recent` scores vary more than those of one class do.
    """

    held: Array
    biases: Array
    votes: tuple[int, ...] = ()
    running: bool = False
    recent: Array | None = None

    @classmethod
    def fresh(cls, classes: int) -> Self:
        return cls(np.zeros(classes), np.zeros((0, classes)))

    def after(self, logits: Array, step: float, known: int | None, spread: ScoreSpread) -> Self:
        """Update for a trial whose `logits` include `held`, and which recentred by `step`."""
        unbiased = logits + self.biases.sum(axis=0)
        votes = (*self.votes, int(unbiased.argmax()) if known is None else known)[-_TRIALS:]
        held = (1 - step) * self.held
        biases = np.vstack([(1 - step) * self.biases, step * unbiased])[-_TRIALS:]
        running = np.bincount(votes).max() >= (_LASTS if self.running else _BEGINS)
        recent = None
        if spread.one_class_variance is not None:
            recent = np.vstack([biases[:0] if self.recent is None else self.recent, unbiased])
            recent = recent[-_TRIALS:]
            running &= known is not None or recent.var(axis=0).sum() <= spread.one_class_variance
        if running:
            held, biases = held + biases.sum(axis=0), biases[:0]
            held = held / max(1.0, np.abs(held).max() / spread.reach)
        return replace(
            self, held=held, biases=biases, votes=votes, running=bool(running), recent=recent
        )
