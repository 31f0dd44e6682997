"""No adaptation. Features that need a centre keep the calibration's."""

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.geometry import transform
from bci_stream.decoding.methods.alignments import Alignment, AlignmentMethod, TrainingTrials
from bci_stream.decoding.methods.features import feature_method
from bci_stream.recipe import MemberRecipe


def fit(trials: TrainingTrials, recipe: MemberRecipe) -> tuple[Alignment, Array]:
    covariances = trials.covariances
    if feature_method(recipe).needs_centre:
        whitener = trials.whitener()
        return Alignment(whitener), transform(covariances, whitener)
    identity = np.broadcast_to(np.eye(covariances.shape[-1]), covariances.shape[1:])
    return Alignment(identity.copy()), covariances


METHOD = AlignmentMethod(fit, restore=lambda state, recipe: Alignment(state["whitener"]))
