"""One chain of the decoder: covariances, alignment, features, classifier and pooled means."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from bci_stream.arrays import Array
from bci_stream.decoding.covariances import CovarianceEstimator, PartialCovariances
from bci_stream.decoding.geometry import transform
from bci_stream.decoding.methods.alignments import Alignment
from bci_stream.decoding.methods.pairwise import pooled_steps
from bci_stream.decoding.methods.tail import Head, TailTerm
from bci_stream.decoding.methods.trained import TrainedClassifier
from bci_stream.recipe import MemberRecipe


class ClassOffset(NamedTuple):
    """A trial's expected class offset, in each pair's D and as tangents (blocks, d, d)."""

    scores: Array | float = 0.0
    tangents: Array | float = 0.0


@dataclass(frozen=True)
class Member:
    """One classifier of the ensemble. D is its decision value for a pair of classes.

    `drift` (pairs) is how far each pair's pooled mean has moved, in units of that pair's D.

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

    @property
    def recipe(self) -> MemberRecipe:
        return self.estimator.recipe

    def prepare(
        self, partial: PartialCovariances, rate_hz: float, missing: int, most_trials: int
    ) -> "PreparedMember":
        """Do all that does not need the epoch's last `missing` samples."""
        whitener = self.alignment.whitener
        covariances = partial.covariances
        aligned = transform(covariances, whitener)
        trained = self.trained.with_adaptive_csp(aligned, most_trials)
        if not missing:
            known = trained.scores(aligned) - self.drift
            return PreparedMember(self, trained, covariances, aligned, known)
        classifier = trained.classifier
        weights = classifier.weights.reshape(len(classifier.weights), len(aligned), -1)
        so_far = Head(self.estimator, partial, whitener, aligned, weights, rate_hz)
        known, tail = trained.features.prepare(so_far)
        known = known + classifier.offsets - self.drift
        return PreparedMember(self, trained, covariances, aligned, known, tail)

    def restart(self, trials: int) -> Self:
        return replace(self, alignment=self.alignment.restart(trials))


@dataclass(frozen=True)
class PreparedMember:
    """A member's prepared trial. Each pair's D is `known` plus what the `tail` will add."""

    member: Member
    trained: TrainedClassifier
    covariances: Array
    aligned: Array
    known: Array
    tail: TailTerm | None = None

    def with_covariances(self, covariances: Array) -> Self:
        aligned = transform(covariances, self.member.alignment.whitener)
        return replace(self, covariances=covariances, aligned=aligned)

    def adapt(self, predicted: int, most_trials: int, offset: ClassOffset) -> tuple[Member, Array]:
        """The member after this trial, and the trial's summary for later retraining."""
        member, aligned = self.member, self.aligned
        adapted = replace(
            member,
            alignment=member.alignment.adapt(self.covariances, offset.tangents),
            trained=member.trained.accumulated(self.trained, aligned, predicted, most_trials),
            drift=self.moved_pooled_means(offset.scores),
        )
        return adapted, member.trained.summary(aligned)

    def moved_pooled_means(self, expected: Array | float) -> Array:
        """The next `drift`: Llera et al., equations 2.10 and 2.11, multiplied by w."""
        member, recipe = self.member, self.member.recipe
        if not recipe.pooled_step:
            return member.drift
        scores = self.trained.scores(self.aligned) - member.drift
        drift: Array = member.drift + pooled_steps(recipe, scores, member.classes) * (
            scores - expected
        )
        return drift
