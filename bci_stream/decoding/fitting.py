"""Fit a decoder to labelled epochs."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.alignment import fit_alignment
from bci_stream.decoding.classifiers import pair_signs
from bci_stream.decoding.cleaning import clean
from bci_stream.decoding.covariances import CovarianceEstimator, fit_basis
from bci_stream.decoding.csp import GenericCovariances
from bci_stream.decoding.decoder import Decoder, ShiftMonitor
from bci_stream.decoding.geometry import mean_variance, shrink, transform
from bci_stream.decoding.member import Member
from bci_stream.decoding.runs import RunGuard
from bci_stream.decoding.shift import ShiftDetector
from bci_stream.decoding.trained import TrainedClassifier
from bci_stream.recipe import Band, MemberRecipe, Recipe


@dataclass(frozen=True)
class Epochs:
    """Filtered `signals` (trials, bands, time, channels) in time order; `groups` numbers files."""

    signals: Array
    labels: Array
    groups: Array
    bands: tuple[Band, ...]
    rate_hz: float
    # Without cues the classes are not mixed, and recentring follows this one alone.
    rest: int | None = None
    # A class learnt from the pauses between cues. In use only cued windows are seen.
    uncued: int | None = None

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, which: slice | Array) -> Self:
        return replace(
            self, signals=self.signals[which], labels=self.labels[which], groups=self.groups[which]
        )

    @property
    def cued(self) -> Array:
        """Which epochs are of the kind that a running decoder is given."""
        return np.asarray(self.labels != self.uncued)

    def covariances_for(self, estimator: CovarianceEstimator) -> Array:
        return np.stack([estimator.covariances(epoch, self.rate_hz) for epoch in self.signals])

    def class_covariances(self) -> Array:
        """(classes, bands, channels, channels), in µV²."""
        sums = np.zeros((self.labels.max() + 1, len(self.bands), *self.signals.shape[-1:] * 2))
        for epoch, label in zip(self.signals, self.labels, strict=True):
            sums[label] += epoch.mT.astype(np.float64) @ epoch / epoch.shape[1]
        means: Array = sums / np.bincount(self.labels)[:, None, None, None]
        return means


@dataclass(frozen=True)
class EarlierSessions:
    """Other sessions, for RCSP.

    Each has class `covariances` (sessions, classes, bands, channels, channels) and a count of
    `trials` (sessions, classes). Their `signals`, where there are any, share in the ICA.
    """

    covariances: Array
    trials: Array
    signals: Array | None = None


def fit_decoder(recipe: Recipe, epochs: Epochs, earlier: EarlierSessions | None = None) -> Decoder:
    """A decoder whose members count the same. `calibration.calibrate` scales its confidence."""
    channels = np.ones(epochs.signals.shape[-1], bool)
    if recipe.clean:
        trials, channels = clean(epochs.signals[:, 0], epochs.labels)
        epochs = epochs[trials]
    weight = 1 / len(recipe.members)
    members = tuple(_fit_member(m, epochs, channels, earlier, weight) for m in recipe.members)
    shift_monitor = None
    if recipe.shift:
        whitener, features = members[0].alignment.whitener, members[0].trained.features
        vectors = features(transform(epochs.covariances_for(members[0].estimator), whitener))
        shift_monitor = ShiftMonitor(
            whitener, features, ShiftDetector.fit(recipe.shift, vectors, epochs.labels)
        )
    guard = RunGuard.fresh(members[0].classes)
    return Decoder(recipe, epochs.bands, members, guard, shift_monitor, uncued=epochs.uncued)


def _fit_member(
    recipe: MemberRecipe,
    epochs: Epochs,
    channels: Array,
    earlier: EarlierSessions | None,
    weight: float,
) -> Member:
    rows = tuple(epochs.bands.index(band) for band in recipe.bands)
    signals = epochs.signals[:, rows]
    if recipe.rcsp and earlier and earlier.signals is not None:
        signals = np.concatenate([earlier.signals[:, rows], signals])
    estimator = CovarianceEstimator(recipe, rows, fit_basis(recipe, signals, channels))
    alignment, aligned = fit_alignment(
        recipe,
        epochs.covariances_for(estimator),
        epochs.labels,
        epochs.groups,
        epochs.rest,
        epochs.uncued,
    )
    generic = None
    if recipe.rcsp:
        generic = _choose_generic(estimator, alignment.whitener, aligned, epochs, earlier)
    trained = TrainedClassifier.fit(recipe, aligned, epochs.labels, generic)
    return Member(estimator, alignment, trained, np.zeros(len(trained.classifier.offsets)), weight)


def _choose_generic(
    estimator: CovarianceEstimator,
    whitener: Array,
    aligned: Array,
    epochs: Epochs,
    earlier: EarlierSessions | None,
) -> GenericCovariances:
    """RCSP with the β = γ that does best on held-out training trials."""
    recipe, labels = estimator.recipe, epochs.labels
    shape = (int(labels.max()) + 1, *aligned.shape[1:])
    means, counts = np.zeros(shape), np.zeros(shape[0])
    if earlier:
        sessions = transform(earlier.covariances[:, :, estimator.rows], estimator.basis.T)
        if recipe.normalise:
            sessions = sessions / (mean_variance(sessions) * sessions.shape[-1])
        counts = earlier.trials.sum(axis=0)
        means = np.einsum("sc,scbij->cbij", earlier.trials / counts, sessions)
        means = np.tile(shrink(means, recipe.shrinkage), (1, recipe.segments, 1, 1))
        means = transform(means, whitener)
    # Each class is dealt to the folds in time order, so that a dozen trials suffice.
    folds = np.zeros(len(labels), int)
    for label in range(shape[0]):
        own = np.flatnonzero(labels == label)
        folds[own] = np.arange(len(own)) * min(4, len(own)) // len(own)

    def loss(generic: GenericCovariances) -> float:
        total = 0.0
        for fold in np.unique(folds):
            held = folds == fold
            fitted = TrainedClassifier.fit(recipe, aligned[~held], labels[~held], generic)
            classifier = fitted.classifier
            scores = fitted.features(aligned[held]) @ classifier.weights.T + classifier.offsets
            agreement = scores * pair_signs(shape[0]).T[labels[held]]
            total += float(np.logaddexp(0, -agreement).sum())
        return total

    return min((GenericCovariances(means, counts, i / 10, i / 10) for i in range(10)), key=loss)
