"""One chain of the decoder: view, alignment, features, classifier and pooled means."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.alignment import Alignment
from bci_stream.decoding.classifiers import class_logits, pair_signs, vote
from bci_stream.decoding.geometry import shrink, transform
from bci_stream.decoding.knowledge import Knowledge
from bci_stream.decoding.view import View


@dataclass(frozen=True)
class Member:
    """`drift` (pairs) is how far each pair's pooled mean has moved, in units of that pair's D.

    A pooled mean acts on D only through w·μ, so keeping that product is exact for fixed features,
    and stays meaningful when adaptive CSP solves them again.
    """

    view: View
    alignment: Alignment
    knowledge: Knowledge
    drift: Array
    weight: float

    @property
    def classes(self) -> int:
        return self.knowledge.classifier.classes

    def prepare(self, head: Array, rate_hz: float, missing: int, most_trials: int) -> "Prepared":
        """Do all that does not need the epoch's last `missing` samples."""
        covariances, gain, keep = self.view.so_far(head, rate_hz, missing)
        whitener = self.alignment.whitener
        aligned = transform(covariances, whitener)
        knowledge = self.knowledge.drawn_toward(aligned, most_trials)
        weights, offsets = knowledge.classifier.weights, knowledge.classifier.offsets - self.drift
        if not missing:
            return Prepared(
                self, knowledge, aligned, weights @ knowledge.features(aligned) + offsets
            )
        values, gradients = knowledge.features.linearise(aligned, weights)
        last = slice(-len(gain), None)
        gradients = transform(gradients[last], whitener[last, None].mT)
        values[last] -= (1 - keep) * np.einsum("bkij,bij->bk", gradients, covariances[last])
        probes = shrink(gradients, self.view.recipe.shrinkage) * gain[:, None]
        lags = self.view.lags(rate_hz)
        gap = Gap(missing + max(lags), lags, values, probes.reshape(*probes.shape[:2], -1))
        return Prepared(self, knowledge, aligned, offsets, gap)

    def restart(self, trials: int) -> Self:
        return replace(self, alignment=self.alignment.restart(trials))


@dataclass(frozen=True)
class Gap:
    """What the epoch's last `samples` must fill in: `probes` maps their scatter onto `values`."""

    samples: int
    lags: list[int]
    values: Array
    probes: Array


@dataclass(frozen=True)
class Prepared:
    """A member that waits for the last samples at most. `known` is the rest of each pair's D."""

    member: Member
    knowledge: Knowledge
    aligned: Array
    known: Array
    gap: Gap | None = None

    def scores(self, end: Array) -> Array:
        """Each pair's D, given the epoch's end."""
        if (gap := self.gap) is None:
            return self.known
        signal = self.member.view.signal(end[:, -gap.samples :], gap.lags)
        bands = len(signal)
        values = gap.values.copy()
        values[-bands:] += (gap.probes @ (signal.mT @ signal).reshape(bands, -1, 1))[..., 0]
        knowledge = self.knowledge
        return knowledge.features.read(values, knowledge.classifier.weights) + self.known

    def logits(self, end: Array) -> Array:
        member = self.member
        return member.weight * class_logits(member.view.recipe, self.scores(end), member.classes)

    def adapt(
        self, epoch: Array, rate_hz: float, predicted: int, most_trials: int
    ) -> tuple[Member, Array]:
        """The member after this trial, and the trial's summary for later retraining."""
        member, recipe = self.member, self.member.view.recipe
        covariances = member.view.covariances(epoch, rate_hz)
        aligned = transform(covariances, member.alignment.whitener)
        drift = member.drift
        if recipe.pooled_step:  # Llera et al., equations 2.10 and 2.11, multiplied by w
            scores = self.scores(epoch)
            share: Array | float = 1.0
            if recipe.pooled_weights == "pairs":
                share = np.abs(pair_signs(member.classes)) @ vote(scores, member.classes)
            drift = drift + recipe.pooled_step * share * scores
        adapted = replace(
            member,
            alignment=member.alignment.adapt(covariances),
            knowledge=member.knowledge.remembering(self.knowledge, aligned, predicted, most_trials),
            drift=drift,
        )
        return adapted, member.knowledge.summary(aligned)
