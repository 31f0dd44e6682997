"""The adapting decoders of a sitting, and the queue of updates to them.

An update can take longer than a device waits for a heartbeat, so each is a job: see `jobs.py`.
"""

from collections import Counter, deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Protocol

from bci_stream.config import Settings
from bci_stream.decoding.adaptation.evidence import RestScores
from bci_stream.decoding.adaptation.retraining import Retrained, Retraining
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.early.looks import Look
from bci_stream.decoding.failure import NumericalError, numerically
from bci_stream.engine.confound_watch import ConfoundWatch
from bci_stream.engine.decoders import Decoders
from bci_stream.engine.jobs import Workers
from bci_stream.engine.model import Model, Score
from bci_stream.engine.rest_reference import RestReference
from bci_stream.errors import UserError, listing
from bci_stream.events import ChartPoint, Shift

# After this many failures in a row, a decoder's last good state is not to be trusted either.
_MOST_FAILURES = 3


class Updated(NamedTuple):
    decoders: Decoders
    events: Sequence[ChartPoint | Shift] = ()


class Update(Protocol):
    """A change to the decoders after a `trial`. It must touch nothing else."""

    @property
    def trial(self) -> int: ...

    def __call__(self, decoders: Decoders) -> Updated: ...


class Lesson(NamedTuple):
    """A trial for the decoders of these `looks` to learn: as its `truth`, or as their own guess."""

    looks: tuple[int | None, ...]
    trial: int
    truth: int | None

    def __call__(self, decoders: Decoders) -> Updated:
        for look in self.looks:
            own = decoders.of(look)
            learnt = own.self_taught() if self.truth is None else own.taught(self.trial, self.truth)
            decoders = decoders.replacing(look, learnt)
        return Updated(decoders)


class _RetrainingJob(NamedTuple):
    of: Retraining
    result: Future[Retrained]


