"""Wait for a service that is still starting."""

import math
import time
from typing import Any

import zmq

from bci_stream.config import Settings
from bci_stream.errors import UserError
from bci_stream.link.control import NoAnswerError, ask
from bci_stream.link.protocol import unframe
from bci_stream.link.sockets import connect

_ASK_EVERY_S = 0.1
_HEARTBEAT_S = 1.5
_STOPPED = "A Stop came during the wait, so the device was not armed. Arm again."


def arm_when_ready(
    settings: Settings, wait_s: float, without_device: bool = False
) -> dict[str, Any]:
    """Arm once the service is ready, unless it has been told to disarm since the wait began."""
    began = time.monotonic()
    first = None
    # When the wait began, on the service's clock. A slow reply makes this estimate too early, which
    # is the safe side: more Stops count as having come during the wait.
    began_there = -math.inf
    while True:
        try:
            reply = ask(settings, "describe")
        except NoAnswerError:
            if time.monotonic() - began >= wait_s:
                raise
            continue
        waited_s = time.monotonic() - began
        began_there = max(began_there, reply["clock"] - waited_s)
        first = first or reply
        if reply["session"] != first["session"]:  # it has forgotten any Stop
            raise UserError("The service restarted during the wait. Arm again.")
        if reply["stopped_at"] != first["stopped_at"]:
            raise UserError(_STOPPED)
        status = reply["status"]
        if status["state"] == "ready":
            if first["stopped_at"] is not None and first["stopped_at"] >= began_there:
                raise UserError(_STOPPED)  # it came before the first answer
            # The request carries the service's time, so that a Stop after that time voids it.
            return ask(settings, "arm", clock=reply["clock"], without_device=without_device)
        if waited_s >= wait_s:
            raise UserError(
                f"The service is not ready after {wait_s:g} s "
                f"({status['reason'] or status['state']}). Mend that, or wait longer."
            )
        time.sleep(_ASK_EVERY_S)


def heartbeat(settings: Settings, wait_s: float, until_ready: bool) -> dict[str, Any] | None:
    """The first status, or with `until_ready` the first that is ready.

    If the wait runs out, the latest status, or None if the service is silent.
    """
    deadline = time.monotonic() + wait_s
    with connect(zmq.Context.instance(), zmq.SUB, settings.publish, settings) as socket:
        socket.unsubscribe(b"")
        socket.subscribe(b"status ")
        while True:
            status = unframe(socket.recv())[1] if socket.poll(int(1000 * _HEARTBEAT_S)) else None
            if status and settings.rig not in (None, status.get("rig")):
                status = None
            will_do = status is not None and (status["state"] == "ready" or not until_ready)
            if will_do or time.monotonic() >= deadline:
                return status
