"""A stand-in for the service, which can misbehave, and the client that is run against it."""

import json
import math
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import zmq

from bci_stream.config import Settings
from bci_stream.errors import UserError
from bci_stream.events import Command, Message, Status
from bci_stream.link.sockets import Context, Socket, bind, control_endpoint, free_endpoint

PLACEHOLDER = "{endpoint}"
BEAT_S = 0.05
TTL_MS = 500
# A client must not assume that its clocks agree with the service's.
_CLOCK_LEAD_S, _WALL_LEAD_S = 86_400.0, -3_600.0
_ENDING_S = 2.0


class ClientEndedError(Exception):
    """The client exited before the check was over."""


class Client:
    """A running client. `deeds` has each `move ACTION` and `stop` that it has printed."""

    def __init__(self, command: Sequence[str], endpoint: str) -> None:
        self.deeds: list[str] = []
        try:
            self._process = subprocess.Popen(
                [word.replace(PLACEHOLDER, endpoint) for word in command],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"PYTHONUNBUFFERED": "1"},
                start_new_session=True,  # so that whatever a script starts is ended with it
            )
        except OSError as error:
            raise UserError(f"Cannot start {command[0]}: {error.strerror}. Check it.") from error
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    @property
    def status(self) -> int | None:
        return self._process.poll()

    def end(self) -> None:
        if sys.platform == "win32":
            self._process.kill()
        else:
            for how in (signal.SIGTERM, signal.SIGKILL):
                with suppress(OSError, subprocess.TimeoutExpired):
                    os.killpg(self._process.pid, how)
                    self._process.wait(_ENDING_S)
        self._reader.join(_ENDING_S)
        self._process.wait()
        if self._process.stdin:
            self._process.stdin.close()

    def _read(self) -> None:
        assert self._process.stdout
        with self._process.stdout as output:
            for line in output:
                match line.decode(errors="replace").lower().replace(":", " ").split():
                    case ["move", action, *_]:
                        self.deeds.append(f"move {action}")
                    case ["stop", *_]:
                        self.deeds.append("stop")


class StandIn:
    """Publishes what it is told to, and heartbeats while it waits. `reports` are the client's."""

    def __init__(self, publisher: Socket, control: Socket, client: Client) -> None:
        self.client = client
        self.reports: list[bytes] = []
        self.session, self.seq = "session-1", 0
        self.clock_lead_s, self.wall_lead_s = _CLOCK_LEAD_S, _WALL_LEAD_S
        self.status = Status(state="ready", armed=True)
        self.longest_lapse_s = 0.0
        """The longest that this program itself was held up, which a client may rightly stop for."""
        self._publisher, self._control = publisher, control
        self._beat_at = -math.inf
        self._actions = 0

    def frame(self, message: Message, age_s: float = 0.0, **changes: Any) -> bytes:
        """The next message, as if it had been made `age_s` ago."""
        envelope = {
            "v": 1,
            "rig": "check-client",
            "session": self.session,
            "seq": self.seq,
            "time": time.time() + self.wall_lead_s - age_s,
            "clock": time.monotonic() + self.clock_lead_s - age_s,
        }
        self.seq += 1
        body = envelope | message.model_dump(mode="json") | changes
        return f"{message.topic} {json.dumps(body, separators=(',', ':'))}".encode()

    def send(self, *frames: bytes) -> None:
        for frame in frames:
            self._publisher.send(frame)

    def command(self, age_s: float = 0.0, **changes: Any) -> tuple[bytes, str]:
        """A command for an action of a new name, and the deed of a client that obeys it."""
        self._actions += 1
        command = Command(action=f"action{self._actions}", ttl_ms=TTL_MS, age_ms=1.0)
        return self.frame(command, age_s, **changes), f"move {command.action}"

    def wait(
        self,
        seconds: float,
        until: Callable[[], bool] = lambda: False,
        beat_age_s: float | None = 0.0,
    ) -> bool:
        """Returns whether `until` came true. With a `beat_age_s` of None, the service is silent."""
        deadline = (now := time.monotonic()) + seconds
        while not until():
            if self.client.status is not None:
                raise ClientEndedError(f"it ended, with status {self.client.status}")
            if now >= deadline:
                return False
            if beat_age_s is not None and now >= self._beat_at:
                self._beat_at = now + BEAT_S
                self.send(self.frame(self.status, beat_age_s))
            self._answer(wait_ms=5)
            before, now = now, time.monotonic()
            self.longest_lapse_s = max(self.longest_lapse_s, now - before)
        return True

    def _answer(self, wait_ms: int) -> None:
        if self._control.poll(wait_ms):
            *envelope, body = self._control.recv_multipart()
            self.reports.append(body)
            self._control.send_multipart([*envelope, b'{"ok": true, "classes": null}'])


@contextmanager
def playing_to(command: Sequence[str]) -> Iterator[StandIn]:
    settings = Settings(publish=free_endpoint())
    context: Context = zmq.Context.instance()
    with ExitStack() as stack:
        publisher = stack.enter_context(bind(context, zmq.PUB, settings.publish, settings))
        control = stack.enter_context(
            bind(context, zmq.ROUTER, control_endpoint(settings), settings)
        )
        client = Client(command, settings.publish)
        stack.callback(client.end)
        yield StandIn(publisher, control, client)
