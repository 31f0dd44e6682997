"""Train on a sitting's calibration, and keep the result for any page that asks."""

import asyncio
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

from bci_stream.console.jobs import recording_of
from bci_stream.console.page_request import PageRequest
from bci_stream.console.sitting.controls import ProtocolControls
from bci_stream.errors import UserError
from bci_stream.therapy.protocols.in_page import InPageProtocol
from bci_stream.therapy.protocols.protocol import REST, Protocol
from bci_stream.therapy.words import for_warning, plain

Json = dict[str, Any]


class Training:
    """One sitting's. `own_calibration` is the file that a program's own cues were recorded in."""

    def __init__(
        self, controls: ProtocolControls, run_job: Callable[[str, Json], Awaitable[Json]]
    ) -> None:
        self.own_calibration: str | None = None
        self.count = 0
        self._controls, self._run_job = controls, run_job
        self._request: Json | None = None
        self._with_earlier = False
        self._job: asyncio.Future[Json] | None = None

    @property
    def is_busy(self) -> bool:
        return self._job is not None and not self._job.done()

    async def latest(self) -> Json:
        """What the last training gave, and what helped it."""
        about: Json = {
            "with_earlier": self._with_earlier,
            "has_unused_trials": not self._with_earlier and await self._controls.has_set_aside(),
        }
        if self._job is None or self._request is None or not self._job.done():
            return about
        trained = None if self._job.exception() else self._job.result()
        return about | {"earlier_models": self._request["earlier_models"], "trained": trained}

    async def after_start(self, starting: Awaitable[Json], action: PageRequest) -> Json:
        """A calibration that begins makes the last result out of date."""
        started = await starting
        if (action.calibrate or action.adds) and not self.is_busy:
            self._job, self.count = None, self.count + 1
            self._with_earlier &= action.adds
        return started

    async def train(self, action: PageRequest, models: list[Path], described: Json) -> Json:
        """Asked the same twice, as from two pages, it trains once."""
        request = await self._job_for(action, models)
        request["settings"] = described["settings"] | {"sessions": described["root"]}
        has_failed = self._job is not None and self._job.done() and self._job.exception()
        if self._job is None or request != self._request or has_failed:
            if self.is_busy:
                raise UserError("The last job is still running. Wait for it.")
            self._request, self.count = request, self.count + 1
            self._with_earlier = action.with_earlier
            self._job = asyncio.ensure_future(self._trained(request))
        return await asyncio.shield(self._job)

    async def _trained(self, request: Json) -> Json:
        result = await self._run_job("train", request)
        notes = [f"{name} left out ({why})." for name, why in result["left_out"].items()]
        notes += [f"{count} dropped ({why})." for why, count in result["dropped"].items()]
        return result | {
            "plain_warnings": list(map(for_warning, result["warnings"])),
            "plain_notes": list(map(plain, notes)),
        }

    async def _job_for(self, action: PageRequest, models: list[Path]) -> Json:
        is_own = self.own_calibration is not None and bool(action.classes)
        recorded = None if is_own else await self._controls.calibration(action.with_earlier)
        history: list[str] = []
        task: PageRequest | Protocol = action
        if recorded:
            task, files = recorded
        elif self.own_calibration:  # here, an earlier calibration helps by its recording
            files, own = [self.own_calibration], [m for m in models if m.match("calibration-*.bci")]
            history = sorted({str(recording_of(model)) for model in own} - set(files))
            models = [model for model in models if model not in own]
        else:
            raise UserError("There is no calibration to train on. Record one first.")
        from_pauses = action.rest_from_pauses or (
            isinstance(task, InPageProtocol) and task.rest_from_pauses
        )
        return {
            "files": files,
            "history": history,
            "window_s": task.window_s,
            "classes": task.classes,
            "earlier_models": list(map(str, models)),
            "idle": REST if from_pauses or REST in task.classes else None,
            "preset": "self-paced" if task.self_paced else "default",
        }
