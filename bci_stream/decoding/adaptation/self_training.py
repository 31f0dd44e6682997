"""Self-training: retrain on pseudo-labels (*guesses*), but only if they pass every check.

Guesses never join the training set. Each round starts again from the labelled trials, so a mistake
cannot feed on itself, and a round that is refused goes back to those trials alone.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.adaptation.retraining import RecentTrial
from bci_stream.decoding.member import Member
from bci_stream.decoding.methods.pairwise import PairwiseCoupling
from bci_stream.decoding.methods.trained import TrainedClassifier

# The constants of retraining were tuned with all 28 people of docs/accuracy.md in view.
ROUND_TRIALS = 5
LEAST_TRIALS = 12
_LEAST_PER_CLASS = 3
# Of the trials that were decided over a stretch, this share must have been clean and familiar.
_LEAST_CLEAN = 0.75
# The rarest class must get this much of its even share of the decisions.
_LEAST_SHARE = 0.5
_LEAST_KAPPA = 0.4
# A round is refused if, over the last 10 trials, the decoder in use chose its rarest class at least
# 3 times fewer than the decoder without guesses did.
_LAST_TRIALS, _LOST_DECISIONS = 10, 3


class SelfTrained(NamedTuple):
    """Each member's classifier, and the number of pseudo-labelled trials in its fit.

    With a `refusal`, they are the classifiers of the labelled trials alone.
    """

    classifiers: list[TrainedClassifier]
    pseudo_labelled: int = 0
    refusal: str | None = None


def self_train(members: Sequence[Member], trials: Sequence[RecentTrial]) -> SelfTrained:
    labelled = [replace(m, trained=m.trained.refitted()) for m in members]
    summaries = [np.stack(own) for own in zip(*(t.summaries for t in trials), strict=True)]
    logits = _logits(labelled, summaries)
    chosen, guesses = _balanced_guesses(logits)
    guessed = [own[chosen] for own in summaries]
    refusal = _doubt_about_stretch(trials, logits) or _doubt_about(guesses, guessed, labelled)
    if refusal:
        return SelfTrained([member.trained for member in labelled], refusal=refusal)
    pairs = zip(labelled, guessed, strict=True)
    return SelfTrained([m.trained.with_guesses(own, guesses) for m, own in pairs], len(guesses))


def _logits(members: Sequence[Member], summaries: Sequence[Array]) -> Array:
    """The members' combined class scores (trials, classes)."""
    weights = [member.weight for member in members]
    coupling = PairwiseCoupling([m.recipe for m in members], weights, members[0].classes)
    pairs = zip(members, summaries, strict=True)
    scores = np.stack([member.trained.summary_scores(own) for member, own in pairs], axis=1)
    return np.stack([coupling(trial) for trial in scores])


def _balanced_guesses(logits: Array) -> tuple[Array, Array]:
    """The surest trials of each class, equally many, and their classes.

    A guess counts only if its class stays the same once the trials' mean score is subtracted.
    """
    centred = logits - logits.mean(axis=0)
    labels = centred.argmax(axis=1)
    ranked = np.sort(centred, axis=1)
    surest_first = np.argsort(ranked[:, -2] - ranked[:, -1], kind="stable")
    standing = surest_first[(labels == logits.argmax(axis=1))[surest_first]]
    by_class = [standing[labels[standing] == label] for label in range(logits.shape[1])]
    fewest = min(map(len, by_class))
    chosen = np.concatenate([own[:fewest] for own in by_class])
    return chosen, labels[chosen]


def _doubt_about_stretch(trials: Sequence[RecentTrial], logits: Array) -> str | None:
    numbers = [recent.trial for recent in trials if recent.trial >= 0]
    if numbers and len(numbers) < _LEAST_CLEAN * (numbers[-1] - numbers[0] + 1):
        return "too many of the recent trials had artefacts"
    if _rarest(logits) < _LEAST_SHARE * len(logits) / logits.shape[1]:
        return "the recent decisions lean to one class"
    in_use = np.stack([recent.probabilities for recent in trials[-_LAST_TRIALS:]])
    if _rarest(logits[-_LAST_TRIALS:]) - _rarest(in_use) >= _LOST_DECISIONS:
        return "the decoder in use is more one-sided than that of the labelled trials"
    return None


def _rarest(scores: Array) -> int:
    """The number of trials that go to the least often predicted class."""
    return int(np.bincount(scores.argmax(axis=1), minlength=scores.shape[1]).min())


def _doubt_about(guesses: Array, guessed: list[Array], members: list[Member]) -> str | None:
    """Reverse validation: good guesses, on their own, predict the trials whose class is known."""
    classes, truths = members[0].classes, members[0].trained.labels
    if len(guesses) < _LEAST_PER_CLASS * classes:
        return "too few recent trials can be labelled"
    reversed_members = [
        replace(member, trained=member.trained.on_guesses_alone(own, guesses))
        for member, own in zip(members, guessed, strict=True)
        if member.trained.takes_guesses and np.array_equal(member.trained.labels, truths)
    ]
    if not reversed_members or not len(truths):
        return "no labelled trial can check the guesses"
    logits = _logits(reversed_members, [member.trained.trials for member in reversed_members])
    accuracy = (logits.argmax(axis=1) == truths).mean()
    if (classes * accuracy - 1) / (classes - 1) < _LEAST_KAPPA:
        return "the guessed labels do not predict the labelled trials"
    return None
