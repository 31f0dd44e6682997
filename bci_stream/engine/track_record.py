"""Judge whether a model can see a person's attempts: by its calibration, then by recent trials."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import bdtr, bdtrc

from bci_stream.arrays import Array

_RECENT_TRIALS = 60
_LEAST_PER_CLASS = 5
# The record is tested again after every trial, so a verdict needs clearer evidence than one test
# would. Between these p-values, the last verdict stands.
_SEES_UNDER_P, _GUESSES_OVER_P = 0.005, 0.2
# With fewer trials, a fair decoder would too often look like chance.
_TRIALS_FOR_CHANCE = 40


@dataclass(frozen=True)
class Score:
    """An accuracy on trials that the decoder had not seen, and what luck reaches one time in 20."""

    trials: int
    accuracy: float
    chance: float

    @classmethod
    def of(cls, labels: Array, guesses: Array, luck: float | None = None) -> Self:
        """`luck` is a guess's accuracy. Without it, that of always guessing the commonest class."""
        trials = len(labels)
        at_most = bdtr(np.arange(trials + 1), trials, luck or np.bincount(labels).max() / trials)
        chance = int(np.argmax(at_most >= 0.95)) / trials
        return cls(trials, float((guesses == labels).mean()), chance)

    @property
    def usable(self) -> bool:
        return self.accuracy > self.chance


@dataclass(frozen=True)
class TrackRecord:
    """The latest clear verdict's `score`, and the cue and the decision of each `recent` trial.

    A model `is_proven` once it has been usable on this person. It stays so when its score falls to
    chance, since a person who has stopped trying looks the same as a model that has failed.

    >>> record = TrackRecord(Score(24, 0.5, 0.67), is_proven=False)
    >>> for cue in [0, 1] * 5:
    ...     record = record.after(cue, label=cue)
    >>> record.score.usable, record.is_proven
    (True, True)
    """

    score: Score
    is_proven: bool
    recent: tuple[tuple[int, int], ...] = ()

    def after(self, cue: int, label: int) -> Self:
        """Take a trial that was decided before it was learnt."""
        record = replace(self, recent=(*self.recent, (cue, label))[-_RECENT_TRIALS:])
        cues, labels = np.array(record.recent).T
        if (np.bincount(cues) >= _LEAST_PER_CLASS).sum() < 2:
            return record
        # What these same decisions would score if they had nothing to do with the cues.
        luck = float((cues[:, None] == labels).mean())
        p_value = bdtrc(int((cues == labels).sum()) - 1, len(cues), luck)
        if p_value < _SEES_UNDER_P:
            return replace(record, score=Score.of(cues, labels, luck), is_proven=True)
        if p_value > _GUESSES_OVER_P and len(cues) >= _TRIALS_FOR_CHANCE:
            return replace(record, score=Score.of(cues, labels, luck))
        return record
