"""The control socket: a JSON request, a JSON reply."""

import json
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

import structlog
import zmq

from bci_stream.config import Settings, validated
from bci_stream.errors import UserError
from bci_stream.link.protocol import Request
from bci_stream.link.sockets import Socket, connect, control_endpoint

_ANSWER_S = 1.5
_DISK_S = 25.0
_TRANSIT_S = 0.5
_POLL_MS = 100
_BUSY_POLL_MS = 2
_PAUSE_S = 0.35
_DISARMING = ("disarm", "load", "connect", "participant")
log = structlog.get_logger()

# Takes a request and the earliest time at which it may have been sent. It must not block.
Handler = Callable[[Request, float], Future[dict[str, Any]]]


class NoAnswerError(UserError):
    """The service is not there, or not yet."""


@dataclass(frozen=True)
class _Waiting:
    do: str
    envelope: list[bytes]
    answer: Future[dict[str, Any]]
    deadline: float


class _Dating:
    """Estimates the earliest time at which a request may have been sent.

    Requests that queued while this process was paused arrive in any order. So, for a moment after a
    pause, each request is dated to the start of the pause.
    """

    def __init__(self) -> None:
        self._awake_at = time.monotonic()
        self._paused_at = self._settled_at = -math.inf

    def earliest(self) -> float:
        now = time.monotonic()
        if now - self._awake_at > _PAUSE_S:
            if self._awake_at > self._settled_at:
                self._paused_at = self._awake_at
            self._settled_at = now + _PAUSE_S
        self._awake_at = now
        return self._paused_at if now < self._settled_at else now


def serve(socket: Socket, handle: Handler, stop: threading.Event) -> None:
    """Answer on a ROUTER socket until told to stop. No request waits for another."""
    waiting: list[_Waiting] = []
    dating = _Dating()
    stopped_at: float | None = None
    poller = zmq.Poller()
    poller.register(socket, zmq.POLLIN)
    with socket:
        while not stop.is_set():
            arrived = poller.poll(_BUSY_POLL_MS if waiting else _POLL_MS)
            begun_at = dating.earliest()
            if arrived:
                waiting.append(_receive(socket.recv_multipart(), handle, begun_at))
                if waiting[-1].do in _DISARMING:
                    stopped_at = time.monotonic()
            for request in list(waiting):
                if (reply := _reply(request)) is not None:
                    if reply["ok"]:
                        reply["stopped_at"] = stopped_at
                    socket.send_multipart([*request.envelope, json.dumps(reply).encode()])
                    waiting.remove(request)


def ask(settings: Settings, do: str, **fields: Any) -> dict[str, Any]:
    """Send one request, and raise UserError if it is refused or not answered."""
    # date it, so that a later Stop or a long delay voids it
    if do in ("arm", "test") and "clock" not in fields:
        fields["clock"] = ask(settings, "describe")["clock"]
    if settings.rig:
        fields["rig"] = settings.rig
    endpoint = control_endpoint(settings)
    with connect(zmq.Context.instance(), zmq.REQ, endpoint, settings) as socket:
        socket.send(json.dumps({"do": do} | fields).encode())
        if not socket.poll(int(1000 * (_allowed_s(do) + _TRANSIT_S))):
            raise NoAnswerError(
                f"No service answers at {endpoint}. Start bci-stream run, or check --publish, "
                "--control and the keys."
            )
        reply: dict[str, Any] = json.loads(socket.recv())
    if not reply["ok"]:
        raise UserError(reply["error"])
    return reply


def _allowed_s(do: str) -> float:
    return _DISK_S if do in ("load", "split", "participant", "step") else _ANSWER_S


def _receive(frames: list[bytes], handle: Handler, begun_at: float) -> _Waiting:
    # A REQ socket ends its envelope with an empty frame. A DEALER need not send one.
    body = frames.index(b"") + 1 if b"" in frames[:-1] else 1
    do: str
    try:
        request = _parse(frames[body])
        do, answer, allowed_s = request.do, handle(request, begun_at), _allowed_s(request.do)
    except Exception as error:  # no request may end the service
        do, answer, allowed_s = "", Future(), 0.0
        answer.set_exception(error)
    return _Waiting(do, frames[:body], answer, time.monotonic() + allowed_s)


def _reply(request: _Waiting) -> dict[str, Any] | None:
    """The reply to send, or None while the answer may still come in time."""
    if not request.answer.done():
        if time.monotonic() < request.deadline:
            return None
        request.answer.cancel()
        problem = "The service, or its disk, is not responding. Restart it if this lasts."
    elif (error := request.answer.exception()) is None:
        return {"ok": True} | request.answer.result()
    elif isinstance(error, UserError):
        problem = str(error)
    else:
        log.error("a request failed", exc_info=error)
        problem = f"The request failed ({error!r:.200}). See the service's log."
    return {"ok": False, "error": problem}


def _parse(frame: bytes) -> Request:
    try:
        fields = json.loads(frame)
    except (ValueError, RecursionError) as error:
        raise UserError('A request must be JSON, such as {"do": "describe"}.') from error
    return validated(Request, fields, "the request")
