"""Tell a display how a cued trial is going. Nothing here decides, commands or learns."""

import math
from collections.abc import Iterator
from concurrent.futures import Future
from copy import copy
from functools import partial

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.failure import numerically
from bci_stream.dsp.buffer import SignalBuffer
from bci_stream.engine.learner import Learner
from bci_stream.engine.pending_window import PendingWindow
from bci_stream.engine.updates import run_now
from bci_stream.events import Feedback

# Decoding costs far more than a message, so it is done this often and smoothed in between.
_ESTIMATE_EVERY_S = 0.25
_SMOOTHING_S = 0.25
# Until the window is this long, and the cue this old, there is too little to go by.
_LEAST_WINDOW_S, _LEAST_ELAPSED_S = 0.5, 1.0


class FeedbackMeter:
    """Ticks at fixed samples after the cue, so that chunk sizes change nothing."""

    def __init__(self, learner: Learner, buffer: SignalBuffer) -> None:
        self._learner = learner
        self._buffer = buffer
        self._even = np.full(len(learner.model.task.classes), 1 / len(learner.model.task.classes))
        self.begin_trial()

    def begin_trial(self) -> None:
        self._ticks = 0
        self._estimated_s = -math.inf
        self._shown = self._target = self._even
        self._estimate: Future[Array] | None = None

    @property
    def is_busy(self) -> bool:
        """Whether the next tick waits for its estimate."""
        return self._estimate is not None

    def due(self, cued_at: int | None) -> int | None:
        """The sample count of the next tick after this cue, if there is any feedback."""
        if cued_at is None or not self._learner.settings.feedback_hz:
            return None
        opens = cued_at + round(self._learner.model.task.window_s[0] * self._buffer.rate_hz)
        return opens + (self._ticks + 1) * self._hop

    @property
    def _hop(self) -> int:
        return math.ceil(self._buffer.rate_hz / self._learner.settings.feedback_hz)

    def advance(
        self, cued_at: int, limit: int, pending: PendingWindow | None
    ) -> Iterator[Feedback]:
        """Yield feedback up to sample `limit`. `pending` is None until the trial is placed."""
        learner, rate_hz = self._learner, self._buffer.rate_hz
        while (stop := self.due(cued_at)) is not None and stop <= limit:
            elapsed_s = (stop - cued_at) / rate_hz
            # Skip this once the window is prepared, to keep the processor free for the decision.
            if pending and not pending.is_prepared and self._is_due(elapsed_s):
                self._estimated_s = elapsed_s
                self._estimate = self._begin_estimate(pending, stop)
            if self._estimate:
                if not self._estimate.done():
                    return
                # If the decoder has failed, the trial's decision will say so.
                self._target = self._even if self._estimate.exception() else self._estimate.result()
                self._estimate = None
            self._ticks += 1
            step = 1 - math.exp(-self._hop / rate_hz / _SMOOTHING_S)
            self._shown = self._shown + step * (self._target - self._shown)
            shares = dict(zip(learner.model.task.classes, self._shown.tolist(), strict=True))
            yield Feedback(trial=learner.trial, probabilities=shares, elapsed_s=elapsed_s)

    def _is_due(self, elapsed_s: float) -> bool:
        opens_s = self._learner.model.task.window_s[0]
        first_s = max(_LEAST_ELAPSED_S, opens_s + _LEAST_WINDOW_S)
        return elapsed_s >= max(first_s, self._estimated_s + _ESTIMATE_EVERY_S)

    def _begin_estimate(self, pending: PendingWindow, stop: int) -> Future[Array]:
        """Decode the window so far, repeated to its full length.

        The probabilities are drawn toward even odds by the share that is still missing.
        """
        so_far = pending.window.until(stop)
        epoch = so_far.head()
        verdict = so_far.judge_head(epoch, copy(pending.check), self._learner.settings)
        if verdict.problem or verdict.doubt:
            return run_now(lambda: self._even)
        epoch = self._learner.model.baseline.interpolated(epoch, verdict)
        decoder, length = pending.decoder, pending.window.length

        def estimate() -> Array:
            repeated = epoch.take(np.arange(length) % so_far.length, axis=1)
            probabilities = decoder.prepare(repeated, so_far.epoch_hz).decide(repeated)
            tempered: Array = probabilities ** (so_far.length / length)
            return tempered / float(tempered.sum()) if np.isfinite(tempered).all() else self._even

        return self._learner.workers.trials(partial(numerically, estimate))
