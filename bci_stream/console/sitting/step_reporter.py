"""Report each step of a protocol to the service, which keeps the sitting's journal."""

import time
from itertools import count
from typing import Any

from bci_stream.config import Settings
from bci_stream.console.threads import InOrder, in_own_thread
from bci_stream.console.watcher import Watcher
from bci_stream.errors import UserError
from bci_stream.link.control import NoAnswerError, ask
from bci_stream.store.sessions.journal import Progress


class StepReporter:
    """Reports the steps of the `sitting` with this id, in order and each exactly once."""

    def __init__(self, settings: Settings, watcher: Watcher, sitting: str) -> None:
        self.sitting = sitting
        self.problem: str | None = None
        self.writes = InOrder(lambda error: setattr(self, "problem", str(error)))
        self._settings, self._watcher = settings, watcher
        self._numbers = count(1)

    def write(self, event: str, **fields: Any) -> None:
        self.writes.put(self._send, next(self._numbers), _entry(event, fields))

    async def write_if_allowed(self, event: str, **fields: Any) -> None:
        """Report a step and wait for the service to accept it. Raises UserError if it does not."""
        self.problem = None
        self.write(event, **fields)
        await self.writes.done()
        problem, self.problem = self.problem, None
        if problem:
            raise UserError(problem)

    async def progress(self) -> Progress:
        answer = await in_own_thread(ask, self._settings, "progress")
        is_ours = answer["sitting"]["id"] == self.sitting
        return Progress.model_validate(answer["progress"]) if is_ours else Progress()

    def _send(self, number: int, entry: dict[str, Any]) -> None:
        step = {"console": self._watcher.console, "sitting": self.sitting, "number": number}
        while True:
            try:
                self._watcher.adopt(ask(self._settings, "step", step=step, entry=entry))
                return
            except NoAnswerError:  # a stalled service may yet wake, and a new one will refuse it
                continue


def _entry(event: str, fields: dict[str, Any]) -> dict[str, Any]:
    return {"time": time.time(), "event": event} | fields
