"""One chain of the decoder: view, alignment, features, classifier and pooled means."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.alignment import Alignment
from bci_stream.decoding.classifiers import pair_signs, vote
from bci_stream.decoding.covariances import CovarianceEstimator, PartialCovariances
from bci_stream.decoding.csp import variances
from bci_stream.decoding.features import LogVariance
from bci_stream.decoding.geometry import log_projection, transform, unvectorise
from bci_stream.decoding.tail import Gap, TangentGap, VarianceGap
from bci_stream.decoding.trained import TrainedClassifier


@dataclass(frozen=True)
class Member:
    """`drift` (pairs) is how far each pair's pooled mean has moved, in units of that pair's D.

    A pooled mean acts on D only through w·μ, so keeping that product is exact for fixed features,
    and stays meaningful when adaptive CSP solves them again.
    """

    estimator: CovarianceEstimator
    alignment: Alignment
    trained: TrainedClassifier
    drift: Array
    weight: float

    @property
    def classes(self) -> int:
        return self.trained.classifier.classes

    def prepare(
        self, head: Array, rate_hz: float, missing: int, most_trials: int
    ) -> "PreparedMember":
        """Do all that does not need the epoch's last `missing` samples."""
        so_far = self.estimator.so_far(head, rate_hz, missing)
        aligned = transform(so_far.covariances, self.alignment.whitener)
        trained = self.trained.with_adaptive_csp(aligned, most_trials)
        if not missing:
            return PreparedMember(
                self, trained, aligned, trained.scores(aligned) - self.drift, None
            )
        classifier = trained.classifier
        weights = classifier.weights.reshape(len(classifier.weights), len(aligned), -1)
        gap: Gap
        if isinstance(trained.features, LogVariance):
            known, gap = self._variance_gap(so_far, aligned, weights, trained.features)
        else:
            known, gap = self._tangent_gap(so_far, aligned, weights, rate_hz)
        return PreparedMember(self, trained, aligned, known + classifier.offsets - self.drift, gap)

    def restart(self, trials: int) -> Self:
        return replace(self, alignment=self.alignment.restart(trials))

    def _variance_gap(
        self, so_far: PartialCovariances, aligned: Array, weights: Array, features: LogVariance
    ) -> tuple[Array, VarianceGap]:
        """`weights` is (pairs, blocks, f). Only the last segment's blocks are still open."""
        bands, count = len(so_far.gains), weights.shape[-1]
        logs = features(aligned).reshape(-1, count)
        known: Array = np.tensordot(weights[:, :-bands], logs[:-bands])
        filters = self.alignment.whitener[-bands:].mT @ features.filters[-bands:]
        mixing, weights = np.eye(bands * count), weights[:, -bands:]
        open_weights = weights.reshape(len(weights), -1)
        if features.divides:  # log(v / Σv) is log v less the log of one more variance
            mixing = np.vstack([mixing, np.kron(np.eye(bands), np.ones(count))])
            open_weights = np.hstack([open_weights, -weights.sum(axis=-1)])
        settled = mixing @ variances(so_far.settled, filters).ravel()
        on_channels = self.estimator.basis @ filters * np.sqrt(so_far.gains)
        return known, VarianceGap(self.estimator.rows, on_channels, mixing, settled, open_weights)

    def _tangent_gap(
        self, so_far: PartialCovariances, aligned: Array, weights: Array, rate_hz: float
    ) -> tuple[Array, TangentGap]:
        bands = len(so_far.gains)
        directions = unvectorise(weights.swapaxes(0, 1), aligned.shape[-1])
        values, gradients = log_projection(aligned, directions)
        gradients = transform(gradients[-bands:], self.alignment.whitener[-bands:, None].mT)
        change = so_far.settled - so_far.covariances[-bands:]
        known: Array = values.sum(axis=0) + np.einsum("bkij,bij->k", gradients, change)
        probes = (gradients * so_far.gains[:, None]).swapaxes(0, 1).reshape(len(weights), -1)
        return known, TangentGap(self.estimator, self.estimator.lags(rate_hz), probes)


@dataclass(frozen=True)
class PreparedMember:
    """A member at work on a trial. Each pair's D is `known`, but for what the `gap` adds."""

    member: Member
    trained: TrainedClassifier
    aligned: Array
    known: Array
    gap: Gap | None

    def adapt(
        self, epoch: Array, rate_hz: float, predicted: int, most_trials: int
    ) -> tuple[Member, Array]:
        """The member after this trial, and the trial's summary for later retraining."""
        member, recipe = self.member, self.member.estimator.recipe
        covariances = member.estimator.covariances(epoch, rate_hz)
        aligned = transform(covariances, member.alignment.whitener)
        drift = member.drift
        if recipe.pooled_step:  # Llera et al., equations 2.10 and 2.11, multiplied by w
            scores = self.trained.scores(aligned) - drift
            share: Array | float = 1.0
            if recipe.pooled_weights == "pairs":
                share = np.abs(pair_signs(member.classes)) @ vote(scores, member.classes)
            drift = drift + recipe.pooled_step * share * scores
        adapted = replace(
            member,
            alignment=member.alignment.adapt(covariances),
            trained=member.trained.accumulated(self.trained, aligned, predicted, most_trials),
            drift=drift,
        )
        return adapted, member.trained.summary(aligned)
