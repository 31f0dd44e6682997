"""One page's WebSocket. Requests take effect in the order read, and reading waits for nothing."""

import asyncio
import json
from collections.abc import Awaitable
from contextlib import suppress
from typing import Any

from starlette.websockets import WebSocket, WebSocketDisconnect

from bci_stream.config import validated
from bci_stream.console.page_request import PageRequest
from bci_stream.console.sitting.service_setup import PAUSE_PRESSED
from bci_stream.console.traces import Traces
from bci_stream.console.watcher import Watcher
from bci_stream.console.web.actions import Actions
from bci_stream.console.web.notices import notices, why_not
from bci_stream.console.web.records import RECORD_ACTIONS
from bci_stream.console.web.setup import SETUP_ACTIONS
from bci_stream.errors import UserError
from bci_stream.therapy.words import plain

_FRAME_S = 0.15
_UNREADABLE = 1003
_WITH_TRACES = ("connect", "calibrate")
Json = dict[str, Any]


class Page:
    def __init__(self, link: WebSocket, watcher: Watcher, traces: Traces, actions: Actions) -> None:
        self._link, self._watcher, self._traces, self._actions = link, watcher, traces, actions
        self._arming, self._cues = actions.arming, actions.presenter.own_cues
        self._presenter, self._controls = actions.presenter, actions.controls
        self._view = ""
        self._answers: set[asyncio.Task[None]] = set()

    async def serve(self) -> None:
        self._presenter.keep_time()
        if "participant" in self._link.query_params:
            await self._presenter.serve_screen(self._link)
        else:
            await self._serve_operator()

    async def _serve_operator(self) -> None:
        await self._link.accept()
        posting = asyncio.create_task(self._keep_posted())
        unreadable = False
        try:
            async for text in self._link.iter_text():
                self._take(json.loads(text))
        except (ValueError, KeyError, RecursionError, UserError):
            unreadable = True
        finally:
            posting.cancel()
            self._leave()
        if unreadable:
            await self._link.close(_UNREADABLE)
        with suppress(UserError):  # a console that is closing must stay until Stop is through
            await self._arming.disarmed()
        await asyncio.gather(*self._answers)

    def _take(self, request: Any) -> None:
        do = str(request.get("do")) if isinstance(request, dict) else None
        if do in RECORD_ACTIONS | SETUP_ACTIONS:
            owner = self._actions.records if do in RECORD_ACTIONS else self._actions.setup
            self._answer_later(request.get("id", 0), owner.carry_out(request))
            return
        action = validated(PageRequest, request, "the request")
        try:
            work = self._start(action)
        except UserError as error:
            work = _refused(error)
        if work:
            self._answer_later(action.id, work)

    def _answer_later(self, number: int, work: Awaitable[Json | None]) -> None:
        self._answers.add(answer := asyncio.create_task(self._answer(number, work)))
        answer.add_done_callback(self._answers.discard)

    def _start(self, action: PageRequest) -> Awaitable[Json | None] | None:
        """Do at once the part of a request that must happen in order.

        Return the rest as an awaitable, or None if the request gets no answer.
        """
        arming, cues, presenter = self._arming, self._cues, self._presenter
        match action.do:
            case "disarm":
                self._presenter.stop(self)
                return arming.disarmed()
            case "start":
                starting = self._controls.start(self, action)
                return self._actions.training.after_start(starting, action)
            case "pause":
                presenter.pause(PAUSE_PRESSED)
                return presenter.settled()
            case "resume":
                return self._controls.resume(self)
            case "end":
                return self._controls.end_for_page()
            case "present" | "begin" if presenter.is_active or presenter.is_going:
                raise UserError("A protocol is under way. End it first.")
            case "arm":
                return arming.arm(self, action.lease, action.clock, action.anyway)
            case "present" | "begin":
                return cues.begin(self, calibrating=action.do == "begin")
            case "renew":
                arming.renew(self)
                cues.renew(self)
                presenter.windows.hear(self)
            case "cue":
                if not (presenter.is_active or presenter.is_going):
                    cues.send(self, action.turn, action.text, action.drawn_ms)
            case "withdraw":
                self._withdraw()
            case "view":
                self._view = action.text
            case _:
                return self._actions.carry_out(action)
        return None

    def _withdraw(self) -> None:
        """End the page's cues. A cue that left the screen early must not move the device."""
        if self._cues.is_turn_of(self):
            self._cues.end()
            if self._cues.is_deciding_for(self):
                self._presenter.stop(self, "A cue left the screen early.")

    def _leave(self) -> None:
        cueing = self._cues.is_turn_of(self) or self._cues.is_deciding_for(self)
        self._presenter.windows.leave(self)
        if cueing or self._arming.is_leased_to(self):
            self._presenter.stop(self, "The page that armed the device was closed or reloaded.")

    async def _answer(self, number: int, work: Awaitable[Json | None]) -> None:
        try:
            answer: Json = {"result": await work or {}}
        except UserError as error:
            answer = {"error": str(error), "words": plain(str(error))}
        await self._send({"id": number} | answer)

    async def _keep_posted(self) -> None:
        while True:
            await self._send(self._snapshot())
            await asyncio.sleep(_FRAME_S)

    def _snapshot(self) -> Json:
        snapshot = self._watcher.snapshot() | self._presenter.snapshot()
        counts = self._actions.counts.figures if snapshot.get("folder") else None
        if counts:
            snapshot["score"] = counts["right"], counts["trials"]
        training = self._actions.training
        snapshot |= {
            "counts": counts,
            "electrodes": self._traces.electrodes() if self._view else None,
            "eeg": self._traces.frame() if self._view in _WITH_TRACES else None,
            "rig": self._actions.setup.snapshot(),
            "turns_ended": self._cues.turns_ended,
            "training": {"count": training.count, "is_busy": training.is_busy},
            "revision": [self._actions.records.changes, self._actions.counts.stamps],
        }
        for decision in snapshot.get("decisions", ()):
            decision["why_not"] = why_not(decision)
            if (outcome := decision.get("outcome")) and outcome["reason"]:
                decision["why_not"] = plain(outcome["reason"])
        return snapshot | {"notices": notices(snapshot)}

    async def _send(self, message: Json) -> None:
        with suppress(WebSocketDisconnect, RuntimeError):
            await self._link.send_text(json.dumps(message))


async def _refused(error: UserError) -> None:
    raise error
