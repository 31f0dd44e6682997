"""Live EEG and each electrode's state, from a separate inlet that is open while a page is."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from bci_stream.config import Settings
from bci_stream.dsp.buffer import SignalBuffer
from bci_stream.errors import UserError
from bci_stream.lsl.discovery import LiveStream, Scanner
from bci_stream.lsl.inlets import EegInlet
from bci_stream.safety.electrode_health import ADVICE, electrode_health
from bci_stream.sources.electrodes import flat_positions
from bci_stream.sources.intake import Intake

_SHOWN_S = 5.0
_HEALTH_S = 4.0
_JUDGE_EVERY_S = 0.5
_POINTS_HZ = 80
_FRAME_S = 0.15
_FRESH_S = 1.0
Json = dict[str, Any]


class Traces:
    def __init__(self, description: Callable[[], dict[str, Any]], stop: threading.Event) -> None:
        self._description, self._stop = description, stop
        self._wanted_at = self._drawn_for_at = self._judged_at = float("-inf")
        self._electrodes: list[Json] = []
        self._frame: Json | None = None

    def electrodes(self) -> list[Json] | None:
        """Each electrode's place and state, unless that is old. Asking keeps the inlet open."""
        self._wanted_at = now = time.monotonic()
        return self._electrodes if now - self._judged_at < 2 * _FRESH_S else None

    def frame(self) -> Json | None:
        """The same with the latest traces, which are made only while they are asked for."""
        self._drawn_for_at = time.monotonic()
        return self._frame if self.electrodes() else None

    def run(self) -> None:
        scanner = Scanner()
        while not self._stop.wait(_FRAME_S):
            if uid := self._wanted():
                for stream in (s for s in scanner.look() if s.uid == uid):
                    with suppress(ConnectionError, UserError):
                        self._follow(stream)

    def _wanted(self) -> str | None:
        watched = time.monotonic() - self._wanted_at < 2 * _FRESH_S
        return self._description().get("stream_uid") if watched else None

    def _follow(self, stream: LiveStream) -> None:
        intake = Intake(stream.layout, Settings(**self._description().get("settings", {})))
        rate_hz, names = intake.rate_hz, intake.names
        buffer = SignalBuffer([(2.0, min(30.0, rate_hz / 3))], 2, rate_hz, len(names), 0.0)
        wiring = [
            {"name": name, "place": place, "channel": pick + 1}
            for name, place, pick in zip(
                names, flat_positions(names), intake.picks.tolist(), strict=True
            )
        ]
        inlet = EegInlet(stream, lambda: None)
        inlet.start()
        try:
            while not self._stop.wait(_FRAME_S) and not inlet.lost and self._wanted() == stream.uid:
                if not (chunk := inlet.read(inlet.backlog, float("-inf"))):
                    continue
                eeg, stamps = intake.convert(chunk.samples, chunk.stamps)
                if len(stamps):
                    buffer.push(eeg, stamps)
                if buffer.count > rate_hz:
                    self._update(buffer, wiring)
        finally:
            inlet.close()
            inlet.join()

    def _update(self, buffer: SignalBuffer, wiring: list[Json]) -> None:
        now = time.monotonic()
        if now - self._judged_at > _JUDGE_EVERY_S or len(wiring) != len(self._electrodes):
            start = max(0, buffer.count - int(_HEALTH_S * buffer.rate_hz))
            healths = electrode_health(buffer.raw.read(start, buffer.count), buffer.rate_hz)
            self._electrodes = [
                own | {"state": health.state, "advice": ADVICE[health.state]}
                for own, health in zip(wiring, healths, strict=True)
            ]
            self._judged_at = now
        is_drawn = now - self._drawn_for_at < _FRESH_S
        self._frame = _frame(buffer, self._electrodes) if is_drawn else None


def _frame(buffer: SignalBuffer, electrodes: list[Json]) -> Json:
    rate_hz, count = buffer.rate_hz, buffer.count
    step = max(1, int(rate_hz / _POINTS_HZ))
    start = max(0, count - int(_SHOWN_S * rate_hz))
    shown = buffer.epoch(start + -start % step, count)[0, ::step]
    traces = np.clip(shown.T, -999, 999).round().astype(int).tolist()
    return {
        "points": int(_SHOWN_S * rate_hz / step),
        "seconds": _SHOWN_S,
        "channels": [own | {"uv": trace} for own, trace in zip(electrodes, traces, strict=True)],
    }
