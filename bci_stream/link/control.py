"""The control socket: a JSON request, a JSON reply."""

import json
import threading
from collections.abc import Callable
from typing import Any

import zmq

from bci_stream.config import Settings, validated
from bci_stream.errors import UserError
from bci_stream.link.protocol import Request
from bci_stream.link.sockets import Socket, connect, control_endpoint

_ANSWER_S = 2.0
_LOAD_S = 30.0


def serve(
    socket: Socket, handle: Callable[[Request], dict[str, Any]], stop: threading.Event
) -> None:
    """Answer on a REP socket until told to stop."""
    with socket:
        while not stop.is_set():
            if not socket.poll(250):
                continue
            try:
                reply = {"ok": True} | handle(_parse(socket.recv_multipart()[0]))
            except UserError as error:
                reply = {"ok": False, "error": str(error)}
            socket.send(json.dumps(reply).encode())


def ask(settings: Settings, do: str, **fields: Any) -> dict[str, Any]:
    """Send one request, and raise UserError if it is refused or not answered."""
    if do == "arm":  # so that a request that lay in a queue cannot arm long after it was given up
        fields["clock"] = ask(settings, "describe")["clock"]
    endpoint = control_endpoint(settings)
    with connect(zmq.Context.instance(), zmq.REQ, endpoint, settings) as socket:
        socket.send(json.dumps({"do": do} | fields).encode())
        if not socket.poll(int(1000 * (_LOAD_S if do in ("load", "split") else _ANSWER_S))):
            raise UserError(
                f"No service answers at {endpoint}. Start bci-stream run, or check --publish, "
                "--control and the keys."
            )
        reply: dict[str, Any] = json.loads(socket.recv())
    if not reply["ok"]:
        raise UserError(reply["error"])
    return reply


def _parse(frame: bytes) -> Request:
    try:
        fields = json.loads(frame)
    except (ValueError, RecursionError) as error:
        raise UserError('A request must be JSON, such as {"do": "describe"}.') from error
    return validated(Request, fields, "the request")
