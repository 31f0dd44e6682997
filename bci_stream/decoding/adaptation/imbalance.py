"""Keep a run of one class from dragging the decoder toward the others.

Recentring takes the running mean for the middle of the classes, so each trial moves every later
score by −step × its own. While decisions are one-sided, that is given back. A decoder that
is anchored to rest has no need of this.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bci_stream.arrays import Array

_TRIALS = 20
# So many of those trials, all of one class, begin a run; it lasts while the second count holds.
_BEGINS, _LASTS = 18, 16
# The final decoder has more trials than those of the folds, and so scores this much larger.
GROWTH = 1.3
# Twenty trials of one class can show this many times their usual variance by chance.
BY_CHANCE = 1.6


@dataclass(frozen=True)
class ImbalanceCorrection:
    """`held` (classes) is added to the scores, and `biases` (trials, classes) might yet be.

    `reach` is the score of a typical trial. No true run drags further, so no more is given back,
    and a shift that merely looks like a run ends up only half corrected: then a quarter of the
    decisions go the other way, the run is over, and recentring does the rest.

    A bias also makes decisions one-sided, but leaves the classes apart: the `recent` scores then
    vary by more than `one_class_variance`, and that is no run.
    """

    held: Array
    biases: Array
    votes: tuple[int, ...] = ()
    running: bool = False
    reach: float = 1.5
    one_class_variance: float | None = None
    recent: Array | None = None

    @classmethod
    def fresh(cls, classes: int) -> Self:
        return cls(np.zeros(classes), np.zeros((0, classes)))

    @property
    def log_odds_variance(self) -> float | None:
        """How much the log odds of two classes varied within one class, on held-out trials."""
        if self.one_class_variance is None:
            return None
        return 2 * self.one_class_variance / (BY_CHANCE * GROWTH**2 * (len(self.held) - 1))

    def cleared(self) -> Self:
        return replace(
            self.fresh(len(self.held)), reach=self.reach, one_class_variance=self.one_class_variance
        )

    def after(self, logits: Array, step: float, known: int | None) -> Self:
        """`logits` are the trial's scores, `held` included; `step` is how far it recentred."""
        unbiased = logits + self.biases.sum(axis=0)
        votes = (*self.votes, int(unbiased.argmax()) if known is None else known)[-_TRIALS:]
        held = (1 - step) * self.held
        biases = np.vstack([(1 - step) * self.biases, step * unbiased])[-_TRIALS:]
        running = np.bincount(votes).max() >= (_LASTS if self.running else _BEGINS)
        recent = None
        if self.one_class_variance is not None:
            recent = np.vstack([biases[:0] if self.recent is None else self.recent, unbiased])
            recent = recent[-_TRIALS:]
            running &= known is not None or recent.var(axis=0).sum() <= self.one_class_variance
        if running:
            held, biases = held + biases.sum(axis=0), biases[:0]
            held = held / max(1.0, np.abs(held).max() / self.reach)
        return replace(
            self, held=held, biases=biases, votes=votes, running=bool(running), recent=recent
        )
