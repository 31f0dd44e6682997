"""Take only the trials that were decided correctly, as S-CSD-NSA does (Raza and Rathee)."""

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.methods.labellers import UNLABELLED, Candidates, LabellerMethod
from bci_stream.recipe import Recipe


def label(trials: Candidates, recipe: Recipe) -> Array:
    correct = trials.probabilities.argmax(axis=1) == trials.truths
    return np.where(correct, trials.truths, UNLABELLED)


METHOD = LabellerMethod(label, needs_truth=True)
