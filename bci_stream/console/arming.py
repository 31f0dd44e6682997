"""Arm and Stop for all pages. Call each method on the event loop, as its request is read."""

import asyncio
import secrets
from collections.abc import Awaitable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bci_stream.config import Settings
from bci_stream.console.threads import in_own_thread
from bci_stream.errors import UserError
from bci_stream.link.control import ask
from bci_stream.store.participants import folder_of, side_in

_CONFIRM_S = 2.0
_RETRY_S = 0.1
_OVERTAKEN = "Stop was pressed meanwhile, so the device was not armed."


@dataclass(eq=False)
class _Lease:
    page: object
    token: str
    granted: bool = False
    renewing: asyncio.Task[None] | None = None


class PageArming:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._leases: set[_Lease] = set()
        self._stops = 0
        self._stopped_by: object = None
        self._stopping: asyncio.Task[None] | None = None
        self._confirmed = asyncio.Event()
        self._confirmed.set()

    def disarm(self, page: object, why: str | None = None) -> None:
        """Void all requests to arm so far, and ask the service to disarm until it answers.

        Give `why` unless the operator asked for it.
        """
        self._stops += 1
        self._stopped_by = page
        self._leases.clear()
        self._confirmed.clear()
        if self._stopping:
            self._stopping.cancel()
        self._stopping = asyncio.create_task(self._insist(why))

    async def disarmed(self) -> None:
        """Wait until the service has confirmed the latest disarm."""
        try:
            await asyncio.wait_for(self._confirmed.wait(), _CONFIRM_S)
        except TimeoutError:
            raise UserError(
                "The service has not confirmed Stop, and the console keeps trying. "
                "If the device moves, use its own stop."
            ) from None

    def arm(self, page: object, leased: bool, clock: float | None, anyway: bool) -> Awaitable[None]:
        """Arm the device. `clock` is the service's clock, as the page last saw it.

        `anyway` accepts a model that is no better than chance, or is for the other hand.
        """
        # After this process stalls, sockets are read in any order. So another page's unconfirmed
        # Stop may really have come after this request, and must win.
        if not self._confirmed.is_set() and self._stopped_by is not page:
            raise UserError(_OVERTAKEN)
        lease = _Lease(page, secrets.token_hex(8)) if leased else None
        if lease:
            self._leases.add(lease)
        return self._arm(self._stops, lease, clock, anyway)

    def renew(self, page: object) -> None:
        for lease in self._leases:
            if lease.page is page and lease.granted and not lease.renewing:
                lease.renewing = asyncio.create_task(self._renew(lease))

    def is_leased_to(self, page: object) -> bool:
        """Whether the page holds a lease, or has asked to arm and is awaiting the answer."""
        return any(lease.page is page for lease in self._leases)

    async def _insist(self, why: str | None) -> None:
        while not self._confirmed.is_set():
            try:
                await self._ask("disarm", why=why or "")
                self._confirmed.set()
            except UserError:
                await asyncio.sleep(_RETRY_S)

    async def _arm(
        self, stops: int, lease: _Lease | None, clock: float | None, anyway: bool
    ) -> None:
        try:
            await self.disarmed()
            described = await self._ask("describe")
            side = await in_own_thread(_affected_side, described) if described["task"] else None
            if self._stops != stops:
                raise UserError(_OVERTAKEN)
            task = described["task"]
            if lease and task and not task["usable"] and not anyway:
                raise UserError("This model is no better than chance. Press Arm again to decide.")
            if task and {task["side"], side} == {"left", "right"} and not anyway:
                raise UserError(
                    f"This model is for the {task['side']} hand. Press Arm again to decide."
                )
            # Any later Stop reaches the service after this clock, so the service lets it win.
            clock = described["clock"] if clock is None else min(clock, described["clock"])
            await self._ask("arm", clock=clock, **({"lease": lease.token} if lease else {}))
        except UserError:
            self._leases -= {lease}
            raise
        if lease:
            lease.granted = True

    async def _renew(self, lease: _Lease) -> None:
        try:
            await self._ask("renew", lease=lease.token)
        except UserError:  # it has lapsed, or someone else has armed or disarmed since
            self._leases.discard(lease)
        lease.renewing = None

    async def _ask(self, do: str, **fields: Any) -> dict[str, Any]:
        return await in_own_thread(ask, self._settings, do, **fields)


def _affected_side(described: dict[str, Any]) -> str | None:
    code = described["participant"]
    if code is None or described["task"]["side"] is None:
        return None
    return side_in(folder_of(Path(described["root"]), code))
