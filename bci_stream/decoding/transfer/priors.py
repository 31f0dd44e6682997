"""Turn an earlier decoder into a prior for one of today's tangent-space members.

Once recentred, every sitting's trials lie around the identity, so a hyperplane carries over as it
is. It needs only to be put in today's components.
"""

from dataclasses import dataclass

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.covariances import CovarianceEstimator
from bci_stream.decoding.geometry import (
    logm,
    mean_whitener,
    shrink,
    transform,
    unvectorise,
    vectorise,
)
from bci_stream.decoding.member import Member
from bci_stream.decoding.methods.pairwise import PairwiseClassifier, pair_signs
from bci_stream.recipe import Band, MemberRecipe


@dataclass(frozen=True)
class SourceModel:
    """An earlier decoder's `members`, from which today's take their priors.

    `placement` (today's channels, its channels) is 1 for the same electrode. `class_covariances`
    (classes, bands, channels, channels) give the prior where no member matches today's.
    """

    members: tuple[Member, ...]
    placement: Array
    bands: tuple[Band, ...]
    class_covariances: Array


def is_tangent(recipe: MemberRecipe) -> bool:
    return recipe.features == "tangent"


def prior_from(source: SourceModel, today: CovarianceEstimator) -> PairwiseClassifier | None:
    recipe = today.recipe
    if not is_tangent(recipe):
        return None
    alike = [
        member
        for member in source.members
        if is_tangent(member.recipe)
        and (member.recipe.bands, member.recipe.delays_s) == (recipe.bands, recipe.delays_s)
    ]
    if alike:
        nearest = max(
            alike,
            key=lambda m: (m.recipe.segments == recipe.segments, m.recipe.even == recipe.even),
        )
        return _from_member(nearest, source.placement, today)
    if len(recipe.delays_s) == 1 and set(recipe.bands) <= set(source.bands):
        return _from_class_means(source, today)
    return None


def _from_member(
    member: Member, placement: Array, today: CovarianceEstimator
) -> PairwiseClassifier:
    classifier, theirs, recipe = member.trained.classifier, member.recipe, today.recipe
    pairs, size = len(classifier.offsets), member.alignment.whitener.shape[-1]
    vectors = classifier.weights.reshape(pairs, theirs.segments, len(recipe.bands), -1)
    if theirs.segments != recipe.segments:
        vectors = vectors.sum(axis=1, keepdims=True).repeat(recipe.segments, 1) / recipe.segments
    components = np.linalg.pinv(today.basis) @ placement @ member.estimator.basis
    for_each_delay = np.kron(np.eye(len(recipe.delays_s)), components)
    weights = vectorise(transform(unvectorise(vectors, size), for_each_delay))
    return PairwiseClassifier(weights.reshape(pairs, -1), classifier.offsets, classifier.classes)


def _from_class_means(source: SourceModel, today: CovarianceEstimator) -> PairwiseClassifier:
    """A nearest-class-mean classifier, with each pair's means at D = ±1."""
    recipe = today.recipe
    rows = [source.bands.index(band) for band in recipe.bands]
    to_components = today.basis.T @ source.placement
    means = shrink(transform(source.class_covariances[:, rows], to_components), recipe.shrinkage)
    classes = len(means)
    centred = transform(means, mean_whitener(means, np.full(classes, 1 / classes)))
    points = np.tile(vectorise(logm(centred)).reshape(classes, -1), recipe.segments)
    signs = pair_signs(classes)
    differences, middles = signs @ points, np.abs(signs) @ points / 2
    weights = 2 * differences / ((differences**2).sum(axis=1, keepdims=True) + 1e-12)
    return PairwiseClassifier(weights, -(weights * middles).sum(axis=1), classes)
