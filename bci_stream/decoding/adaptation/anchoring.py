"""Anchor recentring to rest: tell drift apart from the classes' own difference.

Plain recentring takes the mean of the recent trials for the midpoint between the classes. If the
person only rests, that mean is rest, and half of it ends up on the side of an attempt. So each
trial's expected offset from the midpoint is taken out first, and the centre follows what is left.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.adaptation.recent_rest import USUAL_VARIANCE
from bci_stream.decoding.covariances import CovarianceEstimator
from bci_stream.decoding.geometry import transform, unvectorise
from bci_stream.decoding.member import ClassOffset, Member
from bci_stream.decoding.methods.pairwise import pair_signs

# A typical trial's log odds lie this many standard deviations from zero, on the side of its class.
# Tuned on the thirteen people with a rest class: see docs/accuracy.md.
CLASS_DISTANCE = 1.5
# With three classes or more, the pairs' hyperplanes are nearly dependent. Directions that are
# weaker than this share of the strongest are noise.
_RANK_TOLERANCE = 0.05


class Anchor(NamedTuple):
    """The estimated share of each class in a trial, and a typical trial's decision value |D|."""

    mix: Array
    typical_score: float

    @classmethod
    def of(cls, mix: Array, log_odds_variance: float | None, weight: float) -> Self:
        """`weight` is the sum of the members', which turns their D into log odds."""
        if log_odds_variance:  # it shrinks with the weight
            return cls(mix, CLASS_DISTANCE * math.sqrt(log_odds_variance) / weight)
        # A starter has no measured variance. If it failed on its cohort, its weight is near zero,
        # which says that its scores are unreliable, and not that they are large.
        return cls(mix, CLASS_DISTANCE * math.sqrt(USUAL_VARIANCE) / max(weight, 1.0))


def class_offset(member: Member, anchor: Anchor | None) -> ClassOffset:
    """The trial's expected offset: zero without an `anchor`, or if the classes are evenly mixed."""
    if anchor is None:
        return ClassOffset()
    trained, shape = member.trained, member.alignment.whitener.shape
    classifier, filters = trained.classifier, trained.features.filters
    imbalance = pair_signs(classifier.classes) @ anchor.mix
    scores = anchor.typical_score * imbalance
    # In tangent space the centre's own score is the offset, which learning may have moved.
    change = scores - np.abs(imbalance) * classifier.offsets if filters is None else scores
    weights = classifier.weights
    inverse = np.linalg.pinv(weights @ weights.T, _RANK_TOLERANCE, hermitian=True)
    features = (change @ inverse @ weights).reshape(shape[0], -1)
    if filters is None:
        return ClassOffset(scores, unvectorise(features, shape[-1]))
    return ClassOffset(scores, _changing_log_variances(filters, features))


def network_offset(lead: Member, estimator: CovarianceEstimator, anchor: Anchor | None) -> Array:
    """The lead member's class offset in a network's channels, as a network has no hyperplane."""
    if anchor is None or len(lead.recipe.delays_s) > 1:
        return np.zeros(())
    components = estimator.from_channels @ lead.estimator.basis
    return transform(np.mean(class_offset(lead, anchor).tangents, axis=0), components)


def _changing_log_variances(filters: Array, changes: Array) -> Array:
    """The smallest tangents that change the log variances under `filters` by `changes`."""
    units = filters / np.linalg.norm(filters, axis=1, keepdims=True)
    overlaps = (units.mT @ units) ** 2
    sizes = np.linalg.pinv(overlaps, 1e-3, hermitian=True) @ changes[..., None]
    tangents: Array = (units * sizes.mT) @ units.mT
    return tangents
