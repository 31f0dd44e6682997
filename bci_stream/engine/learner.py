"""What a sitting knows of its person and model. It outlives any one stream."""

from dataclasses import replace

import numpy as np

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.decoding.adaptation.runs import ScoreSpread
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.early.looks import Look
from bci_stream.engine.adaptation import DecodedWindow, FollowDrift, LearnLabel
from bci_stream.engine.confound_watch import ConfoundWatch
from bci_stream.engine.model import Kind, Model
from bci_stream.engine.rest_reference import LIKE_REST, RestReference
from bci_stream.engine.threshold import ThresholdPolicy
from bci_stream.engine.track_record import TrackRecord
from bci_stream.engine.updates import Decoders, UpdateQueue, Workers
from bci_stream.errors import UserError, listing
from bci_stream.events import AttemptCount

AT_CHANCE = "the model's score is no better than chance: its commands would be guesses"
_NO_REST_CUES = "rest is not being cued, so the false rate rests on the calibration alone"
_NOT_ANCHORED = (
    "this model's preset adapts without regard to rest, so it may come to reward a person who "
    "does nothing: train the default preset, or give --false-rate"
)
_ATTEMPTS_WITHOUT_REST = 10


class Learner:
    """It holds the adapting decoders, the threshold policy, and the judgement of the model."""

    def __init__(self, model: Model, settings: Settings, workers: Workers, origin: Model) -> None:
        """`origin` is what a reset goes back to."""
        self.model = model
        self.adapting = settings.adapt
        self.workers = workers
        self.starter = model if model.is_starter else None  # as before its initial alignment
        self.trial = 0  # the next trial's number
        self.decoded = 0  # trials that were not withheld, since the initial alignment
        self._origin = origin
        self.use(settings)
        self._begin(model)

    def _begin(self, model: Model) -> None:
        """Begin the sitting with `model`, or go on with it if it is from the middle of one."""
        self.rest = (
            model.rest
        )  # a self-paced stream keeps this up, for the next and for checkpoints
        model = _with_measured_spread(model)
        self.reference = _rest_reference(model)
        is_proven = model.score.usable and not model.people
        self.record = model.track_record or TrackRecord(model.score, is_proven)
        self.confounds = ConfoundWatch(model)
        self.attempts = AttemptCount()
        self.streak = 0  # decisions in a row with one label
        self._last_label: int | None = None
        decoders = _decoders(model).each(
            _renumbered if model.mid_sitting else Decoder.begin_sitting
        )
        is_anchored = self.reference and self.settings.rest_anchor and model.decoder.can_anchor
        # Until a starter has proved itself, it needs the long steps to find its person's centre.
        if is_anchored and (model.kind is Kind.CALIBRATED or self.record.is_proven):
            decoders = decoders.each(Decoder.with_damped_start)
        self.updates = UpdateQueue(decoders, _decoders(self._origin), self.workers)

    @property
    def decoder(self) -> Decoder:
        return self.updates.decoders.whole

    @property
    def looks(self) -> tuple[Look, ...]:
        return self.updates.decoders.looks

    def use(self, settings: Settings) -> None:
        self.settings = settings
        self.policy = ThresholdPolicy.of(self.model, settings)

    def begin_as(self, model: Model) -> None:
        """Take a starter after its initial alignment. A reset now comes back to this model."""
        self.model = self._origin = model
        self.decoded = 0
        self.reset()

    def reset(self) -> None:
        self._begin(replace(self._origin, mid_sitting=False))

    def checkpoint(self) -> Model:
        return replace(
            self.model,
            decoder=self.decoder,
            looks=self.looks or self.model.looks,
            rest=self.rest,
            score=self.record.score,
            track_record=self.record if self.record.recent else None,
            rest_reference=self.reference,
            mid_sitting=False,
        )

    def take_trial_number(self) -> int:
        self.trial += 1
        return self.trial - 1

    def note_label(self, label: int) -> None:
        self.streak = self.streak + 1 if label == self._last_label else 1
        self._last_label = label
        self.decoded += 1

    def note_cue(self, cue: int, probabilities: Array) -> None:
        """Take a clean trial whose cue is sure, after its decision."""
        self.record = self.record.after(cue, int(probabilities.argmax()))
        if self.reference:
            self.reference = self.reference.after(cue, probabilities, self.settings.supervised)

    def adapt(self, windows: list[DecodedWindow], trial: int, cue: int | None) -> None:
        """Queue what follows a decision, which the last of the `windows` gave.

        `cue` is the trial's cue, if that may be learnt.
        """
        decoders, last = self.updates.decoders, windows[-1]
        anchor = self.reference if self.settings.rest_anchor else None
        mix, truth = None, cue
        if anchor and cue is None:
            mix = last.probabilities
        elif anchor and cue is not None:
            mix = anchor.effort.class_mix
            truth = cue if anchor.is_true_label(cue, self.record.is_proven) else None
        reached = [w for w in windows if w.is_clean and w.prepared.decoder is decoders.of(w.look)]
        # A decoder that gets only the trials that earlier looks found hard cannot judge a shift.
        watched = 0 if self.settings.early and decoders.looks else None
        is_supervised = self.settings.supervised or cue is not None
        following = FollowDrift(trial, reached, last, cue, mix, watched, is_supervised)
        self.updates.waiting.append(following)
        if truth is not None:
            looks = tuple(window.look for window in reached)
            self.updates.waiting.append(LearnLabel(trial, looks, truth))

    @property
    def can_be_taught(self) -> bool:
        """False while it is still adapting to the latest trial, which it does not yet hold."""
        return all(update.refits for update in self.updates.waiting)

    def teach(self, name: str, trial: int | None) -> None:
        """Queue the true class of a recent trial, as the operator gives it."""
        classes, decoders = self.model.task.classes, self.updates.decoders
        if name not in classes:
            raise UserError(f"Unknown class {name!r}. Give one of: {listing(classes)}.")
        if self.model.is_self_paced:
            raise UserError("A self-paced model has no trials to teach. Train it again instead.")
        if not self.adapting:
            raise UserError("Adaptation is frozen. Thaw it first.")
        trial = self.trial - 1 if trial is None else trial
        recent = {own.trial for look in decoders.all_looks for own in decoders.of(look).recent}
        recent -= {own.trial for own in self.updates.waiting if isinstance(own, LearnLabel)}
        if trial < 0 or trial not in recent:
            raise UserError(
                f"Trial {trial} cannot be learnt from: it is too old, was not clean, or has been "
                "learnt already. Give a recent one."
            )
        self.updates.waiting.append(LearnLabel(trial, decoders.all_looks, classes.index(name)))

    def cautions(self) -> list[str]:
        """The warnings that bear on the whole sitting, and so belong in its evaluation too."""
        found = [] if self.record.score.usable else [AT_CHANCE]
        recipe, count = self.decoder.recipe, self.attempts
        if self.settings.false_rate:
            is_uncued = count.attempts >= _ATTEMPTS_WITHOUT_REST and not count.rests
            found += [_NO_REST_CUES] if is_uncued else []
        elif self.reference and self.settings.adapt and recipe.adapts and not recipe.guard_runs:
            found.append(_NOT_ANCHORED)
        return found + self.policy.cautions()

    def warnings(self) -> list[str]:
        """The cautions, and what is wrong with the latest trials."""
        is_like_rest = self.reference and self.reference.recent.attempts_look_alike
        latest = [self.confounds.warning, LIKE_REST if is_like_rest else None]
        return [*self.cautions(), *filter(None, latest)]


