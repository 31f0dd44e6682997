"""An adapter for programs that draw cues themselves, by `present`, `begin`, `cue` and `finish`.

No page of ours uses it. It prepares the service as a protocol does, and passes the markers on.
"""

import math
import time
from collections.abc import Awaitable
from dataclasses import dataclass
from typing import Any

from bci_stream import limits
from bci_stream.console.sitting.cues import Cues
from bci_stream.console.sitting.service_setup import ServiceSetup
from bci_stream.console.watcher import Watcher
from bci_stream.errors import UserError
from bci_stream.sources.markers import CROSS, END

ANOTHER_WINDOW = "Another window is presenting cues. End them there, or press Stop."
# From the end of a cue's window until its command has surely left.
_DECIDING_S = 0.5


@dataclass
class _Turn:
    """One program's run of cues. A `stop` after `since`, on the service's clock, ends it."""

    page: object
    heard_at: float
    since: float = math.inf


class OwnCues:
    def __init__(self, watcher: Watcher, cues: Cues, service: ServiceSetup) -> None:
        self._watcher, self._cues, self._service = watcher, cues, service
        self._latest: _Turn | None = None
        self._turns = 0
        self._cued_by: object = None
        self._cued_at = -math.inf

    @property
    def turns_ended(self) -> int:
        """A program presents only while its turn's number is above this."""
        return self._turns - (self._turn is not None)

    def begin(self, page: object, calibrating: bool) -> Awaitable[dict[str, Any]]:
        self.give_way(page)
        self._turns += 1
        turn = self._latest = _Turn(page, time.monotonic())
        number = self._turns
        stops_count = self._service.disarmed_for_calibration(True) if calibrating else None

        async def prepare() -> dict[str, Any]:
            turn.since = await (stops_count or self._service.clock())
            if calibrating:
                await self._service.ready(turn.since)
            return {"turn": number}

        return prepare()

    def send(self, page: object, turn: int, text: str, drawn_ms: float) -> None:
        """A program may give turn 0, which works while no other has a turn."""
        if self.is_turn_of(page) or (self._turn is None and not turn) or text == END:
            if text not in (CROSS, END):
                self._cued_by, self._cued_at = page, time.monotonic()
            self._cues.mark(text, drawn_ms / 1000)

    def give_way(self, page: object = None) -> None:
        """End the turn if it is this page's or its page is silent, or else raise UserError."""
        turn = self._turn
        if turn and turn.page is not page and time.monotonic() - turn.heard_at < limits.LEASE_S:
            raise UserError(ANOTHER_WINDOW)
        self.end()

    def end(self) -> None:
        self._latest = None

    def renew(self, page: object) -> None:
        if (turn := self._turn) and turn.page is page:
            turn.heard_at = time.monotonic()

    def is_turn_of(self, page: object) -> bool:
        return (turn := self._turn) is not None and turn.page is page

    def is_deciding_for(self, page: object) -> bool:
        """Whether the page's last cue may still move the device."""
        task = self._watcher.description.get("task")
        if page is not self._cued_by or not task:
            return False
        return bool(time.monotonic() - self._cued_at < task["window_s"][1] + _DECIDING_S)

    @property
    def _turn(self) -> _Turn | None:
        if self._latest and self._watcher.stopped_at > self._latest.since:
            self._latest = None
        return self._latest
