"""The windows that a sequence depends on: the participant's screens, and the operator's page."""

import time
from collections.abc import Callable
from typing import Any

from starlette.websockets import WebSocket

from bci_stream.console.sitting.screen import STALL_S, Report, Screen
from bci_stream.errors import UserError


class Windows:
    def __init__(self, on_report: Callable[[Screen, Report], None]) -> None:
        self._on_report = on_report
        self._screens: set[Screen] = set()
        self._audience: list[Screen] = []
        self._operator: object = None
        self._operator_heard_at: float | None = None

    @property
    def visible(self) -> list[Screen]:
        return [screen for screen in self._screens if not screen.trouble]

    @property
    def is_muted(self) -> bool:
        return any(screen.muted for screen in self._screens)

    @property
    def trouble(self) -> str | None:
        """Why to pause, if a window has failed. Any screen counts, as any may be the one in use."""
        for screen in self._audience:
            if screen.trouble:
                return f"The participant's screen {screen.trouble}."
        heard_at = self._operator_heard_at
        if heard_at is not None and time.monotonic() - heard_at > STALL_S:
            return "The operator's page stalled."
        return None

    def check(self) -> None:
        if not self.visible:
            raise UserError(
                "The participant's screen is not open, or is hidden. Open /participant in a "
                "window of its own, where they can see it."
            )

    def begin(self, operator: object) -> None:
        """From now on, the visible screens and the operator's page must keep responding.

        A program that acts as the operator never sends `renew`, and is exempt.
        """
        self._audience = self.visible
        self._operator, self._operator_heard_at = operator, None

    def is_watched_on(self, screen: Screen) -> bool:
        return screen in self._audience

    def hear(self, page: object) -> None:
        """Note a page's heartbeat. If the operator's page has left, this one takes its place."""
        if self._operator in (None, page):
            self._operator, self._operator_heard_at = page, time.monotonic()

    def leave(self, page: object) -> None:
        if self._operator is page:
            self._operator = self._operator_heard_at = None

    def post(self, frame: dict[str, Any]) -> None:
        for screen in self._screens:
            screen.post(frame)

    async def serve(self, link: WebSocket) -> None:
        self._screens.add(screen := Screen(link, self._on_report))
        try:
            await screen.serve()
        finally:
            self._screens.discard(screen)