def decode_epoch(learner: Learner, epoch: Array, truth: int | None = None) -> Array:
    """The class probabilities of an `epoch` (bands, time, channels) that is cut and filtered.

    The learner then adapts to it. There is no stream to check it against, so it counts as clean.
    """
    prepared = learner.decoder.prepare(epoch, learner.model.epoch_hz)
    decoded = DecodedWindow(None, prepared, prepared.decide(epoch), epoch)
    if learner.adapting:
        learner.adapt([decoded], learner.take_trial_number(), truth)
        list(learner.updates.catch_up())
    return decoded.probabilities


def _decoders(model: Model) -> Decoders:
    return Decoders(model.decoder, model.looks or ())


def _with_measured_spread(model: Model) -> Model:
    """A starter has no calibration to show how its scores vary. A proven one's rest cues do."""
    is_measured = model.track_record and model.track_record.is_proven and not model.mid_sitting
    if not (model.kind is Kind.FROM_STARTER and is_measured and model.rest_reference):
        return model
    attempts = np.delete(model.rest_reference.recent.variance, model.rest_reference.rest)
    spread = ScoreSpread.of_log_odds(float(attempts.mean()), len(model.task.classes))
    decoders = _decoders(model).each(lambda decoder: replace(decoder, spread=spread))
    return replace(model, decoder=decoders.whole, looks=decoders.looks or model.looks)


def _rest_reference(model: Model) -> RestReference | None:
    """That of a cued model with a rest class. A self-paced one has `RestScores` instead."""
    if model.task.idle is None or model.is_self_paced:
        return None
    if model.mid_sitting and model.rest_reference:
        return model.rest_reference
    classes = len(model.task.classes)
    variance = model.decoder.spread.log_odds_variance(classes)
    return RestReference.fresh(classes, model.task.idle, variance)


def _renumbered(decoder: Decoder) -> Decoder:
    """Number a resumed decoder's recent trials −1, so that they clash with no new trial."""
    return replace(decoder, recent=tuple(replace(recent, trial=-1) for recent in decoder.recent))
