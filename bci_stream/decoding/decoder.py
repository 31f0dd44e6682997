"""The decoder, and a trial's three steps.

Prepare: recentre the trial, and solve adaptive CSP for it. Decide: classify it. Adapt: move the
centres, watch for a shift, and schedule retraining. Each refinement of these is in `adaptation/`.

A decoder never changes: each step that learns returns a new one. A checkpoint is therefore just a
reference, and retraining can run on another thread without a lock.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.adaptation import anchoring, pause_rest
from bci_stream.decoding.adaptation.anchoring import Anchor, class_offset, network_offset
from bci_stream.decoding.adaptation.imbalance import ImbalanceCorrection
from bci_stream.decoding.adaptation.recent_rest import USUAL_VARIANCE
from bci_stream.decoding.adaptation.retraining import RecentTrial, Retrained, Retraining
from bci_stream.decoding.adaptation.self_training import LEAST_TRIALS, ROUND_TRIALS, self_train
from bci_stream.decoding.covariances import PartialCovariances
from bci_stream.decoding.member import Member, PreparedMember
from bci_stream.decoding.methods.alignments import Alignment
from bci_stream.decoding.methods.labellers import UNLABELLED, Candidates, labeller_method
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
class Decoder:
    """Members whose scores add up. `bands` are those of the epochs that it takes.

    `adapted` counts the trials that it has adapted to since it was trained. `pause_label` is the
    rest class, if that was learnt from the pauses between cues. `shifted_at` is the value of
    `adapted` at this sitting's first shift. `guessed` counts the pseudo-labelled trials in the
    classifiers' fit.
    """

    recipe: Recipe
    bands: tuple[Band, ...]
    members: tuple[Member, ...]
    imbalance: ImbalanceCorrection
    shift_monitor: ShiftMonitor | None = None
    recent: tuple[RecentTrial, ...] = ()
    retraining: Retraining | None = None
    adapted: int = 0
    pause_label: int | None = None
    shifted_at: int | None = None
    guessed: int = 0
    networks: tuple[Network, ...] = ()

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
        arrays = [self.imbalance.held, *(own.input.alignment.whitener for own in self.networks)]
        for member in self.members:
            fitted = member.trained.classifier
            arrays += [member.alignment.whitener, member.drift, fitted.weights, fitted.offsets]
        return all(np.isfinite(array).all() for array in arrays)

    @property
    def is_finding_centre(self) -> bool:
        """Whether a starter is still off centre, so that one-sided decisions do not mean a run."""
        is_uncalibrated = self.lead.trained.prior and self.imbalance.one_class_variance is None
        return bool(is_uncalibrated) and self.adapted < _TRIALS_FOR_CENTRE

    @property
    def can_anchor(self) -> bool:
        """Whether recentring may be anchored to rest.

        The papers' presets stay as published, and rest from the pauses has its own rule, in
        `adaptation/pause_rest.py`.
        """
        return self.recipe.guard_runs and self.pause_label is None

    def anchor(self, mix: Array | None) -> Anchor | None:
        """The anchor for a trial with this estimated `mix` of classes, if anchoring applies."""
        if mix is None or not self.can_anchor:
            return None
        weight = sum(part.weight for part in self.members) + sum(n.weight for n in self.networks)
        if variance := self.imbalance.log_odds_variance:  # it shrinks with the weight
            return Anchor(mix, anchoring.CLASS_DISTANCE * math.sqrt(variance) / weight)
        # A starter has no measured variance. If it failed on its cohort, its weight is near zero,
        # which says that its scores are unreliable, and not that they are large.
        return Anchor(mix, anchoring.CLASS_DISTANCE * math.sqrt(USUAL_VARIANCE) / max(weight, 1.0))

    def steadied(self) -> Self:
        """Shorten the first recentring steps, in case the person begins by resting."""
        members = tuple(replace(m, alignment=m.alignment.steadied()) for m in self.members)
        return replace(self, members=members)

    def begin_sitting(self) -> Self:
        fresh = replace(self.restart(0), recent=(), shifted_at=None)
        if not self.guessed:
            return fresh
        return fresh.with_classifiers(tuple(m.trained.without_guesses() for m in self.members))

    def restart(self, trials: int) -> Self:
        """Lengthen the recentring steps, as only the last `trials` show the signal as it now is."""
        members = tuple(member.restart(trials) for member in self.members)
        networks = tuple(n.with_alignment(n.input.alignment.restart(trials)) for n in self.networks)
        return replace(self, members=members, networks=networks, imbalance=self.imbalance.cleared())

    def started_on(self, epoch: Array, rate_hz: float) -> Self:
        """With every centre moved toward a new person's first window."""

        def started(part: Member | NetworkInput) -> Alignment:
            return part.alignment.started_on(part.estimator.covariances(epoch, rate_hz))

        members = tuple(replace(member, alignment=started(member)) for member in self.members)
        networks = tuple(own.with_alignment(started(own.input)) for own in self.networks)
        return replace(self, members=members, networks=networks)

    def prepare(self, head: Array, rate_hz: float, missing: int = 0) -> "PreparedTrial":
        """Start on an epoch (bands, time, channels) that lacks its last `missing` samples."""
        most = self.recipe.max_trials
        partials = zip(self.members, self.partials(head, rate_hz, missing), strict=True)
        prepared = [member.prepare(own, rate_hz, missing, most) for member, own in partials]
        novelty = self.lead.alignment.novelty(prepared[0].aligned)
        known = np.stack([member.known for member in prepared])
        tail = TailScorer(known, [member.tail for member in prepared], len(head), missing)
        recipes = [member.recipe for member in self.members]
        weights = [member.weight for member in self.members]
        coupling = PairwiseCoupling(recipes, weights, self.classes)
        return PreparedTrial(self, rate_hz, missing, prepared, novelty, tail, coupling)

    def partials(self, head: Array, rate_hz: float, missing: int) -> list[PartialCovariances]:
        """Each member's covariances. Like members share theirs."""
        head = np.ascontiguousarray(head)  # or each member would make its own copy
        distinct = {member.estimator.key: member.estimator for member in self.members}
        found = {key: own.partial(head, rate_hz, missing) for key, own in distinct.items()}
        return [found[member.estimator.key] for member in self.members]

    def taught(self, trial: int, truth: int) -> Self:
        """The decoder after learning the true class of a trial, if that is still a recent one."""
        recent = tuple(replace(r, truth=truth) if r.trial == trial else r for r in self.recent)
        told = tuple(r for r in recent if r.trial == trial)
        if not told or labeller_method(self.recipe).needs_truth:
            return replace(self, recent=recent)
        others = tuple(r for r in recent if r.trial != trial)
        taught = replace(self.with_classifiers(self._with_labelled(told)), recent=others)
        return taught._watching_for_shifts()

    def self_taught(self) -> Self:
        """For `retrain = "each-trial"`: after learning the latest trial under its own label."""
        return replace(self.retrained(self.learn(self.recent[-1:])), recent=())

    def _watching_for_shifts(self) -> Self:
        """Fit a starter's shift detector, once it has learnt enough of this person's trials."""
        first = self.lead
        trained, labels = first.trained, first.trained.labels
        if self.shift_monitor or not self.recipe.shift or len(labels) < _TRIALS_FOR_DETECTOR:
            return self
        if len(np.unique(labels)) < first.classes:
            return self
        detector = EwmaDetector.fit(self.recipe.shift, trained.vectors(trained.trials), labels)
        monitor = ShiftMonitor(first.alignment.whitener, trained.features, detector)
        return replace(self, shift_monitor=monitor)

    def learn(self, trials: tuple[RecentTrial, ...]) -> Retrained:
        """The slow part of a retraining. `retrained` puts its result to use."""
        if self.recipe.retrain == "checked":
            return self_train(self.members, trials)
        return Retrained(self._with_labelled(trials))

    def retrained(self, result: Retrained) -> Self:
        return replace(self.with_classifiers(result.classifiers), guessed=result.guessed)

    def _with_labelled(self, trials: tuple[RecentTrial, ...]) -> tuple[TrainedClassifier, ...]:
        """Each member's classifier after retraining on those of `trials` that earn a label."""
        labels = self._labels(trials) if trials else np.empty(0, int)
        chosen = np.flatnonzero(labels != UNLABELLED)
        if not chosen.size:
            return tuple(member.trained for member in self.members)
        retrained = []
        for m, member in enumerate(self.members):
            summaries = np.stack([trials[i].summaries[m] for i in chosen])
            retrained.append(
                member.trained.taught(summaries, labels[chosen], self.recipe.max_trials)
            )
        return tuple(retrained)

    def with_classifiers(self, trained: tuple[TrainedClassifier, ...]) -> Self:
        members = [replace(m, trained=k) for m, k in zip(self.members, trained, strict=True)]
        return replace(self, members=tuple(members), retraining=None, guessed=0)

    def _labels(self, trials: tuple[RecentTrial, ...]) -> Array:
        candidates = Candidates(
            probabilities=np.stack([recent.probabilities for recent in trials]),
            truths=np.array([UNLABELLED if r.truth is None else r.truth for r in trials]),
            summaries=np.stack([recent.summaries[0] for recent in trials]),
            trained=self.lead.trained,
        )
        return labeller_method(self.recipe).label(candidates, self.recipe)


