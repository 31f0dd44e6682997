"""Read a trial's samples and check them, in two parts: most early, and the last when they come."""

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.dsp.buffer import SignalBuffer
from bci_stream.dsp.epocher import Trial
from bci_stream.safety.quality import Verdict, WindowCheck


class Window:
    """A trial's epoch is every `stride`-th filtered sample, counted back from its last."""

    def __init__(self, trial: Trial, buffer: SignalBuffer, stride: int, lead_s: float) -> None:
        self.trial = trial
        self._buffer = buffer
        self._stride = stride
        self.length = (trial.stop - trial.start) // stride
        # The part that comes late must be small beside a member's shortest segment.
        self.missing = min(round(lead_s * buffer.rate_hz / stride), self.length // 16)
        self.head_stop = trial.stop - self.missing * stride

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
        """The verdict if too much is missing before sample `stop`.

        The window is counted off from its cue, so a gap between the two misplaces it.
        """
        buffer, trial, start = self._buffer, self.trial, self.trial.start
        if trial.cued_at is not None and buffer.oldest <= trial.cued_at < start:
            cue_is_in_gap = buffer.stamp(trial.cued_at) < trial.onset - 1 / buffer.rate_hz
            if not cue_is_in_gap:
                start = trial.cued_at
        lost_s = buffer.lost_s(start, stop)
        if lost_s > settings.max_lost_s:
            return Verdict(f"lost samples: {lost_s:.2f} s of this window is missing")
        after_cue = trial.cued_at is not None and stop > trial.cued_at + 1
        if after_cue and buffer.stamp(stop - 1) < trial.onset:
            return Verdict("lost samples: the cue fell in a gap in the EEG")
        return None

    def _read(self, stop: int, samples: int) -> Array:
        start = stop - 1 - (samples - 1) * self._stride
        return self._buffer.epoch(start, stop)[:, :: self._stride]
