"""The adapting decoder of a sitting, and its learning in the background.

Refitting a classifier can take longer than a device waits for a heartbeat, so it is submitted as a
job. The next trial waits for the result, and so is decided the same however long that took.
"""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from bci_stream.config import Settings
from bci_stream.decoding.adaptation.evidence import RestScores
from bci_stream.decoding.adaptation.retraining import Retrained, Retraining
from bci_stream.decoding.decoder import Decoder
from bci_stream.engine.confound_watch import ConfoundWatch
from bci_stream.engine.model import Model, Score
from bci_stream.engine.rest_reference import RestReference
from bci_stream.errors import UserError, listing
from bci_stream.events import Shift

Job = Callable[[], Any]
Submit = Callable[[Job], Future[Any]]


class Lesson(NamedTuple):
    """A trial for the decoders of these `looks` to learn: as its `truth`, or as their own guess."""

    looks: tuple[int | None, ...]
    trial: int
    truth: int | None

    def learnt_by(self, decoders: list[Decoder]) -> list[Decoder]:
        if self.truth is None:
            return [decoder.self_taught() for decoder in decoders]
        return [decoder.taught(self.trial, self.truth) for decoder in decoders]


def run_now(job: Job) -> Future[Any]:
    """Learn on the spot, as offline evaluation does."""
    future: Future[Any] = Future()
    try:
        future.set_result(job())
    except Exception as error:  # reported as a failed retraining, as from a thread
        future.set_exception(error)
    return future


class _RetrainingJob(NamedTuple):
    of: Retraining
    result: Future[Retrained]


class Learner:
    """The decoder as it adapts. It outlives any one stream."""

    def __init__(self, model: Model, settings: Settings, submit: Submit, origin: Model) -> None:
        """`origin` is what a reset goes back to."""
        self.model = model
        self.settings = settings
        self.adapting = settings.adapt
        self.decoder = model.decoder
        self.looks = model.looks or ()
        self._change_all(_renumbered if model.mid_sitting else Decoder.begin_sitting)
        self.rest = model.rest
        self._set_up_rest_reference(model)
        self.confounds = ConfoundWatch(model)
        self.trial = 0  # the next trial's number
        self.starter = model if model.needs_levels else None  # before its initial alignment
        self.decoded = 0  # trials that were not withheld, since the initial alignment
        self.streak = 0  # decisions in a row with one label
        self._last_label: int | None = None
        self._origin = origin
        self._submit = submit
        self._lessons: deque[Lesson] = deque()
        self._studying: Future[list[Decoder]] | None = None  # the job for the oldest lesson
        self._retraining: _RetrainingJob | None = None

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

    def decoder_of(self, look: int | None) -> Decoder:
        """An early look's decoder, or with None that of the whole window."""
        return self.decoder if look is None else self.looks[look].decoder

    def put(self, look: int | None, decoder: Decoder) -> None:
        if look is None:
            self.decoder = decoder
        else:
            changed = replace(self.looks[look], decoder=decoder)
            self.looks = (*self.looks[:look], changed, *self.looks[look + 1 :])

    def reset(self) -> None:
        self.decoder, self.looks = self._origin.decoder, self._origin.looks or ()
        self._change_all(Decoder.begin_sitting)
        self._lessons.clear()
        self._studying = self._retraining = None
        self.streak = 0
        self.rest = self._origin.rest
        self._set_up_rest_reference(replace(self._origin, mid_sitting=False))
        self.confounds = ConfoundWatch(self._origin)

    def restart_all(self) -> None:
        """Lengthen every decoder's recentring steps, after one of them has confirmed a shift."""
        if shift := self.decoder.recipe.shift:
            self._change_all(lambda decoder: decoder.restart(shift.trials + 1))

    def teach(self, name: str, trial: int | None) -> None:
        classes = self.model.task.classes
        if name not in classes:
            raise UserError(f"Unknown class {name!r}. Give one of: {listing(classes)}.")
        if self.model.is_self_paced:
            raise UserError("A self-paced model has no trials to teach. Train it again instead.")
        if not self.adapting:
            raise UserError("Adaptation is frozen. Thaw it first.")
        trial = self.trial - 1 if trial is None else trial
        decoders = (self.decoder, *(look.decoder for look in self.looks))
        is_recent = any(r.trial == trial for decoder in decoders for r in decoder.recent)
        if trial < 0 or not is_recent or any(own.trial == trial for own in self._lessons):
            raise UserError(
                f"Trial {trial} cannot be learnt from: it is too old, was not clean, or has been "
                "learnt already. Give a recent one."
            )
        self.study(Lesson((None, *range(len(self.looks))), trial, classes.index(name)))

    def study(self, lesson: Lesson) -> None:
        """Queue a lesson. Call `catch_up` afterwards to start it."""
        self._lessons.append(lesson)

    def take_trial_number(self) -> int:
        self.trial += 1
        return self.trial - 1

    def note_label(self, label: int) -> None:
        self.streak = self.streak + 1 if label == self._last_label else 1
        self._last_label = label
        self.decoded += 1

    @property
    def is_studying(self) -> bool:
        return bool(self._lessons)

    @property
    def is_retraining_late(self) -> bool:
        """Whether the next trial needs a retraining that has not finished."""
        return (job := self._due_retraining()) is not None and not job.done()

    def catch_up(self, wait: bool = False) -> Iterator[Shift]:
        """Put finished lessons to use, and submit what comes next. With `wait`, finish them all."""
        while self._lessons:
            lesson = self._lessons[0]
            decoders = [self.decoder_of(look) for look in lesson.looks]
            self._studying = self._studying or self._submit(partial(lesson.learnt_by, decoders))
            if not (wait or self._studying.done()):
                return
            job, self._studying = self._studying, None
            error = job.exception()
            for look, decoder in zip(
                lesson.looks, decoders if error else job.result(), strict=True
            ):
                self.put(look, decoder)
            self._lessons.popleft()
            if error:
                yield Shift(stage="failed", trial=lesson.trial, reason=repr(error))
        due, begun = self.decoder.retraining, self._retraining
        if due is None:
            self._retraining = None
        elif begun is None or begun.of.trials is not due.trials:
            self._retraining = _RetrainingJob(
                due, self._submit(partial(self.decoder.learn, due.trials))
            )

    def _due_retraining(self) -> Future[Retrained] | None:
        due, begun = self.decoder.retraining, self._retraining
        return begun.result if due and begun and due.wait <= 0 and self.adapting else None

    def finish_retraining(self) -> Iterator[Shift]:
        if (job := self._due_retraining()) is None:
            return
        self._retraining = None
        if error := job.exception():
            self.decoder = replace(self.decoder, retraining=None)
            yield Shift(stage="failed", trial=self.trial, reason=repr(error))
            return
        result = job.result()
        self.decoder = self.decoder.retrained(result)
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
            self._change_all(Decoder.steadied)

    def _change_all(self, change: Callable[[Decoder], Decoder]) -> None:
        self.decoder = change(self.decoder)
        self.looks = tuple(replace(look, decoder=change(look.decoder)) for look in self.looks)


def _renumbered(decoder: Decoder) -> Decoder:
    """Number a resumed decoder's recent trials −1, so that they clash with no new trial."""
    return replace(decoder, recent=tuple(replace(recent, trial=-1) for recent in decoder.recent))
