"""Run blocking work off the event loop, which must stay free to read the next Stop."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from bci_stream.errors import UserError

T = TypeVar("T")


def in_own_thread(work: Callable[..., T], *arguments: Any, **fields: Any) -> asyncio.Future[T]:
    """Start `work` now. A pool would make it wait its turn, and make the exit wait for it."""
    outcome: Future[T] = Future()
    outcome.set_running_or_notify_cancel()

    def run() -> None:
        try:
            outcome.set_result(work(*arguments, **fields))
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return asyncio.wrap_future(outcome)


class InOrder:
    """Blocking work that nobody waits for, done one piece after another."""

    def __init__(self, on_refusal: Callable[[UserError], None]) -> None:
        self._on_refusal = on_refusal
        self._last: asyncio.Task[None] | None = None

    def put(self, work: Callable[..., object], *arguments: Any) -> None:
        async def run(before: asyncio.Task[None] | None) -> None:
            if before:
                await asyncio.wait([before])
            try:
                await in_own_thread(work, *arguments)
            except UserError as error:
                self._on_refusal(error)

        self._last = asyncio.create_task(run(self._last))

    async def done(self, within_s: float = 30.0) -> None:
        if self._last and (await asyncio.wait([self._last], timeout=within_s))[1]:
            raise UserError("The service or the disk does not answer. Check them.")
