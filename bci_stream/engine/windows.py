"""Read a trial's samples and check them, in two parts: most early, and the last when they come."""

from dataclasses import replace

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.dsp.buffer import SignalBuffer
from bci_stream.dsp.epocher import Trial
from bci_stream.reasons import Code, Reason
from bci_stream.safety.quality import Verdict, WindowCheck

_MISPLACED_S = 0.5


class Window:
    """A trial's epoch is every `stride`-th filtered sample, counted back from its last."""

    def __init__(self, trial: Trial, buffer: SignalBuffer, stride: int, lead_s: float) -> None:
        self.trial = trial
        self._buffer = buffer
        self._stride = stride
        self.epoch_hz = buffer.rate_hz / stride
        self.length = (trial.stop - trial.start) // stride
        # The part that comes late must be small beside a member's shortest segment.
        self.missing = min(round(lead_s * buffer.rate_hz / stride), self.length // 16)
        self.head_stop = trial.stop - self.missing * stride

    def until(self, stop: int, lead_s: float = 0.0) -> "Window":
        """The part before sample `stop`. Its last `lead_s` count as missing."""
        return Window(replace(self.trial, stop=stop), self._buffer, self._stride, lead_s)

    def head(self) -> Array:
        """(bands, time, channels), without the `missing` samples."""
        return self._read(self.head_stop, self.length - self.missing)

    def end(self, samples: int) -> Array:
        """The epoch's last `samples`."""
        return self._read(self.trial.stop, samples)

    def judge_head(self, head: Array, check: WindowCheck, settings: Settings) -> Verdict:
        buffer, start = self._buffer, self.trial.start
        if loss := self.loss(self.head_stop, settings):
            return loss
        raw = buffer.raw.read(start, self.head_stop)
        return check.judge(raw, head[0], self.head_stop / buffer.rate_hz)

    def judge_end(
        self, verdict: Verdict, end: Array, check: WindowCheck, settings: Settings
    ) -> Verdict:
        if verdict.problem or not self.missing:
            return verdict
        buffer, stop = self._buffer, self.trial.stop
        count = stop - self.head_stop
        elapsed_s = buffer.stamp(stop - 1) - buffer.stamp(self.head_stop - 1)
        late = elapsed_s - count / buffer.rate_hz > settings.max_lost_s
        if late and (loss := self.loss(stop, settings)):
            return loss
        raw = buffer.raw.read(self.head_stop, stop)
        return check.judge_tail(verdict, raw, end[0, -self.missing :])

    def loss(self, stop: int, settings: Settings) -> Verdict | None:
        """The verdict if too much of the window before sample `stop` is missing."""
        lost_s = self._buffer.lost_s(self.trial.start, stop)
        if lost_s > settings.max_lost_s:
            return _lost(f"{lost_s:.2f} s of this window is missing")
        if self._is_misplaced(stop, max(_MISPLACED_S, settings.max_lost_s)):
            return _lost("a gap in the EEG lies between the cue and its window")
        return None

    def _is_misplaced(self, stop: int, tolerance_s: float) -> bool:
        """The window is counted off from its cue, so a gap between the two moves it."""
        buffer, cued_at = self._buffer, self.trial.cued_at
        if cued_at is None or not buffer.oldest <= cued_at < stop - 1:
            return False
        cue_is_in_gap = buffer.stamp(cued_at) < self.trial.onset - 1 / buffer.rate_hz
        if cue_is_in_gap:  # it was then counted back from the gap's end
            return buffer.stamp(stop - 1) < self.trial.onset
        return buffer.lost_s(cued_at, stop) > tolerance_s

    def _read(self, stop: int, samples: int) -> Array:
        start = stop - 1 - (samples - 1) * self._stride
        return self._buffer.epoch(start, stop)[:, :: self._stride]


def _lost(detail: str) -> Verdict:
    return Verdict(Reason(Code.LOST_SAMPLES, f"lost samples: {detail}"))
