"""The decoder, and a trial's three steps: prepare, decide, adapt.

A decoder never changes: each step that learns returns a new one. A checkpoint is therefore just a
reference, and retraining can run on another thread without a lock.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding import uncued
from bci_stream.decoding.alignment import Recentring
from bci_stream.decoding.classifiers import PairwiseCoupling
from bci_stream.decoding.features import Features
from bci_stream.decoding.geometry import transform
from bci_stream.decoding.member import Member, PreparedMember
from bci_stream.decoding.neighbours import label_by_neighbours
from bci_stream.decoding.runs import RunGuard
from bci_stream.decoding.shift import ShiftDetector
from bci_stream.decoding.tail import TailScorer
from bci_stream.decoding.trained import TrainedClassifier
from bci_stream.events import ChartPoint, Shift
from bci_stream.recipe import Band, Recipe

_RECENT_TRIALS = 40
_UNFAMILIAR = 2.0


@dataclass(frozen=True)
class RecentTrial:
    """A recent trial that has not joined the training set; one summary for each member."""

    trial: int
    summaries: tuple[Array, ...]
    probabilities: Array
    truth: int | None = None


@dataclass(frozen=True)
class ShiftMonitor:
    """The shift detector, behind a copy of the first member's features that never adapts."""

    whitener: Array
    features: Features
    detector: ShiftDetector


@dataclass(frozen=True)
class Retraining:
    """Trials to retrain on, and how many more trials pass before that takes effect."""

    trials: tuple[RecentTrial, ...]
    wait: int


@dataclass(frozen=True)
class Decoder:
    """Members whose scores add up. `bands` are those of the epochs that it takes.

    `adapted` counts the trials that it has followed since it was trained. `uncued` is a rest
    class that was learnt from the pauses between cues.
    """

    recipe: Recipe
    bands: tuple[Band, ...]
    members: tuple[Member, ...]
    guard: RunGuard
    shift_monitor: ShiftMonitor | None = None
    recent: tuple[RecentTrial, ...] = ()
    retraining: Retraining | None = None
    adapted: int = 0
    uncued: int | None = None

    def begin_sitting(self) -> Self:
        return replace(self.restart(0), recent=())

    def restart(self, trials: int) -> Self:
        """Take longer steps again, as only the last `trials` show the signal as it now is."""
        members = tuple(member.restart(trials) for member in self.members)
        return replace(self, members=members, guard=self.guard.cleared())

    def prepare(self, head: Array, rate_hz: float, missing: int = 0) -> "PreparedTrial":
        """Start on an epoch (bands, time, channels) that lacks its last `missing` samples."""
        head = np.ascontiguousarray(head)  # or each member would make its own copy
        most = self.recipe.max_trials
        prepared = [member.prepare(head, rate_hz, missing, most) for member in self.members]
        alignment = self.members[0].alignment
        novelty = alignment.novelty(prepared[0].aligned) if isinstance(alignment, Recentring) else 0
        known, gaps = np.stack([p.known for p in prepared]), [p.gap for p in prepared]
        recipes, weights = zip(*((m.estimator.recipe, m.weight) for m in self.members), strict=True)
        tail = TailScorer(known, gaps, len(head), missing)
        coupling = PairwiseCoupling(recipes, weights, self.members[0].classes)
        return PreparedTrial(self, rate_hz, prepared, novelty, tail, coupling)

    def taught(self, trial: int, truth: int) -> Self:
        """The decoder after learning the true class of a trial, if that is still a recent one."""
        recent = tuple(replace(s, truth=truth) if s.trial == trial else s for s in self.recent)
        told = tuple(seen for seen in recent if seen.trial == trial)
        if not told or self.recipe.labels == "correct":  # those wait until a shift calls for them
            return replace(self, recent=recent)
        rest = tuple(seen for seen in recent if seen.trial != trial)
        return replace(self.with_classifiers(self.learn(told)), recent=rest)

    def learn(self, trials: tuple[RecentTrial, ...]) -> tuple[TrainedClassifier, ...]:
        """Each member's knowledge after retraining on those of `trials` that earn a label."""
        labels = self._labels(trials) if trials else np.empty(0, int)
        chosen = np.flatnonzero(labels >= 0)
        if not chosen.size:
            return tuple(member.trained for member in self.members)
        return tuple(
            member.trained.taught(
                np.stack([trials[i].summaries[m] for i in chosen]),
                labels[chosen],
                self.recipe.max_trials,
            )
            for m, member in enumerate(self.members)
        )

    def with_classifiers(self, trained: tuple[TrainedClassifier, ...]) -> Self:
        members = [replace(m, trained=k) for m, k in zip(self.members, trained, strict=True)]
        return replace(self, members=tuple(members), retraining=None)

    def _labels(self, trials: tuple[RecentTrial, ...]) -> Array:
        """A class for each trial, or −1."""
        truths = np.array([-1 if seen.truth is None else seen.truth for seen in trials])
        beliefs = np.stack([seen.probabilities for seen in trials])
        if self.recipe.labels == "correct":
            return np.where(beliefs.argmax(axis=1) == truths, truths, -1)
        if self.recipe.labels == "neighbours":
            known = self.members[0].trained
            queries = known.vectors(np.stack([seen.summaries[0] for seen in trials]))
            beliefs = label_by_neighbours(known.vectors(known.trials), known.labels, queries)
        confident = beliefs.max(axis=1) > self.recipe.label_confidence
        return np.where(truths >= 0, truths, np.where(confident, beliefs.argmax(axis=1), -1))


