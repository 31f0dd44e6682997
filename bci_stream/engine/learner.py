"""The adapting decoder of a sitting, and its retraining."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import replace
from functools import partial

from bci_stream.config import Settings
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.retraining import Retrained
from bci_stream.engine.model import Model
from bci_stream.engine.rest_reference import RestReference
from bci_stream.errors import UserError, listing
from bci_stream.events import Shift

Job = Callable[[], Retrained]
Submit = Callable[[Job], Future[Retrained]]


def run_now(job: Job) -> Future[Retrained]:
    """Retrain on the spot, as offline evaluation does."""
    future: Future[Retrained] = Future()
    try:
        future.set_result(job())
    except Exception as error:  # reported as a failed retraining, as from a thread
        future.set_exception(error)
    return future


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
        self.reference = _rest_reference(model)
        self.trial = 0  # the next trial's number
        self.streak = 0  # decisions in a row with one label
        self._last_label: int | None = None
        self._origin = origin
        self._submit = submit
        self._job: Future[Retrained] | None = None

    @property
    def threshold(self) -> float:
        """What a command needs: evidence if self-paced, or else the hardest class's probability."""
        if self.model.threshold is None:
            return max(map(self.needed, range(len(self.model.task.classes))))
        return self.settings.evidence_threshold or self.model.threshold

    def needed(self, label: int) -> float:
        """The probability that a cued decision for this class needs."""
        if self.reference is None:
            return self.settings.min_confidence
        return self.reference.threshold(label, self.settings)

    def begin_as(self, model: Model) -> None:
        """A starter has met its person. A reset now comes back to this."""
        self.model = self._origin = model
        self.reset()

    def checkpoint(self) -> Model:
        looks = self.looks or self.model.looks
        adapted = replace(self.model, decoder=self.decoder, looks=looks, rest=self.rest)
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
        self._job = None
        self.rest = self._origin.rest
        self.reference = _rest_reference(replace(self._origin, mid_sitting=False))

    def restart_all(self) -> None:
        """One decoder has confirmed a shift, which holds for them all."""
        if shift := self.decoder.recipe.shift:
            self._change_all(lambda decoder: decoder.restart(shift.trials + 1))

    def teach(self, name: str, trial: int | None) -> None:
        classes = self.model.task.classes
        if name not in classes:
            raise UserError(f"Unknown class {name!r}. Give one of: {listing(classes)}.")
        if self.model.threshold is not None:
            raise UserError("A self-paced model has no trials to teach. Train it again instead.")
        if not self.adapting:
            raise UserError("Adaptation is frozen. Thaw it first.")
        trial = self.trial - 1 if trial is None else trial
        decoders = (self.decoder, *(look.decoder for look in self.looks))
        if trial < 0 or all(r.trial != trial for decoder in decoders for r in decoder.recent):
            raise UserError(
                f"Trial {trial} cannot be learnt from: it is too old, was not clean, or has been "
                "learnt already. Give a recent one."
            )
        self._change_all(lambda decoder: decoder.taught(trial, classes.index(name)))

    def take_trial_number(self) -> int:
        self.trial += 1
        return self.trial - 1

    def note_label(self, label: int) -> None:
        self.streak = self.streak + 1 if label == self._last_label else 1
        self._last_label = label

    def start_retraining(self) -> None:
        retraining = self.decoder.retraining
        if retraining is None:
            self._job = None
        elif self._job is None or retraining.wait == self.decoder.recipe.retrain_delay - 1:
            self._job = self._submit(partial(self.decoder.learn, retraining.trials))

    @property
    def waiting(self) -> bool:
        """Whether the next trial needs a retraining that has not finished."""
        retraining = self.decoder.retraining
        if retraining is None or retraining.wait > 0 or not self.adapting:
            return False
        if self._job is None:
            self.start_retraining()
        return self._job is not None and not self._job.done()

    def finish_retraining(self) -> Iterator[Shift]:
        retraining, job = self.decoder.retraining, self._job
        if retraining is None or retraining.wait > 0 or job is None or not self.adapting:
            return
        self._job = None
        if error := job.exception():
            self.decoder = replace(self.decoder, retraining=None)
            yield Shift(stage="failed", trial=self.trial, reason=repr(error))
            return
        result = job.result()
        self.decoder = self.decoder.retrained(result)
        if result.refusal:
            yield Shift(stage="rejected", trial=self.trial, reason=result.refusal)
        else:
            size = len(self.decoder.members[0].trained.labels) + result.guessed
            yield Shift(stage="retrained", trial=self.trial, training_trials=size)

    def _change_all(self, change: Callable[[Decoder], Decoder]) -> None:
        self.decoder = change(self.decoder)
        self.looks = tuple(replace(look, decoder=change(look.decoder)) for look in self.looks)


def _rest_reference(model: Model) -> RestReference | None:
    """A self-paced model measures its evidence against rest in its own way."""
    is_cued = model.threshold is None
    idle = model.task.idle
    return RestReference(model, idle) if is_cued and idle is not None else None


def _renumbered(decoder: Decoder) -> Decoder:
    """With its trials from before a restart under numbers that no new trial will have."""
    return replace(decoder, recent=tuple(replace(recent, trial=-1) for recent in decoder.recent))
