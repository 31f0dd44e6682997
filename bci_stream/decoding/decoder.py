"""The decoder. A trial goes through five steps, which this file has in order:

1. recentre it, and 2. solve adaptive CSP for it (`PreparedTrial.of`);
3. classify it (`decide`), and then move the centres toward it (`follow`);
4. watch for a shift (`watch_for_shift`);
5. retrain (`with_label`, `retraining_due` and `retrain`).

A decoder never changes: each step that learns returns a new one. A checkpoint is therefore just a
reference, and retraining can run on another thread without a lock.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.adaptation import pause_rest, retraining
from bci_stream.decoding.adaptation.anchoring import Anchor, class_offset, network_offset
from bci_stream.decoding.adaptation.retraining import RecentTrial, Step
from bci_stream.decoding.adaptation.runs import RunCorrection, ScoreSpread
from bci_stream.decoding.adaptation.self_training import LEAST_TRIALS, ROUND_TRIALS, self_train
from bci_stream.decoding.covariances import PartialCovariances
from bci_stream.decoding.member import Member, PreparedMember
from bci_stream.decoding.methods.alignments import Alignment
from bci_stream.decoding.methods.labellers import labeller_method
from bci_stream.decoding.methods.pairwise import PairwiseCoupling
from bci_stream.decoding.methods.shift import EwmaDetector, ShiftMonitor
from bci_stream.decoding.methods.tail import TailScorer
from bci_stream.decoding.methods.trained import TrainedClassifier
from bci_stream.decoding.networks.network import Network, NetworkInput
from bci_stream.events import ChartPoint, Shift
from bci_stream.recipe import Band, Recipe

_UNFAMILIAR = 2.0
_TRIALS_FOR_CENTRE = 20
_TRIALS_FOR_DETECTOR = 30


@dataclass(frozen=True)
class PreparedTrial:
    """A trial up to its last `missing` samples. Above 1, `novelty` says that it is unfamiliar."""

    decoder: "Decoder"
    rate_hz: float
    missing: int
    members: list[PreparedMember]
    novelty: float
    tail: TailScorer
    coupling: PairwiseCoupling

    @classmethod
    def of(cls, decoder: "Decoder", head: Array, rate_hz: float, missing: int) -> Self:
        """Each member recentres the trial, and solves its adaptive CSP if it has one."""
        most = decoder.recipe.max_trials
        partials = zip(decoder.members, _partials(decoder, head, rate_hz, missing), strict=True)
        members = [member.prepare(own, rate_hz, missing, most) for member, own in partials]
        novelty = decoder.lead.alignment.novelty(members[0].aligned)
        known = np.stack([member.known for member in members])
        tail = TailScorer(known, [member.tail for member in members], len(head), missing)
        recipes = [member.recipe for member in decoder.members]
        weights = [member.weight for member in decoder.members]
        coupling = PairwiseCoupling(recipes, weights, decoder.classes)
        return cls(decoder, rate_hz, missing, members, novelty, tail, coupling)

    @property
    def unfamiliar(self) -> bool:
        return self.novelty > _UNFAMILIAR

    def logits(self, end: Array) -> Array:
        total = self.coupling(self.tail.scores(end)) + self.decoder.runs.held
        for network in self.decoder.networks:
            total = total + network.logits(end)
        # A linear score grows with distance, just where it deserves the least trust.
        return total / self.novelty**2 if self.novelty > 1 else total

    def decide(self, end: Array) -> Array:
        """Class probabilities from the epoch's last `tail.needs` samples (all, with networks)."""
        logits = self.logits(end).tolist()
        odds = [math.exp(logit - max(logits)) for logit in logits]
        return np.array([share / sum(odds) for share in odds])

    def completed(self, epoch: Array) -> Self:
        """With the covariances of the whole `epoch`, for adapting to it."""
        if not self.missing:
            return self
        partials = zip(self.members, _partials(self.decoder, epoch, self.rate_hz, 0), strict=True)
        members = [member.with_covariances(own.covariances) for member, own in partials]
        return replace(self, missing=0, members=members)

    def follow(
        self,
        epoch: Array,
        probabilities: Array,
        trial: int,
        cue: int | None = None,
        mix: Array | None = None,
    ) -> "Decoder":
        """Move the centres, and keep the trial for retraining.

        Plain recentring takes the classes to be evenly mixed, and is biased when they are not.
        Given each class's believed share in the trial, its `mix`, anchoring prevents that bias.
        Without one, the bias of a run of one class is corrected once the run is seen.
        """
        before, anchor = self.decoder, self.decoder.anchor(mix)
        after, summaries = self.completed(epoch)._recentred(epoch, probabilities, anchor)
        trusts_cue = cue is not None and mix is None
        is_pause = not trusts_cue and pause_rest.is_rest(probabilities, before.pause_label)
        if is_pause and not self.unfamiliar:
            after = replace(before, members=pause_rest.unmoved(before.members))
        members = pause_rest.without_rest_drift(after.members, before.pause_label)
        after = replace(after, members=members, adapted=before.adapted + 1)
        if not self.unfamiliar:  # or its label means little, and it was not yet aligned
            recent = (*before.recent, RecentTrial(trial, summaries, probabilities))
            after = replace(after, recent=recent[-before.recipe.recent_trials :])
        if anchor or self.unfamiliar:
            return replace(after, runs=RunCorrection.fresh(before.classes))
        if is_pause or not before.corrects_runs:
            return after
        logits = pause_rest.from_centre(probabilities, before.pause_label)
        step = before.lead.alignment.next_step
        return replace(after, runs=before.runs.after(logits, step, cue, before.spread))

    def _recentred(
        self, epoch: Array, probabilities: Array, anchor: Anchor | None
    ) -> tuple["Decoder", tuple[Array, ...]]:
        """Every member and network after the trial, and each member's summary of it."""
        decoder, predicted = self.decoder, int(probabilities.argmax())
        most = decoder.recipe.max_trials
        results = [m.adapt(predicted, most, class_offset(m.member, anchor)) for m in self.members]
        members, summaries = zip(*results, strict=True)
        networks = tuple(
            own.adapt(
                epoch, self.rate_hz, network_offset(decoder.lead, own.input.estimator, anchor)
            )
            for own in decoder.networks
        )
        return replace(decoder, members=members, networks=networks), summaries