@dataclass(frozen=True)
class PreparedTrial:
    """A prepared trial. Above 1, `novelty` says that it is unlike the training trials."""

    decoder: Decoder
    rate_hz: float
    missing: int
    members: list[PreparedMember]
    novelty: float
    tail: TailScorer
    coupling: PairwiseCoupling

    @property
    def unfamiliar(self) -> bool:
        return self.novelty > _UNFAMILIAR

    def logits(self, end: Array) -> Array:
        total = self.coupling(self.tail.scores(end)) + self.decoder.imbalance.held
        for network in self.decoder.networks:
            total = total + network.logits(end)
        # A linear score grows with distance, just where it deserves the least trust.
        return total / self.novelty**2 if self.novelty > 1 else total

    def decide(self, end: Array) -> Array:
        """Class probabilities from the epoch's last `tail.needs` samples (all, with networks)."""
        logits = self.logits(end).tolist()
        odds = [math.exp(logit - max(logits)) for logit in logits]
        return np.array([share / sum(odds) for share in odds])

    def adapt(
        self,
        epoch: Array,
        probabilities: Array,
        trial: int,
        known: int | None = None,
        mix: Array | None = None,
    ) -> tuple[Decoder, list[ChartPoint | Shift]]:
        """Follow the drift, watch for a shift, and schedule any retraining that is due.

        A `known` class is not trained on here: see `Decoder.taught`.
        """
        whole = self._completed(epoch)
        decoder = whole.follow(epoch, probabilities, trial, known, mix)
        decoder = _nearer_to_retraining(decoder)
        decoder, events = _watch_for_shift(decoder, whole.members[0].covariances, trial)
        return _with_self_training_due(decoder) if known is None else decoder, events

    def follow(
        self,
        epoch: Array,
        probabilities: Array,
        trial: int,
        known: int | None,
        mix: Array | None = None,
    ) -> Decoder:
        """Recentre, adapt the spatial filters, and keep the trial for retraining.

        `mix` is each class's believed share in the trial, and anchors recentring to rest. Without
        it, classes are taken to be evenly mixed, and their imbalance is corrected afterwards.
        """
        before, anchor = self.decoder, self.decoder.anchor(mix)
        after, summaries = self._recentred(epoch, probabilities, anchor)
        trusts_cue = known is not None and mix is None
        is_pause = not trusts_cue and pause_rest.is_rest(probabilities, before.pause_label)
        if is_pause and not self.unfamiliar:
            after = _unmoved(before)
        members = pause_rest.without_rest_drift(after.members, before.pause_label)
        after = replace(after, members=members, adapted=before.adapted + 1)
        if self.unfamiliar:  # its label means little, and its summary was not yet aligned
            return replace(after, imbalance=before.imbalance.cleared())
        recent = (*before.recent, RecentTrial(trial, summaries, probabilities))
        after = replace(after, recent=recent[-before.recipe.recent_trials :])
        if anchor:
            return replace(after, imbalance=before.imbalance.cleared())
        return (
            after
            if is_pause
            else replace(after, imbalance=_corrected(before, probabilities, known))
        )

    def _completed(self, epoch: Array) -> Self:
        """With the covariances of the whole `epoch`, for adapting to it."""
        if not self.missing:
            return self
        partials = zip(self.members, self.decoder.partials(epoch, self.rate_hz, 0), strict=True)
        members = [member.with_covariances(own.covariances) for member, own in partials]
        return replace(self, missing=0, members=members)

    def _recentred(
        self, epoch: Array, probabilities: Array, anchor: Anchor | None
    ) -> tuple[Decoder, tuple[Array, ...]]:
        """Every member and network after the trial, and each member's summary of it."""
        decoder, predicted = self.decoder, int(probabilities.argmax())
        most = decoder.recipe.max_trials
        results = [
            own.adapt(predicted, most, class_offset(own.member, anchor))
            for own in self._completed(epoch).members
        ]
        members, summaries = zip(*results, strict=True)
        networks = tuple(
            own.adapt(
                epoch, self.rate_hz, network_offset(decoder.lead, own.input.estimator, anchor)
            )
            for own in decoder.networks
        )
        return replace(decoder, members=members, networks=networks), summaries


