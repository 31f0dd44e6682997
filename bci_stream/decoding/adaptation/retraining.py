"""The inputs and the result of a retraining."""

from dataclasses import dataclass

from bci_stream.arrays import Array
from bci_stream.decoding.methods.trained import TrainedClassifier


@dataclass(frozen=True)
class RecentTrial:
    """A recent trial that has not joined the training set; one summary for each member."""

    trial: int
    summaries: tuple[Array, ...]
    probabilities: Array
    truth: int | None = None


@dataclass(frozen=True)
class Retraining:
    """Trials to retrain on, and how many more trials pass before that takes effect."""

    trials: tuple[RecentTrial, ...]
    wait: int


@dataclass(frozen=True)
class Retrained:
    """Each member's classifier, and the number of pseudo-labelled (`guessed`) trials in its fit.

    With a `refusal`, they are the classifiers of the labelled trials alone.
    """

    classifiers: tuple[TrainedClassifier, ...]
    guessed: int = 0
    refusal: str | None = None
