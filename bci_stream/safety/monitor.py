"""Watch whether the stream as a whole is usable, between trials too."""

import numpy as np

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.dsp.buffer import SignalBuffer
from bci_stream.dsp.filterbank import LARGEST_UV
from bci_stream.dsp.timing import RateMeter
from bci_stream.reasons import Code, Reason
from bci_stream.safety.noise import NoiseCheck
from bci_stream.safety.quality import (
    Baseline,
    dead_channels,
    raw_faults,
    rms,
    scale_problem,
    too_few_work,
)

_CHECKS_PER_S = 4
# A wrong amplitude is a fault after this many checks in a row. A shorter one is an artefact, which
# costs only its window.
_SCALE_CHECKS = 8
# The noise test runs at every second check. It takes this many results in a row to raise the fault,
# and as many to clear it.
_NOISE_EVERY = 2
_NOISE_RUN = 2


class Monitor:
    """Checks at fixed sample indices, so that its findings do not depend on chunk sizes."""

    def __init__(
        self,
        buffer: SignalBuffer,
        names: tuple[str, ...],
        baseline: Baseline | None,
        settings: Settings,
        epoch_hz: float | None = None,
    ) -> None:
        """Without a `baseline`, any signal will do and one live channel is enough.

        `epoch_hz` is the rate of the baseline's typical epoch. Without it, a model with a single
        band tells noise from EEG only by how the channels move together.
        """
        self._buffer = buffer
        self._names = names
        self._levels_uv: Array | None = None
        self._noise_check: NoiseCheck | None = None
        if baseline:
            self.use(baseline, epoch_hz)
        self._noise_fault: Reason | None = None
        self._contrary_findings = 0
        self._settings = settings
        self._period = max(4, round(buffer.rate_hz / _CHECKS_PER_S))
        self._off_scale = 0
        self._signal_fault: Reason | None = None
        self.due = self._period
        self.meter = RateMeter(buffer.rate_hz)
        self.dead: dict[int, str] = {}

    def use(self, baseline: Baseline, epoch_hz: float | None) -> None:
        self._levels_uv = baseline.levels_uv
        self._off_scale = 0
        self._noise_check = NoiseCheck(self._buffer, baseline, epoch_hz)

    def examine(self) -> Reason | None:
        """Examine the samples up to `due`, and return the fault if there is one."""
        buffer = self._buffer
        stop = self.due
        self.due += self._period
        second = _CHECKS_PER_S * self._period
        if stop % second == 0:
            self.meter.update(buffer.stamps.read(stop - second, stop))
        # A stimulator's pulses say nothing about the electrodes, so the last finding stands.
        if not buffer.movements.overlap(stop - self._period, stop):
            self._signal_fault = self._examine_signal(stop - self._period, stop)
        delivered = self.meter.delivered_hz
        if delivered and abs(delivered / buffer.rate_hz - 1) > self._settings.rate_tolerance:
            return Reason(
                Code.WRONG_RATE,
                f"wrong rate: {delivered:.0f} Hz is delivered of the {buffer.rate_hz:g} Hz "
                "declared (samples are being lost, or --rate must give the true one)",
            )
        return self._signal_fault

    def _examine_signal(self, start: int, stop: int) -> Reason | None:
        buffer = self._buffer
        if stop % (_NOISE_EVERY * self._period) == 0:
            self._follow_noise(stop)
        raw = buffer.raw.read(start, stop)
        # A quick test first: if every channel's value has changed, none is flat throughout.
        moved = (raw[-1] != raw[0]).all() and np.abs(raw[-1]).max() < LARGEST_UV
        faults = {} if moved else raw_faults(raw, buffer.rate_hz)
        self.dead = dead_channels(faults)
        live = 1 - len(self.dead) / len(self._names)
        if not live or (self._levels_uv is not None and live < self._settings.min_live_share):
            return too_few_work(self.dead, self._names)
        if self._levels_uv is None:
            return None
        gains = np.sort(rms(buffer.epoch(start, stop)[0]) / self._levels_uv)
        median_live_gain = float(gains[(len(gains) + len(self.dead)) // 2])
        problem = scale_problem(median_live_gain, self._settings)
        self._off_scale = self._off_scale + 1 if problem else 0
        return problem if self.is_off_scale else self._noise_fault

    @property
    def is_off_scale(self) -> bool:
        return self._off_scale >= _SCALE_CHECKS

    def noise(self, start: int, stop: int) -> Reason | None:
        """Why those samples, or a second or so of them, are not EEG."""
        return self._noise_check.judge(start, stop, in_pieces=True) if self._noise_check else None

    def _follow_noise(self, stop: int) -> None:
        found = self._noise_check.judge(stop, stop) if self._noise_check else None
        contrary = bool(found) != bool(self._noise_fault)
        self._contrary_findings = self._contrary_findings + 1 if contrary else 0
        if self._contrary_findings >= _NOISE_RUN:
            self._noise_fault = found
            self._contrary_findings = 0
