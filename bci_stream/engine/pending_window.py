"""A window in progress for one decoder: checked and prepared early, finished as it closes."""

import math
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from functools import partial

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.decoder import Decoder, PreparedTrial
from bci_stream.decoding.failure import NumericalError, numerically
from bci_stream.engine.adaptation import DecodedWindow
from bci_stream.engine.learner import Learner
from bci_stream.engine.updates import run_now
from bci_stream.engine.windows import Window
from bci_stream.reasons import Code, Reason
from bci_stream.safety.monitor import Monitor
from bci_stream.safety.quality import Baseline, Verdict, WindowCheck


@dataclass(frozen=True)
class Prediction:
    """One window's result. `look` numbers the early look, and is None for the whole window."""

    look: int | None
    window: Window
    prepared: PreparedTrial
    probabilities: Array
    verdict: Verdict
    noise_doubt: str
    baseline: Baseline

    @property
    def is_clean(self) -> bool:
        return not self.noise_doubt and not self.verdict.doubt

    def kept(self) -> DecodedWindow:
        """With a copy of the whole window, as the buffer moves on while a job adapts to it."""
        epoch = self.baseline.interpolated(self.window.end(self.window.length), self.verdict)
        copied = np.array(epoch, order="C")
        return DecodedWindow(self.look, self.prepared, self.probabilities, copied, self.is_clean)


class PendingWindow:
    def __init__(
        self, window: Window, look: int | None, learner: Learner, check: WindowCheck
    ) -> None:
        self.window = window
        self.look = look
        self.check = check
        self._learner = learner
        self._verdict: Verdict | None = None
        self._prepared: Future[PreparedTrial] | None = None
        self._noise_doubt = ""

    @property
    def is_prepared(self) -> bool:
        """Whether `prepare` has been called. Its job may still be running."""
        return self._verdict is not None

    @property
    def is_busy(self) -> bool:
        return self._prepared is not None and not self._prepared.done()

    @property
    def due(self) -> int:
        """The sample count at which it can take its next step."""
        return self.window.trial.stop if self.is_prepared else self.window.head_stop

    @property
    def decoder(self) -> Decoder:
        return self._learner.updates.decoders.of(self.look)

    @property
    def _baseline(self) -> Baseline:
        return self._learner.model.baseline

    @property
    def _needs_all(self) -> bool:
        """Whether `finish` reads the whole window: for networks, or to mend dead channels."""
        has_dead = self._verdict is not None and self._verdict.dead is not None
        return has_dead or bool(self.decoder.networks)

    def use_check(self, check: WindowCheck) -> None:
        self.check = check

    def prepare(self, fault: Reason | None, monitor: Monitor) -> None:
        window = self.window
        if fault:
            self._verdict = Verdict(fault)
            return
        head = window.head()
        self._verdict = window.judge_head(head, self.check, self._learner.settings)
        if not self._verdict.problem:
            self._noise_doubt = monitor.noise(window.trial.start, window.head_stop) or ""
            # With no samples still to come, another thread would only delay the decision.
            submit = self._learner.workers.trials if window.missing else run_now
            self._prepared = submit(partial(numerically, self._preparation(head, self._verdict)))

    def rehearse(self) -> Prediction | Reason | None:
        """`finish` as if the window ended with its head. Nothing is done if that would be slow."""
        if self._prepared is None or self.is_busy or self._needs_all:
            return None
        if self._prepared.exception() or self._prepared.result().decoder is not self.decoder:
            return None
        stand_in = copy(self)
        stand_in.window = self.window.until(self.window.head_stop, self.decoder.recipe.prepare_s)
        with suppress(NumericalError):
            return stand_in.finish(None)
        return None

    def finish(self, fault: Reason | None) -> Prediction | Reason:
        """The prediction, or why there is none. Raises NumericalError if the decoder fails."""
        window, verdict = self.window, self._verdict
        assert verdict is not None
        if problem := fault or verdict.problem:
            return problem
        assert self._prepared is not None
        prepared = self._prepared.result()
        if prepared.decoder is not self.decoder:
            # The operator reset or taught the decoder since the trial was prepared.
            prepared = numerically(self._preparation(window.head(), verdict))
        end = window.end(window.length if self._needs_all else prepared.tail.needs)
        verdict = window.judge_end(verdict, end, self.check, self._learner.settings)
        if verdict.problem:
            return verdict.problem
        probabilities = numerically(
            partial(prepared.decide, self._baseline.interpolated(end, verdict))
        )
        if not math.isfinite(probabilities.item(0) + prepared.novelty):
            if self.decoder.networks and math.isfinite(prepared.novelty):
                return Reason(Code.FAILED, "a network gave no finite scores")
            raise NumericalError("its scores are not finite")
        return Prediction(
            self.look, window, prepared, probabilities, verdict, self._noise_doubt, self._baseline
        )

    def _preparation(self, head: Array, verdict: Verdict) -> Callable[[], PreparedTrial]:
        interpolated = self._baseline.interpolated(head, verdict)
        return partial(
            self.decoder.prepare, interpolated, self.window.epoch_hz, self.window.missing
        )
