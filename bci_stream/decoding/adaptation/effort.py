"""Estimate whether the person is trying. A cue says what was asked, not what was done."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bci_stream.arrays import Array

# A hidden Markov model with two states, trying and doing nothing. These four probabilities were
# tuned on the thirteen people with a rest class: see docs/accuracy.md.
_TRYING_AT_FIRST = 0.8
_STOPS, _RESUMES = 0.02, 0.1  # between one attempt and the next
_LAPSE = 0.15  # one attempt looks like rest although the person is trying
_CUE_STEP = 0.05
_LEAST_REST_SHARE = 0.1


@dataclass(frozen=True)
class Effort:
    """The probability that the person is `trying`, and each class's share of the recent cues.

    >>> effort = Effort.fresh(classes=2, rest=1)
    >>> for _ in range(4):
    ...     effort = effort.after(cue=0, probabilities=np.array([0.1, 0.9]))
    >>> effort.is_trying, bool(effort.class_mix[1] > 0.9)
    (False, True)
    """

    rest: int
    trying: float
    cue_shares: Array

    @classmethod
    def fresh(cls, classes: int, rest: int) -> Self:
        return cls(rest, _TRYING_AT_FIRST, np.full(classes, 1 / classes))

    @property
    def is_trying(self) -> bool:
        return self.trying > 0.5

    @property
    def is_rest_cued(self) -> bool:
        return bool(self.cue_shares[self.rest] > _LEAST_REST_SHARE)

    @property
    def class_mix(self) -> Array:
        """The estimated class mix of recent trials: as cued while trying, and otherwise rest."""
        mix = self.trying * self.cue_shares
        mix[self.rest] += 1 - self.trying
        return mix

    def after(self, cue: int, probabilities: Array) -> Self:
        """`probabilities` are those of the trial's decision."""
        cued = np.arange(len(probabilities)) == cue
        shares = self.cue_shares + _CUE_STEP * (cued - self.cue_shares)
        if cue == self.rest:  # rest looks the same whether the person is trying or not
            return replace(self, cue_shares=shares)
        before = self.trying * (1 - _STOPS) + (1 - self.trying) * _RESUMES
        as_rest = probabilities.item(self.rest) + 1e-12
        if_trying = before * ((1 - _LAPSE) * probabilities.item(cue) + _LAPSE * as_rest)
        trying = if_trying / (if_trying + (1 - before) * as_rest)
        return replace(self, trying=trying, cue_shares=shares)
