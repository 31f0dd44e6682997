"""Read a trial's samples and check them, in two parts: most early, and the last when they come."""

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.dsp.buffer import History
from bci_stream.dsp.epocher import Trial
from bci_stream.safety.quality import Verdict, WindowCheck


class Window:
    """A trial's epoch is every `stride`-th filtered sample, counted back from its last."""

    def __init__(self, trial: Trial, history: History, stride: int, lead_s: float) -> None:
        self.trial = trial
        self._history = history
        self._stride = stride
        self.length = (trial.stop - trial.start) // stride
        # The part that comes late must be small beside a member's shortest segment.
        self.missing = min(round(lead_s * history.rate_hz / stride), self.length // 16)
        self.head_stop = trial.stop - self.missing * stride

    def head(self) -> Array:
        """(bands, time, channels), without the `missing` samples."""
        return self._read(self.head_stop, self.length - self.missing)

    def end(self, samples: int) -> Array:
        """The epoch's last `samples`."""
        return self._read(self.trial.stop, samples)

    def judge_head(self, head: Array, check: WindowCheck, settings: Settings) -> Verdict:
        history, start = self._history, self.trial.start
        if loss := self.loss(self.head_stop, settings):
            return loss
        raw = history.raw.read(start, self.head_stop)
        return check.judge(raw, head[0], self.head_stop / history.rate_hz)

    def judge_end(
        self, verdict: Verdict, end: Array, check: WindowCheck, settings: Settings
    ) -> Verdict:
        if verdict.problem or not self.missing:
            return verdict
        history, stop = self._history, self.trial.stop
        count = stop - self.head_stop
        elapsed_s = history.stamp(stop - 1) - history.stamp(self.head_stop - 1)
        late = elapsed_s - count / history.rate_hz > settings.max_lost_s
        if late and (loss := self.loss(stop, settings)):
            return loss
        raw = history.raw.read(self.head_stop, stop)
        return check.judge_tail(verdict, raw, end[0, -self.missing :])

    def loss(self, stop: int, settings: Settings) -> Verdict | None:
        """The verdict if too much of the window before sample `stop` is missing."""
        if (lost_s := self._history.lost_s(self.trial.start, stop)) > settings.max_lost_s:
            return Verdict(f"lost samples: {lost_s:.2f} s of this window is missing")
        return None

    def _read(self, stop: int, samples: int) -> Array:
        start = stop - 1 - (samples - 1) * self._stride
        return self._history.epoch(start, stop)[:, :: self._stride]
