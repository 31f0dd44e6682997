"""Carry out control requests. Slow work is done on the control thread, the rest by the loop."""

import time
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any, TypeVar

import structlog

from bci_stream.dsp.streams import may_be_eeg
from bci_stream.errors import UserError
from bci_stream.events import Instruction
from bci_stream.link.protocol import Request
from bci_stream.lsl.discovery import fitting_stream
from bci_stream.service.loop import Loop
from bci_stream.service.models import Loaded, load

_LOOP_S = 1.5
_DISK_S = 20.0
_ARM_WITHIN_S = 2.0
log = structlog.get_logger()
T = TypeVar("T")


class Requests:
    def __init__(self, loop: Loop) -> None:
        self._loop = loop

    def __call__(self, request: Request) -> dict[str, Any]:
        if request.do != "describe":
            log.info("request", **request.model_dump(exclude_defaults=True))
        extra = {}
        match request.do:
            case "describe":
                pass
            case "load":
                if "\0" in request.path:
                    raise UserError("That is not a path.")
                loaded = load(Path(request.path))
                self._in_loop(lambda: self._load(loaded))
            case "connect":
                self._in_loop(lambda: self._choose_stream(request.stream))
            case "split":
                try:
                    extra["file"] = self._in_loop(self._split).result(_DISK_S)
                except TimeoutError:
                    raise UserError("The disk does not answer. Check it.") from None
            case kind:
                if request.clock and time.monotonic() - request.clock > _ARM_WITHIN_S:
                    raise UserError("The request came too late to be trusted. Send it again.")
                text = request.label if kind == "truth" else ""
                instruction = Instruction(kind=kind, text=text, trial=request.trial)
                if kind == "disarm":  # never withdrawn, however long the loop takes
                    self._loop.submit(lambda: self._instruct(instruction))
                else:
                    self._in_loop(lambda: self._instruct(instruction))
        return self._in_loop(self._describe) | extra

    def _in_loop(self, work: Callable[[], T]) -> T:
        future = self._loop.submit(work)
        try:
            result: T = future.result(_LOOP_S)
        except TimeoutError:
            future.cancel()
            raise UserError("The service is not responding. Restart it if this lasts.") from None
        return result

    def _instruct(self, instruction: Instruction) -> None:
        loop = self._loop
        loop.emit((loop.connection or loop.engine).apply(instruction))

    def _load(self, loaded: Loaded) -> None:
        loop = self._loop
        settings = loop.finder.settings
        live = loop.connection if loop.connection and not loop.connection.inlet.lost else None
        if live:
            named = settings.model_copy(update={"stream": live.inlet.stream.name})
            if problem := fitting_stream([live.inlet.stream], named, loaded.model).problem:
                raise UserError(problem)
        self._instruct(Instruction(kind="disarm", text="a model is being loaded"))
        loop.use(loaded, live)

    def _choose_stream(self, name: str) -> None:
        self._instruct(Instruction(kind="disarm", text="another stream was chosen"))
        finder = self._loop.finder
        finder.settings = finder.settings.model_copy(update={"stream": name or None})

    def _split(self) -> Future[str | None]:
        loop = self._loop
        if not loop.settings.record:
            raise UserError("The service is not recording. Start it with record = true.")
        if loop.connection is None or not loop.connection.begun:
            raise UserError("Nothing has been recorded yet. Connect an amplifier.")
        connection = loop.connect(loop.connection.inlet, "a new recording was started")
        connection.begin()
        return connection.part.before

    def _describe(self) -> dict[str, Any]:
        loop = self._loop
        learner, folder = loop.engine.learner, loop.outputs.recorder.folder
        task = None
        if learner:
            model = learner.model
            task = {
                "preset": model.preset,
                "classes": model.task.classes,
                "markers": model.task.markers,
                "window_s": model.task.window_s,
                "idle": None if model.task.idle is None else model.task.classes[model.task.idle],
                "self_paced": model.threshold is not None,
                "threshold": model.threshold or learner.settings.min_confidence,
            }
        return {
            "clock": time.monotonic(),
            "session": loop.outputs.session,
            "status": loop.status().model_dump(mode="json"),
            "settings": loop.settings.model_dump(mode="json", exclude_unset=True),
            "task": task,
            "folder": str(folder) if folder else None,
            "stream_uid": loop.connection.inlet.stream.uid if loop.connection else None,
            "streams": [
                {
                    "name": stream.name,
                    "channels": len(stream.layout.labels),
                    "rate_hz": stream.layout.rate_hz,
                    "eeg": may_be_eeg(stream),
                }
                for stream in loop.finder.streams[:100]
            ],
        }