def _unmoved(decoder: Decoder) -> Decoder:
    """Count a trial that does not move the centres, but shows that they still fit."""
    members = tuple(replace(own, alignment=own.alignment.confirmed()) for own in decoder.members)
    return replace(decoder, members=members)


def _corrected(decoder: Decoder, probabilities: Array, known: int | None) -> ImbalanceCorrection:
    """The correction for class imbalance, after a trial that moved the centres."""
    step = decoder.lead.alignment.next_step
    if not (decoder.recipe.guard_runs and step) or decoder.is_finding_centre:
        return decoder.imbalance
    return decoder.imbalance.after(
        pause_rest.from_centre(probabilities, decoder.pause_label), step, known
    )


def _nearer_to_retraining(decoder: Decoder) -> Decoder:
    due = decoder.retraining
    return replace(decoder, retraining=replace(due, wait=due.wait - 1)) if due else decoder


def _watch_for_shift(
    decoder: Decoder, covariances: Array, trial: int
) -> tuple[Decoder, list[ChartPoint | Shift]]:
    if decoder.shift_monitor is None:
        return decoder, []
    monitor, events = decoder.shift_monitor.update(covariances, trial)
    decoder = replace(decoder, shift_monitor=monitor)
    if not any(isinstance(event, Shift) and event.stage == "confirmed" for event in events):
        return decoder, events
    decoder = decoder.restart(monitor.detector.recipe.trials + 1)
    if decoder.recipe.retrain == "checked" and decoder.shifted_at is None:
        decoder = replace(decoder, shifted_at=decoder.adapted)
    if decoder.recipe.retrain == "on-shift":
        # The newest trial stays behind, as its true class may yet be given.
        retraining = Retraining(decoder.recent[:-1], decoder.recipe.retrain_delay - 1)
        decoder = replace(decoder, retraining=retraining, recent=decoder.recent[-1:])
    return decoder, events


def _with_self_training_due(decoder: Decoder) -> Decoder:
    """Schedule a round of self-training, if one is due.

    Never if rest was learnt from the pauses: the pseudo-labels would hold no rest examples.
    """
    if decoder.shifted_at is None or decoder.retraining or decoder.pause_label is not None:
        return decoder
    if (decoder.adapted - decoder.shifted_at) % ROUND_TRIALS or len(decoder.recent) < LEAST_TRIALS:
        return decoder
    return replace(decoder, retraining=Retraining(decoder.recent, decoder.recipe.retrain_delay - 1))
