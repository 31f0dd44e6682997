"""Hand the adapting decoder to the recorder whenever it has changed."""

from collections.abc import Callable

from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.early.looks import Look
from bci_stream.engine.learner import Learner
from bci_stream.service.recorder import Recorder

# A self-paced decoder changes too often to save each time.
_SELF_PACED_EVERY_S = 5.0


class Checkpoints:
    def __init__(self, recorder: Recorder, lsl_clock: Callable[[], float]) -> None:
        self._recorder = recorder
        self._now = lsl_clock
        self._saved: Decoder | None = None
        self._saved_looks: tuple[Look, ...] = ()
        self._next_at = 0.0

    def save(self, learner: Learner, at_once: bool) -> None:
        if learner.decoder is self._saved and learner.looks is self._saved_looks:
            return
        if learner.is_studying and not at_once:  # it is about to change again
            return
        if at_once or not learner.decoder.recipe.self_paced or self._now() > self._next_at:
            self._saved, self._saved_looks = learner.decoder, learner.looks
            self._next_at = self._now() + _SELF_PACED_EVERY_S
            self._recorder.put(learner.checkpoint())
