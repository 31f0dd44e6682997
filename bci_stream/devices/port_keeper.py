"""Keep a device's port open. Whenever it has been opened, the device is stopped first."""

import math
import threading
import time
from concurrent.futures import Future
from contextlib import suppress

import structlog

from bci_stream.devices.ports import Port, cause, open_port
from bci_stream.devices.profile import Profile
from bci_stream.errors import UserError

_REOPEN_S = 0.5
_PROBE_EVERY_S = 0.25
log = structlog.get_logger()


class PortKeeper:
    """Keeps the port open, and reopens it after a loss.

    A newly opened port becomes `ready` in two stages: wait for the board to reset, then send stops
    for `proving_s` to check that writing works.
    """

    def __init__(self, profile: Profile, wait: bool = False, may_be_closed: bool = False) -> None:
        """With `wait`, a port that cannot be opened yet is no error.

        `may_be_closed` says that the last program to drive the device may have left it holding.
        """
        self.ready = False
        self.problem: str | None = None
        """Why the port was lost, until it is ready again."""
        self._profile = profile
        self._port: Port | None = None
        self._opening: Future[Port] | None = None
        self._reopen_at = self._awake_at = self._probe_at = self._ready_at = math.inf
        self._may_be_closed, self._torn = may_be_closed, False
        try:
            self._begin(open_port(profile))
        except OSError as error:
            if not wait:
                raise UserError(
                    f"Cannot open {profile.port}: {cause(error)}. "
                    "Check the cable, the port's name and your permission to use it."
                ) from error
            self._lose(error)

    def tend(self) -> None:
        """Detect a lost port, even while idle, and reopen it. Call this often."""
        if self._port is None:
            self._reopen()
            return
        now = time.monotonic()
        try:
            self._port.check()
        except OSError as error:
            self._lose(error)
            return
        if now >= self._awake_at:
            self._awake_at, self._ready_at = math.inf, now + self._port.proving_s
            self._probe_at = now
        if self.ready or self._ready_at == math.inf:
            return
        if now >= self._ready_at:
            self.ready, self.problem = True, None
            log.info("the device is ready", port=self._profile.port)
        elif now >= self._probe_at:
            self._probe_at = now + _PROBE_EVERY_S
            self._write_stop()

    def move(self, line: str) -> bool:
        """Send a line that moves the device. Returns whether it was written."""
        self._may_be_closed |= self.ready
        return self.send(line)

    def send(self, line: str) -> bool:
        return self.ready and self._write(line)

    def stop(self) -> None:
        """Stop the device. A board that is resetting or disconnected is stopped once it is back."""
        # An earlier run of this program may have been killed with the hand closed.
        self._may_be_closed = True
        if self._awake_at == math.inf:
            self._write_stop()

    def close(self) -> None:
        """Stop the device and close the port. A lost port is reopened once, to send the stop."""
        if not self._write_stop():
            with suppress(OSError):  # this includes TimeoutError
                self._port = (self._opening or self._open_aside()).result(_REOPEN_S)
            if not self._write_stop():
                log.error("the device could not be stopped", port=self._profile.port)
        if self._port:
            self._port.close(drain=True)

    def _write_stop(self) -> bool:
        written = self._write(self._profile.stop)
        if written and self._may_be_closed and self._profile.after_stop:
            return self._write(self._profile.after_stop)
        return written

    def _write(self, line: str) -> bool:
        if self._port is None:
            return False
        ending = self._profile.line_ending
        # After a failed write, end any partial line first, or it would corrupt the next stop.
        start = ending if self._torn else ""
        try:
            self._port.write(f"{start}{line}{ending}".encode())
        except OSError as error:
            self._lose(error)
            return False
        self._torn = False
        return True

    def _begin(self, port: Port) -> None:
        self._port, self._ready_at = port, math.inf
        self._awake_at = time.monotonic() + self._profile.reset_s

    def _lose(self, error: OSError) -> None:
        if self._port:
            self._port.close(drain=False)
            self._torn = not self._profile.port.lower().startswith("udp:")
        self._port, self.ready = None, False
        self._reopen_at = time.monotonic() + _REOPEN_S
        if self.problem is None:
            self.problem = f"{self._profile.port} does not answer: {cause(error):.200}"
            log.error("the device is lost, and is being looked for", problem=self.problem)

    def _reopen(self) -> None:
        if self._opening is None:
            if time.monotonic() >= self._reopen_at:
                self._opening = self._open_aside()
        elif self._opening.done():
            opened, self._opening = self._opening, None
            try:
                self._begin(opened.result())
            except OSError as error:
                self._lose(error)

    def _open_aside(self) -> Future[Port]:
        """Open the port on a thread: Bluetooth or a host name look-up can take many seconds."""
        opening: Future[Port] = Future()

        def run() -> None:
            try:
                opening.set_result(open_port(self._profile))
            except OSError as error:
                opening.set_exception(error)

        threading.Thread(target=run, name="port", daemon=True).start()
        return opening
