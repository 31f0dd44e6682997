"""Fit a decoder to labelled epochs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.adaptation.runs import RunCorrection
from bci_stream.decoding.covariances import CovarianceEstimator, fit_basis
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.epochs import Epochs
from bci_stream.decoding.geometry import mean_variance, shrink, transform
from bci_stream.decoding.member import Member
from bci_stream.decoding.methods.alignments import Alignment, TrainingTrials, alignment_method
from bci_stream.decoding.methods.cleaning import clean
from bci_stream.decoding.methods.features import feature_method
from bci_stream.decoding.methods.pairwise import pair_signs
from bci_stream.decoding.methods.prior import combined, silent
from bci_stream.decoding.methods.rcsp import EarlierSessions, GenericCovariances
from bci_stream.decoding.methods.shift import EwmaDetector, ShiftMonitor
from bci_stream.decoding.methods.trained import TrainedClassifier
from bci_stream.decoding.transfer.priors import SourceModel, prior_from
from bci_stream.recipe import MemberRecipe, Recipe, ShiftRecipe

_RCSP_FOLDS = 4
_RCSP_SHARES = [tenths / 10 for tenths in range(10)]
_IN_BASIS = {"bands", "components", "ica", "rcsp"}
_AFTER_ALIGNMENT = {
    "features",
    "damping",
    "filter_pairs",
    "relative",
    "acsp",
    "ridge",
    "pooled_step",
}


class _Input(NamedTuple):
    """A member as far as its alignment, and the `aligned` covariances of the training trials."""

    estimator: CovarianceEstimator
    alignment: Alignment
    aligned: Array


def fit_decoder(
    recipe: Recipe,
    epochs: Epochs,
    earlier: EarlierSessions | None = None,
    source_models: Sequence[SourceModel] = (),
) -> Decoder:
    """A decoder whose members count the same. `calibration.calibrate` scales its confidence."""
    channels = np.ones(epochs.signals.shape[-1], bool)
    if recipe.clean:
        trials, channels = clean(epochs.signals[:, 0], epochs.labels)
        epochs = epochs[trials]
    weight = recipe.members_weight / len(recipe.members)
    # Like members share their basis and their alignment, which are the costliest parts to fit.
    alike = {_input_key(own): own for own in recipe.members}
    bases = {_basis_key(own): own for own in recipe.members}
    basis = {key: _fit_basis(own, epochs, channels, earlier) for key, own in bases.items()}
    inputs = {key: _fit_input(own, epochs, basis[_basis_key(own)]) for key, own in alike.items()}
    members = tuple(
        _fit_member(own, inputs[_input_key(own)], epochs.labels, earlier, weight)
        for own in recipe.members
    )
    if source_models:
        members = tuple(_with_history(member, source_models) for member in members)
    shift = None if epochs.is_fold else recipe.shift
    monitor = _fit_shift_monitor(shift, members[0], epochs) if shift else None
    runs = RunCorrection.fresh(members[0].classes)
    return Decoder(recipe, epochs.bands, members, runs, monitor, pause_label=epochs.pause_label)


def _input_key(recipe: MemberRecipe) -> tuple[str, bool]:
    return recipe.model_dump_json(exclude=_AFTER_ALIGNMENT), feature_method(recipe).on_channels


def _basis_key(recipe: MemberRecipe) -> tuple[str, bool]:
    return recipe.model_dump_json(include=_IN_BASIS), feature_method(recipe).on_channels


def _fit_input(recipe: MemberRecipe, epochs: Epochs, basis: Array) -> _Input:
    estimator = CovarianceEstimator(recipe, _rows(recipe, epochs), basis)
    covariances = epochs.covariances_for(estimator)
    trials = TrainingTrials(
        covariances, epochs.labels, epochs.groups, epochs.rest, epochs.pause_label, epochs.is_fold
    )
    return _Input(estimator, *alignment_method(recipe).fit(trials, recipe))


def _fit_member(
    recipe: MemberRecipe,
    taken: _Input,
    labels: Array,
    earlier: EarlierSessions | None,
    weight: float,
) -> Member:
    estimator, alignment = replace(taken.estimator, recipe=recipe), taken.alignment
    generic = None
    if recipe.rcsp:
        generic = _choose_generic(estimator, alignment.whitener, taken.aligned, labels, earlier)
    trained = TrainedClassifier.fit(recipe, taken.aligned, labels, generic)
    return Member(estimator, alignment, trained, np.zeros(len(trained.classifier.offsets)), weight)


def _with_history(member: Member, source_models: Sequence[SourceModel]) -> Member:
    trained = member.trained
    priors = [prior for p in source_models if (prior := prior_from(p, member.estimator))]
    if not priors:
        return replace(member, trained=trained.with_prior(silent(trained.classifier)))
    prior = combined(priors, trained.vectors(trained.trials), trained.labels)
    return replace(member, trained=trained.with_prior(prior))


def _rows(recipe: MemberRecipe, epochs: Epochs) -> tuple[int, ...]:
    return tuple(epochs.bands.index(band) for band in recipe.bands)


def _fit_basis(
    recipe: MemberRecipe, epochs: Epochs, channels: Array, earlier: EarlierSessions | None
) -> Array:
    if feature_method(recipe).on_channels:
        return np.eye(len(channels))[:, channels]
    rows = _rows(recipe, epochs)
    signals = epochs.signals[:, rows]
    if recipe.rcsp and earlier and earlier.signals is not None:
        signals = np.concatenate([earlier.signals[:, rows, : signals.shape[2]], signals])
    return fit_basis(recipe, signals, channels)


def _fit_shift_monitor(recipe: ShiftRecipe, member: Member, epochs: Epochs) -> ShiftMonitor:
    whitener, features = member.alignment.whitener, member.trained.features
    vectors = features(transform(epochs.covariances_for(member.estimator), whitener))
    return ShiftMonitor(whitener, features, EwmaDetector.fit(recipe, vectors, epochs.labels))


def _choose_generic(
    estimator: CovarianceEstimator,
    whitener: Array,
    aligned: Array,
    labels: Array,
    earlier: EarlierSessions | None,
) -> GenericCovariances:
    """RCSP with the β = γ that does best on held-out training trials."""
    classes = int(labels.max()) + 1
    means, counts = np.zeros((classes, *aligned.shape[1:])), np.zeros(classes)
    if earlier:
        means = transform(_pooled_class_means(earlier, estimator), whitener)
        counts = earlier.trials.sum(axis=0)
    candidates = (GenericCovariances(means, counts, share, share) for share in _RCSP_SHARES)
    return min(candidates, key=lambda g: _held_out_loss(estimator.recipe, aligned, labels, g))


def _pooled_class_means(earlier: EarlierSessions, estimator: CovarianceEstimator) -> Array:
    """The sessions' class covariances as `estimator` would give them, weighted by their trials."""
    recipe = estimator.recipe
    sessions = transform(earlier.covariances[:, :, estimator.rows], estimator.basis.T)
    if recipe.normalise:
        sessions = sessions / (mean_variance(sessions) * sessions.shape[-1])
    shares = earlier.trials / earlier.trials.sum(axis=0)
    means = np.einsum("sc,scbij->cbij", shares, sessions)
    return np.tile(shrink(means, recipe.shrinkage), (1, recipe.segments, 1, 1))


def _held_out_loss(
    recipe: MemberRecipe, aligned: Array, labels: Array, generic: GenericCovariances
) -> float:
    classes = int(labels.max()) + 1
    # Each class is dealt to the folds in time order, so that a dozen trials suffice.
    folds = np.zeros(len(labels), int)
    for label in range(classes):
        own = np.flatnonzero(labels == label)
        folds[own] = np.arange(len(own)) * min(_RCSP_FOLDS, len(own)) // len(own)
    total = 0.0
    for fold in np.unique(folds):
        held = folds == fold
        fitted = TrainedClassifier.fit(recipe, aligned[~held], labels[~held], generic)
        scores = fitted.classifier.scores(fitted.features(aligned[held]))
        agreement = scores * pair_signs(classes).T[labels[held]]
        total += float(np.logaddexp(0, -agreement).sum())
    return total
