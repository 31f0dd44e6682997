"""Data space adaptation."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.geometry import power, transform
from bci_stream.decoding.methods import State
from bci_stream.decoding.methods.alignments import Alignment, AlignmentMethod, TrainingTrials
from bci_stream.recipe import MemberRecipe

_MOST_TRIALS = 200


@dataclass(frozen=True)
class DataSpaceAdaptation(Alignment):
    """DSA (Llera et al., appendix A.3): map the last trials' mean C to the calibration's Ĉ.

    Signals are multiplied by Ĉ^½·C^−½. `target` is Ĉ^½ followed by the calibration's whitener,
    and `recent` (trials, blocks, d, d) starts as copies of Ĉ.
    """

    target: Array
    recent: Array

    def adapt(self, covariances: Array, expected: Array | float = 0.0) -> Self:
        recent = np.concatenate([self.recent[1:], covariances[None]])
        return replace(self, whitener=self.target @ power(recent.mean(0), -0.5), recent=recent)

    def state(self) -> State:
        return {"whitener": self.whitener, "target": self.target, "recent": self.recent}


def fit(trials: TrainingTrials, recipe: MemberRecipe) -> tuple[Alignment, Array]:
    whitener = trials.whitener()
    mean = trials.covariances[trials.cued].mean(axis=0)
    recent = np.stack([mean] * min(_MOST_TRIALS, round(1 / recipe.alignment_step)))
    alignment = DataSpaceAdaptation(whitener, whitener @ power(mean, 0.5), recent)
    return alignment, transform(trials.covariances, whitener)


def restore(state: State, recipe: MemberRecipe) -> Alignment:
    return DataSpaceAdaptation(state["whitener"], state["target"], state["recent"])


METHOD = AlignmentMethod(fit, restore)
