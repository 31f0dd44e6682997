"""Live EEG traces for the page, from a separate inlet that is open only while they are shown."""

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
_HEALTH_S = 3.0
_POINTS_HZ = 80
_FRAME_S = 0.15
_FRESH_S = 1.0


class Traces:
    def __init__(self, description: Callable[[], dict[str, Any]], stop: threading.Event) -> None:
        self._description, self._stop = description, stop
        self._wanted_at = self._made_at = float("-inf")
        self._frame: dict[str, Any] | None = None

    def frame(self) -> dict[str, Any] | None:
        """The latest picture, unless it is old. Asking keeps the inlet open."""
        self._wanted_at = now = time.monotonic()
        return self._frame if now - self._made_at < _FRESH_S else None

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
        places = flat_positions(names)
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
                    self._frame, self._made_at = _frame(buffer, names, places), time.monotonic()
        finally:
            inlet.close()
            inlet.join()


def _frame(buffer: SignalBuffer, names: tuple[str, ...], places: list[Any]) -> dict[str, Any]:
    rate_hz, count = buffer.rate_hz, buffer.count
    step = max(1, int(rate_hz / _POINTS_HZ))
    start = max(0, count - int(_SHOWN_S * rate_hz))
    shown = buffer.epoch(start + -start % step, count)[0, ::step]
    healths = electrode_health(
        buffer.raw.read(max(0, count - int(_HEALTH_S * rate_hz)), count), rate_hz
    )
    return {
        "points": int(_SHOWN_S * rate_hz / step),
        "seconds": _SHOWN_S,
        "channels": [
            {"name": name, "place": place, "state": h.state, "advice": ADVICE[h.state], "uv": trace}
            for name, place, h, trace in zip(
                names,
                places,
                healths,
                np.clip(shown.T, -999, 999).round().astype(int).tolist(),
                strict=True,
            )
        ],
    }
