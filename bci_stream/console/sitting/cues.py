"""The console's LSL marker stream."""

import math
import threading
import time
from typing import Any

from bci_stream.console.watcher import Watcher
from bci_stream.lsl.network import liblsl
from bci_stream.lsl.outlets import text_outlet
from bci_stream.sources.streams import CONSOLE_CUES, console_id

_LOOK_S = 0.1
_OLDEST_CUE_S = 5.0


class Cues:
    """`follow` has a thread of its own, and the rest belongs to the event loop."""

    def __init__(self, watcher: Watcher) -> None:
        self._watcher = watcher
        self._outlet: Any = None

    def follow(self, stop: threading.Event) -> None:
        """Reopen the outlet when the service restarts: the stream must name its session."""
        opened_for = None
        while not stop.wait(_LOOK_S):
            if (session := self._watcher.session) and session != opened_for:
                self._outlet = text_outlet(CONSOLE_CUES, source_id=console_id(session))
                opened_for = session

    @property
    def are_heard(self) -> bool:
        listening = CONSOLE_CUES in self._watcher.status.get("marker_streams", ())
        return listening and self._outlet is not None and bool(self._outlet.have_consumers())

    def mark(self, text: str, drawn_at: float = math.inf) -> None:
        """Send a marker, dated to `drawn_at`: the Unix time from a page, which shares our clock."""
        if self._outlet is None:
            return
        age_s = min(max(time.time() - drawn_at, 0.0), _OLDEST_CUE_S)
        text = text.encode(errors="replace").decode()
        self._outlet.push_sample([text], liblsl().local_clock() - age_s)