class Learner:
    """The decoder as it adapts. It outlives any one stream."""

    def __init__(self, model: Model, settings: Settings, workers: Workers, origin: Model) -> None:
        """`origin` is what a reset goes back to."""
        self.model = model
        self.settings = settings
        self.adapting = settings.adapt
        self.workers = workers
        begun = _renumbered if model.mid_sitting else Decoder.begin_sitting
        self.decoders = Decoders(model.decoder, model.looks or ()).each(begun)
        self.rest = model.rest
        self._set_up_rest_reference(model)
        self.confounds = ConfoundWatch(model)
        self.trial = 0  # the next trial's number
        self.starter = model if model.needs_levels else None  # before its initial alignment
        self.decoded = 0  # trials that were not withheld, since the initial alignment
        self.streak = 0  # decisions in a row with one label
        self._last_label: int | None = None
        self._origin = origin
        # By look: the decoder that last gave probabilities, and the failures since.
        self._last_good: dict[int | None, Decoder] = {}
        self._failures: Counter[int | None] = Counter()
        self._updates: deque[Update] = deque()
        self._updating: Future[Updated] | None = None  # the job for the oldest update
        self._retraining: _RetrainingJob | None = None

    @property
    def decoder(self) -> Decoder:
        return self.decoders.whole

    @property
    def looks(self) -> tuple[Look, ...]:
        return self.decoders.looks

    @property
    def threshold(self) -> float:
        """The evidence that a self-paced command needs, or else the highest class threshold."""
        if self.model.threshold is None:
            return max(map(self.needed, range(len(self.model.task.classes))))
        return self.settings.evidence_threshold or self.model.threshold

    @property
    def score(self) -> Score:
        """The model's score. A starter that was at chance on its cohort may use this person's."""
        given = self.model.score
        own = self.confounds.score if self.model.people and not given.usable else None
        return own if own and own.usable else given

    def needed(self, label: int) -> float:
        """The probability that a cued decision for this class needs."""
        if self.reference is None:
            return self.settings.min_confidence
        return self.reference.threshold(label, self.settings)

    def use(self, settings: Settings) -> None:
        self.settings = settings

    def set_adapting(self, adapting: bool) -> None:
        self.adapting = adapting

    def keep_rest(self, rest: RestScores) -> None:
        """Store a self-paced stream's rest statistics, for the next stream and for checkpoints."""
        self.rest = rest

    def begin_as(self, model: Model) -> None:
        """Take a starter after its initial alignment. A reset now comes back to this model."""
        self.model = self._origin = model
        self.decoded = 0
        self.reset()

    def checkpoint(self) -> Model:
        looks = self.looks or self.model.looks
        adapted = replace(self.model, decoder=self.decoder, looks=looks, rest=self.rest)
        adapted = replace(adapted, score=self.score)
        if reference := self.reference:
            adapted = replace(adapted, effort=reference.effort, recent_rest=reference.recent)
        return replace(adapted, mid_sitting=False)

    def reset(self) -> None:
        origin = Decoders(self._origin.decoder, self._origin.looks or ())
        self.decoders = origin.each(Decoder.begin_sitting)
        self._updates.clear()
        self._last_good.clear()
        self._updating = self._retraining = None
        self.streak = 0
        self.rest = self._origin.rest
        self._set_up_rest_reference(replace(self._origin, mid_sitting=False))
        self.confounds = ConfoundWatch(self._origin)

    def note_success(self, look: int | None) -> None:
        self._last_good[look], self._failures[look] = self.decoders.of(look), 0

    def recover(self, look: int | None) -> str:
        """Put a decoder whose arithmetic has failed back to a good state, and say to which."""
        self._failures[look] += 1
        if look in self._last_good and self._failures[look] < _MOST_FAILURES:
            self.decoders = self.decoders.replacing(look, self._last_good[look])
            return "its last good state"
        origin = Decoders(self._origin.decoder, self._origin.looks or ())
        self.decoders = self.decoders.replacing(look, origin.of(look).begin_sitting())
        return "its state before the sitting"

    def teach(self, name: str, trial: int | None) -> None:
        classes = self.model.task.classes
        if name not in classes:
            raise UserError(f"Unknown class {name!r}. Give one of: {listing(classes)}.")
        if self.model.is_self_paced:
            raise UserError("A self-paced model has no trials to teach. Train it again instead.")
        if not self.adapting:
            raise UserError("Adaptation is frozen. Thaw it first.")
        trial = self.trial - 1 if trial is None else trial
        decoders = map(self.decoders.of, self.decoders.all_looks)
        is_recent = any(r.trial == trial for decoder in decoders for r in decoder.recent)
        if trial < 0 or not is_recent or any(own.trial == trial for own in self._updates):
            raise UserError(
                f"Trial {trial} cannot be learnt from: it is too old, was not clean, or has been "
                "learnt already. Give a recent one."
            )
        self.queue(Lesson(self.decoders.all_looks, trial, classes.index(name)))

    def queue(self, update: Update) -> None:
        """Call `catch_up` afterwards to start it."""
        self._updates.append(update)

    def take_trial_number(self) -> int:
        self.trial += 1
        return self.trial - 1

    def note_label(self, label: int) -> None:
        self.streak = self.streak + 1 if label == self._last_label else 1
        self._last_label = label
        self.decoded += 1

    @property
    def is_updating(self) -> bool:
        return bool(self._updates)

    @property
    def can_be_taught(self) -> bool:
        """False while it is still adapting to the latest trial, which it does not yet hold."""
        return all(isinstance(update, Lesson) for update in self._updates)

    @property
    def is_retraining_late(self) -> bool:
        """Whether the next trial needs a retraining that has not finished."""
        return (job := self._due_retraining()) is not None and not job.done()

    def catch_up(self, wait: bool = False) -> Iterator[ChartPoint | Shift]:
        """Put finished updates to use, and submit what comes next. With `wait`, finish them all."""
        while self._updates:
            update = self._updates[0]
            submit = self.workers.training if isinstance(update, Lesson) else self.workers.trials
            self._updating = self._updating or submit(partial(_checked, update, self.decoders))
            if not (wait or self._updating.done()):
                return
            job, self._updating = self._updating, None
            self._updates.popleft()
            if error := job.exception():
                yield Shift(stage="failed", trial=update.trial, reason=repr(error))
            else:
                self.decoders, events = job.result()
                yield from events
        due, begun = self.decoder.retraining, self._retraining
        if due is None:
            self._retraining = None
        elif begun is None or begun.of.trials is not due.trials:
            self._retraining = _RetrainingJob(
                due,
                self.workers.training(
                    partial(numerically, partial(self.decoder.learn, due.trials))
                ),
            )

    def _due_retraining(self) -> Future[Retrained] | None:
        due, begun = self.decoder.retraining, self._retraining
        return begun.result if due and begun and due.wait <= 0 and self.adapting else None

    def finish_retraining(self) -> Iterator[Shift]:
        if (job := self._due_retraining()) is None:
            return
        self._retraining = None
        if error := job.exception():
            self.decoders = self.decoders.replacing(None, replace(self.decoder, retraining=None))
            yield Shift(stage="failed", trial=self.trial, reason=repr(error))
            return
        result = job.result()
        self.decoders = self.decoders.replacing(None, self.decoder.retrained(result))
        if result.refusal:
            yield Shift(stage="rejected", trial=self.trial, reason=result.refusal)
        else:
            size = len(self.decoder.lead.trained.labels) + result.guessed
            yield Shift(stage="retrained", trial=self.trial, training_trials=size)

    def _set_up_rest_reference(self, model: Model) -> None:
        """Set up the rest reference of a cued model. A self-paced one has `RestScores` instead."""
        idle = model.task.idle if not model.is_self_paced else None
        self.reference = None if idle is None else RestReference(model, idle)
        is_anchored = self.reference and self.settings.rest_anchor and self.decoder.can_anchor
        # A starter has yet to find its centre, and needs its long steps.
        if is_anchored and not model.people:
            self.decoders = self.decoders.each(Decoder.steadied)


def _checked(update: Update, before: Decoders) -> Updated:
    """Raises NumericalError if the update fails, so that no broken state is used or saved."""
    updated = numerically(partial(update, before))
    for look in before.all_looks:
        after = updated.decoders.of(look)
        if after is not before.of(look) and not after.is_finite:
            raise NumericalError("the adapted decoder is not finite")
    return updated


def _renumbered(decoder: Decoder) -> Decoder:
    """Number a resumed decoder's recent trials −1, so that they clash with no new trial."""
    return replace(decoder, recent=tuple(replace(recent, trial=-1) for recent in decoder.recent))