@dataclass(frozen=True)
class Decoder:
    """Members whose scores add up. `bands` are those of the epochs that it takes.

    `adapted` counts the trials that it has adapted to since it was trained, and `shifted_at` is
    that count at the shift that it retrains for. `pause_label` is the rest class, if that was
    learnt from the pauses between cues. The classifiers' fit includes `pseudo_labelled` trials.
    """

    recipe: Recipe
    bands: tuple[Band, ...]
    members: tuple[Member, ...]
    runs: RunCorrection
    shift_monitor: ShiftMonitor | None = None
    spread: ScoreSpread = ScoreSpread()  # noqa: RUF009 (it is immutable)
    recent: tuple[RecentTrial, ...] = ()
    adapted: int = 0
    pause_label: int | None = None
    shifted_at: int | None = None
    pseudo_labelled: int = 0
    networks: tuple[Network, ...] = ()

    def prepare(self, head: Array, rate_hz: float, missing: int = 0) -> PreparedTrial:
        """Start on an epoch (bands, time, channels) that lacks its last `missing` samples."""
        return PreparedTrial.of(self, head, rate_hz, missing)

    def watch_for_shift(
        self, completed: PreparedTrial, trial: int
    ) -> tuple[Self, list[ChartPoint | Shift]]:
        """Chart the trial. If that confirms a shift, call `after_shift`."""
        if self.shift_monitor is None:
            return self, []
        monitor, events = self.shift_monitor.update(completed.members[0].covariances, trial)
        return replace(self, shift_monitor=monitor), events

    def after_shift(self, trials: int, self_trains: bool) -> Self:
        """Only the last `trials` show the signal as it now is.

        Rounds of self-training that have begun keep their pace.
        """
        is_under_way = self_trains and self.shifted_at is not None
        shifted_at = self.shifted_at if is_under_way else self.adapted
        return replace(self._restarted(trials), shifted_at=shifted_at)

    def with_label(self, trial: int, truth: int) -> Self:
        """After learning the true class of a trial, if that is still a recent one."""
        told = tuple(replace(r, truth=truth) for r in self.recent if r.trial == trial)
        if not told:
            return self
        if labeller_method(self.recipe).needs_truth:  # it is kept for the next shift
            return replace(
                self, recent=tuple(told[0] if r.trial == trial else r for r in self.recent)
            )
        learnt = self.with_classifiers(retraining.with_labelled(self.members, told, self.recipe))
        others = tuple(r for r in self.recent if r.trial != trial)
        return replace(learnt, recent=others)._with_shift_monitor()

    def retraining_due(self, recipe: Recipe, is_supervised: bool) -> Step | None:
        """What the whole window's `recipe` asks for, after the latest trial."""
        rule = recipe.retrain
        if rule == "each-trial":
            return None if is_supervised else Step.ADD_LATEST
        if rule == "never" or self.shifted_at is None:
            return None
        since_shift = self.adapted - self.shifted_at - (recipe.retrain_delay - 1)
        if since_shift < 0:
            return None
        if rule == "on-shift":
            return None if since_shift else Step.ADD_RECENT
        if is_supervised:
            return None if since_shift else Step.DISCOUNT
        # Where rest was learnt from the pauses, the pseudo-labels would hold no rest.
        can_self_train = self.pause_label is None and len(self._due_trials) >= LEAST_TRIALS
        return Step.SELF_TRAIN if can_self_train and not since_shift % ROUND_TRIALS else None

    def retrain(self, step: Step, trial: int) -> tuple[Self, Shift | None]:
        """The decoder for the trial after `trial`, and the message that says what changed."""
        members, recipe, refusal = self.members, self.recipe, None
        match step:
            case Step.ADD_LATEST:
                trained = retraining.with_labelled(members, self.recent[-1:], recipe)
                return replace(self.with_classifiers(trained), recent=()), None
            case Step.ADD_RECENT:
                # The newest trial stays behind, as its true class may yet be given.
                earlier = tuple(r for r in self.recent if r.trial != trial)
                after = self.with_classifiers(retraining.with_labelled(members, earlier, recipe))
                after = replace(after, recent=self.recent[len(earlier) :])
            case Step.DISCOUNT:
                after = self.with_classifiers(retraining.discounted(members))
            case Step.SELF_TRAIN if not self._due_trials:  # a look that trials seldom reach
                return self, None
            case Step.SELF_TRAIN:
                trained, count, refusal = self_train(members, self._due_trials)
                after = replace(self.with_classifiers(trained), pseudo_labelled=count)
        if refusal:
            return after, Shift(stage="rejected", trial=trial + 1, reason=refusal)
        size = len(after.lead.trained.labels) + after.pseudo_labelled
        return after, Shift(stage="retrained", trial=trial + 1, training_trials=size)

    def begin_sitting(self) -> Self:
        fresh = replace(self._restarted(0), recent=(), shifted_at=None)
        if not self.pseudo_labelled:
            return fresh
        return fresh.with_classifiers(member.trained.refitted() for member in self.members)

    def with_damped_start(self) -> Self:
        """Shorten the first recentring steps, in case the person begins by resting."""
        members = (replace(m, alignment=m.alignment.with_damped_start()) for m in self.members)
        return replace(self, members=tuple(members))

    def aligned_to_first(self, epoch: Array, rate_hz: float) -> Self:
        """With every centre moved toward a new person's first window."""

        def aligned(part: Member | NetworkInput) -> Alignment:
            return part.alignment.aligned_to_first(part.estimator.covariances(epoch, rate_hz))

        members = tuple(replace(member, alignment=aligned(member)) for member in self.members)
        networks = tuple(own.with_alignment(aligned(own.input)) for own in self.networks)
        return replace(self, members=members, networks=networks)

    @property
    def lead(self) -> Member:
        """The first member. It alone judges novelty, labels trials and is watched for shifts."""
        return self.members[0]

    @property
    def classes(self) -> int:
        return self.lead.classes

    @property
    def is_finite(self) -> bool:
        """Whether all that adapting and learning change is still made of numbers."""
        arrays = [self.runs.held, *(own.input.alignment.whitener for own in self.networks)]
        for member in self.members:
            fitted = member.trained.classifier
            arrays += [member.alignment.whitener, member.drift, fitted.weights, fitted.offsets]
        return all(np.isfinite(array).all() for array in arrays)

    @property
    def can_anchor(self) -> bool:
        """The papers' presets stay as published, and rest from the pauses has its own rule."""
        return self.recipe.guard_runs and self.pause_label is None

    def anchor(self, mix: Array | None) -> Anchor | None:
        """The anchor for a trial with this believed `mix` of classes, if anchoring applies."""
        if mix is None or not self.can_anchor:
            return None
        weight = sum(part.weight for part in self.members) + sum(n.weight for n in self.networks)
        return Anchor.of(mix, self.spread.log_odds_variance(self.classes), weight)

    @property
    def corrects_runs(self) -> bool:
        """Not while a starter is still off centre, as its one-sided decisions are then no run."""
        is_uncalibrated = self.lead.trained.prior and self.spread.one_class_variance is None
        is_off_centre = is_uncalibrated and self.adapted < _TRIALS_FOR_CENTRE
        return bool(self.recipe.guard_runs and self.lead.alignment.next_step and not is_off_centre)

    @property
    def _due_trials(self) -> tuple[RecentTrial, ...]:
        """The recent trials as they were when a round of self-training fell due."""
        return self.recent[: max(0, len(self.recent) + 1 - self.recipe.retrain_delay)]

    def _restarted(self, trials: int) -> Self:
        """With recentring steps as long as if only so many `trials` had been seen."""
        members = tuple(member.restart(trials) for member in self.members)
        networks = tuple(n.with_alignment(n.input.alignment.restart(trials)) for n in self.networks)
        runs = RunCorrection.fresh(self.classes)
        return replace(self, members=members, networks=networks, runs=runs)

    def with_classifiers(self, trained: Iterable[TrainedClassifier]) -> Self:
        members = [replace(m, trained=own) for m, own in zip(self.members, trained, strict=True)]
        return replace(self, members=tuple(members), pseudo_labelled=0)

    def _with_shift_monitor(self) -> Self:
        """Fit a starter's shift detector, once it has learnt enough of this person's trials."""
        trained, labels = self.lead.trained, self.lead.trained.labels
        if self.shift_monitor or not self.recipe.shift or len(labels) < _TRIALS_FOR_DETECTOR:
            return self
        if len(np.unique(labels)) < self.classes:
            return self
        detector = EwmaDetector.fit(self.recipe.shift, trained.vectors(trained.trials), labels)
        monitor = ShiftMonitor(self.lead.alignment.whitener, trained.features, detector)
        return replace(self, shift_monitor=monitor)


def _partials(
    decoder: Decoder, head: Array, rate_hz: float, missing: int
) -> list[PartialCovariances]:
    """Each member's covariances. Like members share theirs."""
    head = np.ascontiguousarray(head)  # or each member would make its own copy
    distinct = {member.estimator.key: member.estimator for member in decoder.members}
    found = {key: own.partial(head, rate_hz, missing) for key, own in distinct.items()}
    return [found[member.estimator.key] for member in decoder.members]
