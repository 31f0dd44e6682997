"""The ways to retrain, and those among them that change the training set."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.member import Member
from bci_stream.decoding.methods.labellers import UNLABELLED, Candidates, labeller_method
from bci_stream.decoding.methods.trained import TrainedClassifier
from bci_stream.recipe import Recipe

# What is left of a trial's weight in the training set after each confirmed shift.
DISCOUNT = 0.5
# The newest trials are spared, as it took so many to confirm the shift.
_SINCE_SHIFT = 5


class Step(Enum):
    ADD_LATEST = auto()  # EBLDA: the latest trial, under its own label
    ADD_RECENT = auto()  # CSD-NSA: the trials since the last shift that earn a label
    DISCOUNT = auto()  # ours, where cues are learnt: the trials before the shift count less
    SELF_TRAIN = auto()  # ours, where they are not: see `self_training.py`


@dataclass(frozen=True)
class RecentTrial:
    """A recent trial that has not joined the training set; one summary for each member."""

    trial: int
    summaries: tuple[Array, ...]
    probabilities: Array
    truth: int | None = None


def with_labelled(
    members: Sequence[Member], trials: Sequence[RecentTrial], recipe: Recipe
) -> list[TrainedClassifier]:
    """Each member's classifier after retraining on those of `trials` that earn a label."""
    labels = _labels(trials, members[0], recipe) if trials else np.empty(0, int)
    chosen = np.flatnonzero(labels != UNLABELLED).tolist()
    if not chosen:
        return [member.trained for member in members]
    summaries = (np.stack(own) for own in zip(*(trials[i].summaries for i in chosen), strict=True))
    return [
        member.trained.with_labelled(own, labels[chosen], recipe.max_trials)
        for member, own in zip(members, summaries, strict=True)
    ]


def discounted(members: Sequence[Member]) -> list[TrainedClassifier]:
    return [member.trained.discounted(DISCOUNT, _SINCE_SHIFT) for member in members]


def _labels(trials: Sequence[RecentTrial], lead: Member, recipe: Recipe) -> Array:
    candidates = Candidates(
        probabilities=np.stack([recent.probabilities for recent in trials]),
        truths=np.array([UNLABELLED if r.truth is None else r.truth for r in trials]),
        summaries=np.stack([recent.summaries[0] for recent in trials]),
        trained=lead.trained,
    )
    return labeller_method(recipe).label(candidates, recipe)
