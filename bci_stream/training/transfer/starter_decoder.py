"""A decoder whose members have a cohort's hyperplanes, and no trials of their own yet."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.adaptation.runs import RunCorrection
from bci_stream.decoding.calibration import HeldOut, best_scale, scaled
from bci_stream.decoding.covariances import CovarianceEstimator, principal_components
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.geometry import mean_variance, power, shrink, transform
from bci_stream.decoding.member import Member
from bci_stream.decoding.methods.alignments.recentre import Recentring
from bci_stream.decoding.methods.features.tangent import TangentSpace
from bci_stream.decoding.methods.pairwise import PairwiseClassifier, pair_signs
from bci_stream.decoding.methods.trained import TrainedClassifier
from bci_stream.recipe import Band, MemberRecipe, Recipe
from bci_stream.training.transfer.source_subjects import Chain


class ChainResult(NamedTuple):
    """A chain's pooled `prior`, and its `held_out` D (trials, pairs) for people left out."""

    chain: Chain
    prior: PairwiseClassifier
    spread: float
    held_out: Array


def estimator_for(
    recipe: MemberRecipe, bands: tuple[Band, ...], covariances: Array
) -> CovarianceEstimator:
    """A member's estimator, in the components of the cohort's (bands, channels, channels)."""
    rows = tuple(bands.index(band) for band in recipe.bands)
    own = covariances[list(rows)]
    basis = principal_components((own / mean_variance(own)).sum(axis=0), recipe.components)
    return CovarianceEstimator(recipe, rows, basis)


def cohort_centre(estimator: CovarianceEstimator, covariances: Array, spread: float) -> Recentring:
    """A rough centre from the cohort, which the starter's initial alignment then moves."""
    recipe = estimator.recipe
    own = transform(covariances[list(estimator.rows)], estimator.basis.T)
    blocks = np.tile(np.kron(np.eye(len(recipe.delays_s)), own), (recipe.segments, 1, 1))
    whitener = power(shrink(blocks, recipe.shrinkage), -0.5)
    last = np.zeros(whitener.shape, np.float32)
    return Recentring(whitener, spread, last, recipe.alignment_step, recipe.alignment_reach)


def cohort_decoder(
    recipe: Recipe, results: Sequence[ChainResult], covariances: Array, labels: Array
) -> tuple[Decoder, HeldOut]:
    """A starter's calibrated decoder and its held-out scores, whose classes are `labels`."""
    members = tuple(_member(result, covariances, 1 / len(results)) for result in results)
    classes = members[0].classes
    mean_scores = np.mean([result.held_out for result in results], axis=0)
    held_out = HeldOut(mean_scores @ pair_signs(classes) / classes, labels)
    decoder = Decoder(recipe, recipe.bands, members, RunCorrection.fresh(classes))
    return scaled(decoder, best_scale(held_out)), held_out


def _member(result: ChainResult, covariances: Array, weight: float) -> Member:
    estimator, prior = result.chain.estimator, result.prior
    no_trials = np.empty((0, prior.weights.shape[1]), np.float32)
    trained = TrainedClassifier(
        estimator.recipe, no_trials, np.empty(0, np.int64), TangentSpace(), prior, prior=prior
    )
    centre = cohort_centre(estimator, covariances, result.spread)
    return Member(estimator, centre, trained, np.zeros(len(prior.offsets)), weight)
