"""Which recent trials join the training set, and as what class.

Each file here is one rule, named as in a recipe's `labels`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.methods import find_method
from bci_stream.decoding.methods.trained import TrainedClassifier
from bci_stream.recipe import Recipe

UNLABELLED = -1


@dataclass(frozen=True)
class Candidates:
    """Trials with the decoder's `probabilities`, and their `truths` or UNLABELLED.

    `summaries` are those of the first member, whose classifier is `trained`.
    """

    probabilities: Array
    truths: Array
    summaries: Array
    trained: TrainedClassifier

    def labelled_by(self, beliefs: Array, confidence: float) -> Array:
        """Each trial's true class if known, or else its likeliest class if above `confidence`."""
        believed = np.where(beliefs.max(axis=1) > confidence, beliefs.argmax(axis=1), UNLABELLED)
        return np.where(self.truths == UNLABELLED, believed, self.truths)


@dataclass(frozen=True)
class LabellerMethod:
    """`label` gives each trial a class, or UNLABELLED.

    A rule that `needs_truth` makes its model supervised, and keeps true classes until a shift.
    """

    label: Callable[[Candidates, Recipe], Array]
    needs_truth: bool = False


def labeller_method(recipe: Recipe) -> LabellerMethod:
    method: LabellerMethod = find_method("labellers", recipe.labels)
    return method
