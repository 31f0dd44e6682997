"""A sitting's decoders, and the one queue of jobs that change them.

An update can take longer than a device waits for a heartbeat, so in the service it runs on another
thread. Whatever needs its result waits for it, so its duration changes no decision.
"""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Protocol, Self

from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.early.looks import Look
from bci_stream.decoding.failure import NumericalError, numerically
from bci_stream.events import ChartPoint, Shift

Job = Callable[[], Any]
Submit = Callable[[Job], Future[Any]]
# After this many failures in a row, a decoder's last good state is not to be trusted either.
_MOST_FAILURES = 3


def run_now(job: Job) -> Future[Any]:
    future: Future[Any] = Future()
    try:
        future.set_result(job())
    except Exception as error:  # it is kept for whoever takes the result, as on a thread
        future.set_exception(error)
    return future


class Workers(NamedTuple):
    """`trials` prepares each trial and follows its drift. `training` refits classifiers.

    They are apart so that the next trial's feedback never queues behind a refit.
    """

    trials: Submit = run_now
    training: Submit = run_now


@dataclass(frozen=True)
class Decoders:
    """A `look` is the number of an early look, or None for the whole window."""

    whole: Decoder
    looks: tuple[Look, ...] = ()

    @property
    def all_looks(self) -> tuple[int | None, ...]:
        """From the shortest window to the whole."""
        return (*range(len(self.looks)), None)

    def of(self, look: int | None) -> Decoder:
        return self.whole if look is None else self.looks[look].decoder

    def replacing(self, look: int | None, decoder: Decoder) -> Self:
        if decoder is self.of(look):
            return self
        if look is None:
            return replace(self, whole=decoder)
        changed = replace(self.looks[look], decoder=decoder)
        return replace(self, looks=(*self.looks[:look], changed, *self.looks[look + 1 :]))

    def each(self, change: Callable[[Decoder], Decoder]) -> Self:
        looks = tuple(replace(look, decoder=change(look.decoder)) for look in self.looks)
        return replace(self, whole=change(self.whole), looks=looks)


class Updated(NamedTuple):
    """`then` is a further update that this one has shown to be due."""

    decoders: Decoders
    events: Sequence[ChartPoint | Shift] = ()
    then: "Update | None" = None


class Update(Protocol):
    """A change to the decoders after a `trial`. It must touch nothing else."""

    @property
    def trial(self) -> int: ...

    @property
    def refits(self) -> bool:
        """Whether it may fit classifiers again."""

    def __call__(self, decoders: Decoders) -> Updated: ...


class UpdateQueue:
    """Applies updates to `decoders` in order, and keeps the last good state of each."""

    def __init__(self, decoders: Decoders, fallback: Decoders, workers: Workers) -> None:
        """A decoder that keeps failing goes back to its state in `fallback`."""
        self.decoders = decoders
        self.waiting: deque[Update] = deque()
        self._fallback = fallback
        self._workers = workers
        self._running: Future[Updated] | None = None  # the job for the oldest update
        # By look: the decoder that last gave probabilities, and the failures since.
        self._last_good: dict[int | None, Decoder] = {}
        self._failures: Counter[int | None] = Counter()

    def catch_up(self, wait: bool = False) -> Iterator[ChartPoint | Shift]:
        """Put finished updates to use, and submit what comes next. With `wait`, finish them all."""
        while self.waiting:
            update = self.waiting[0]
            submit = self._workers.training if update.refits else self._workers.trials
            self._running = self._running or submit(partial(_checked, update, self.decoders))
            if not (wait or self._running.done()):
                return
            job, self._running = self._running, None
            self.waiting.popleft()
            if error := job.exception():
                yield Shift(stage="failed", trial=update.trial, reason=repr(error))
            else:
                self.decoders, events, then = job.result()
                self.waiting.extend([then] if then else [])
                yield from events

    def note_success(self, look: int | None) -> None:
        self._last_good[look], self._failures[look] = self.decoders.of(look), 0

    def recover(self, look: int | None) -> str:
        """Put a decoder whose arithmetic has failed back to a good state, and say to which."""
        self._failures[look] += 1
        if look in self._last_good and self._failures[look] < _MOST_FAILURES:
            self.decoders = self.decoders.replacing(look, self._last_good[look])
            return "its last good state"
        self.decoders = self.decoders.replacing(look, self._fallback.of(look).begin_sitting())
        return "its state before the sitting"


def _checked(update: Update, before: Decoders) -> Updated:
    """Raises NumericalError if the update fails, so that no broken state is used or saved."""
    updated = numerically(partial(update, before))
    for look in before.all_looks:
        after = updated.decoders.of(look)
        if after is not before.of(look) and not after.is_finite:
            raise NumericalError("the adapted decoder is not finite")
    return updated
