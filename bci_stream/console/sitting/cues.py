"""The console's LSL marker stream, for a protocol's cues or those of one program at a time."""

import math
import threading
import time
from dataclasses import dataclass
from typing import Any

from bci_stream import limits
from bci_stream.console.watcher import Watcher
from bci_stream.errors import UserError
from bci_stream.lsl.network import liblsl
from bci_stream.lsl.outlets import text_outlet
from bci_stream.sources.markers import CROSS, END
from bci_stream.sources.streams import CONSOLE_CUES, console_id

ANOTHER_WINDOW = "Another window is presenting cues. End them there, or press Stop."
_LOOK_S = 0.1
_OLDEST_CUE_S = 5.0
# From the end of a cue's window until its command has surely left.
_DECIDING_S = 0.5


@dataclass
class Turn:
    """One program's run of cues. A `stop` after `since`, on the service's clock, ends it."""

    page: object
    number: int
    heard_at: float
    since: float = math.inf


class Cues:
    """`follow` has a thread of its own, and the rest belongs to the event loop."""

    def __init__(self, watcher: Watcher) -> None:
        self._watcher = watcher
        self._outlet: Any = None
        self._turn: Turn | None = None
        self._turns = 0
        self._cued_by: object = None
        self._cued_at = -math.inf

    def follow(self, stop: threading.Event) -> None:
        """Reopen the outlet when the service restarts: the stream must name its session."""
        opened_for = None
        while not stop.wait(_LOOK_S):
            if (session := self._watcher.session) and session != opened_for:
                self._outlet = text_outlet(CONSOLE_CUES, source_id=console_id(session))
                opened_for = session

    @property
    def turn(self) -> Turn | None:
        if self._turn and self._watcher.stopped_at > self._turn.since:
            self._turn = None
        return self._turn

    @property
    def turns_ended(self) -> int:
        """A page presents only while its turn's number is above this."""
        return self._turns - (self.turn is not None)

    @property
    def are_heard(self) -> bool:
        listening = CONSOLE_CUES in self._watcher.status.get("marker_streams", ())
        return listening and self._outlet is not None and bool(self._outlet.have_consumers())

    def give_way(self, page: object = None) -> None:
        """End the turn if it is this page's or its page is silent, or else raise UserError."""
        now, turn = time.monotonic(), self.turn
        if turn and turn.page is not page and now - turn.heard_at < limits.LEASE_S:
            raise UserError(ANOTHER_WINDOW)
        self._turn = None

    def begin_turn(self, page: object) -> Turn:
        self.give_way(page)
        self._turns += 1
        self._turn = Turn(page, self._turns, time.monotonic())
        return self._turn

    def heed_stops_after(self, turn: Turn, since: float) -> None:
        turn.since = since

    def end_turn(self) -> None:
        self._turn = None

    def renew(self, page: object) -> None:
        if (turn := self.turn) and turn.page is page:
            turn.heard_at = time.monotonic()

    def is_turn_of(self, page: object) -> bool:
        return (turn := self.turn) is not None and turn.page is page

    def is_deciding_for(self, page: object) -> bool:
        """Whether the page's last cue may still move the device."""
        task = self._watcher.description.get("task")
        if page is not self._cued_by or not task:
            return False
        return bool(time.monotonic() - self._cued_at < task["window_s"][1] + _DECIDING_S)

    def send(self, page: object, turn_number: int, text: str, drawn_ms: float) -> None:
        """Send a page's cue. A program may give turn 0, which works while no page has a turn."""
        allowed = self.is_turn_of(page) or (self.turn is None and not turn_number)
        if self._outlet is None or not (allowed or text == END):
            return
        if text not in (CROSS, END):
            self._cued_by, self._cued_at = page, time.monotonic()
        self.mark(text, drawn_ms / 1000)

    def mark(self, text: str, drawn_at: float = math.inf) -> None:
        """Send a marker, dated to `drawn_at`: the Unix time from a page, which shares our clock."""
        if self._outlet is None:
            return
        age_s = min(max(time.time() - drawn_at, 0.0), _OLDEST_CUE_S)
        text = text.encode(errors="replace").decode()
        self._outlet.push_sample([text], liblsl().local_clock() - age_s)