@dataclass(frozen=True)
class PreparedTrial:
    """A prepared trial. Above 1, `novelty` says that it is unlike the training trials."""

    decoder: Decoder
    rate_hz: float
    members: list[PreparedMember]
    novelty: float
    tail: TailScorer
    coupling: PairwiseCoupling

    @property
    def unfamiliar(self) -> bool:
        return self.novelty > _UNFAMILIAR

    def logits(self, end: Array) -> Array:
        total = self.coupling(self.tail.scores(end)) + self.decoder.guard.held
        # A linear score grows with distance, just where it deserves the least trust.
        return total / self.novelty**2 if self.novelty > 1 else total

    def decide(self, end: Array) -> Array:
        """Class probabilities, given at least the epoch's last `finisher.needs` samples."""
        logits = self.logits(end).tolist()
        odds = [math.exp(logit - max(logits)) for logit in logits]
        return np.array([share / sum(odds) for share in odds])

    def adapt(
        self, epoch: Array, probabilities: Array, trial: int, known: int | None = None
    ) -> tuple[Decoder, list[ChartPoint | Shift]]:
        """Follow the drift. A `known` class only tells a run from a shift; it is not trained on."""
        decoder, recipe = self.decoder, self.decoder.recipe
        epoch = np.ascontiguousarray(epoch)
        predicted = int(probabilities.argmax())
        members, summaries = zip(
            *(m.adapt(epoch, self.rate_hz, predicted, recipe.max_trials) for m in self.members),
            strict=True,
        )
        guard, recent, alignment = decoder.guard, decoder.recent, decoder.members[0].alignment
        resting = known is None and uncued.is_rest(probabilities, decoder.uncued)
        if resting and not self.unfamiliar:
            members = tuple(map(uncued.confirmed, decoder.members))
        members = uncued.without_rest_drift(members, decoder.uncued)
        if self.unfamiliar:  # its label means little, and its summary was not yet aligned
            guard = guard.cleared()
        else:
            recent = (*recent, RecentTrial(trial, summaries, probabilities))[-_RECENT_TRIALS:]
            if recipe.guard_runs and isinstance(alignment, Recentring) and not resting:
                offsets = uncued.from_centre(probabilities, decoder.uncued)
                guard = guard.after(offsets, alignment.next_step, known)
        adapted = replace(
            decoder, members=members, guard=guard, recent=recent, adapted=decoder.adapted + 1
        )
        if recipe.retrain == "each-trial" and known is None:
            adapted = replace(adapted.with_classifiers(adapted.learn(recent[-1:])), recent=())
        if due := adapted.retraining:
            adapted = replace(adapted, retraining=replace(due, wait=due.wait - 1))
        return self._watch(adapted, epoch, trial)

    def _watch(
        self, decoder: Decoder, epoch: Array, trial: int
    ) -> tuple[Decoder, list[ChartPoint | Shift]]:
        if (shift_monitor := decoder.shift_monitor) is None:
            return decoder, []
        covariances = decoder.members[0].estimator.covariances(epoch, self.rate_hz)
        vector = shift_monitor.features(transform(covariances, shift_monitor.whitener))
        detector, events = shift_monitor.detector.update(vector, trial)
        decoder = replace(decoder, shift_monitor=replace(shift_monitor, detector=detector))
        if not any(isinstance(e, Shift) and e.stage == "confirmed" for e in events):
            return decoder, events
        decoder = decoder.restart(detector.recipe.trials + 1)
        if decoder.recipe.retrain == "on-shift":
            # The newest trial stays behind, as its true class may yet be given.
            retraining = Retraining(decoder.recent[:-1], decoder.recipe.retrain_delay - 1)
            decoder = replace(decoder, retraining=retraining, recent=decoder.recent[-1:])
        return decoder, events
