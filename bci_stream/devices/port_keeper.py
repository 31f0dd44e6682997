"""Keep a device's port open, and exchange lines over it."""

import math
import re
import threading
import time
from concurrent.futures import Future, wait

from bci_stream.devices.ports import Port, cause, open_port
from bci_stream.devices.profile import Profile, udp_address
from bci_stream.errors import UserError

_REOPEN_S = 0.5
_LONGEST_ANSWER_BYTES = 1024


class PortKeeper:
    """Reopens the port after a loss. `port` is None until it is open and its board is awake."""

    def __init__(self, profile: Profile, may_wait: bool = False) -> None:
        """With `may_wait`, a port that cannot be opened yet is no error."""
        self.problem: str | None = None
        """Why the port was lost, until it is open again."""
        self.usb_id = profile.usb_id
        """Once a USB device has been opened, no other is taken in its place."""
        self._profile = profile
        self._opened: Port | None = None
        self._opening: Future[Port] | None = None
        self._reopen_at = self._awake_at = math.inf
        self._is_torn = False
        self._unfinished = b""
        try:
            self._begin(open_port(profile, self.usb_id))
        except OSError as error:
            if not may_wait:
                raise UserError(
                    f"Cannot open {profile.port}: {cause(error)}. "
                    "Check the cable, the port's name and your permission to use it."
                ) from error
            self._lose(error)

    @property
    def port(self) -> Port | None:
        return self._opened if time.monotonic() >= self._awake_at else None

    @property
    def is_open(self) -> bool:
        return self._opened is not None

    def read(self) -> list[str]:
        """The device's new lines. Call it often: it also notices a loss, and reopens the port."""
        if self._opened is None:
            self._reopen()
            return []
        try:
            received = self._opened.read()
        except OSError as error:
            self._lose(error)
            return []
        *lines, rest = re.split(rb"[\r\n]", self._unfinished + received)
        self._unfinished = rest[-_LONGEST_ANSWER_BYTES:]
        return [line.decode(errors="replace").strip() for line in lines if line]

    def write(self, line: str) -> bool:
        if (port := self.port) is None:
            return False
        ending = self._profile.line_ending
        # After a failed write, end any partial line first, or it would corrupt the next stop.
        start = ending if self._is_torn else ""
        try:
            port.write(f"{start}{line}{ending}".encode())
        except OSError as error:
            self._lose(error)
            return False
        self._is_torn = False
        return True

    def reopen_now(self) -> None:
        """Try a lost port once more, and wait a moment for it."""
        if self._opened is None:
            self._opening = self._opening or self._open_aside()
            wait([self._opening], _REOPEN_S)
            self._reopen()

    def close(self) -> None:
        if self._opened:
            self._opened.close(drain=True)

    def _begin(self, port: Port) -> None:
        self._opened, self._unfinished, self.problem = port, b"", None
        self._awake_at = time.monotonic() + self._profile.reset_s
        self.usb_id = port.usb_id

    def _lose(self, error: OSError) -> None:
        if self._opened:
            self._opened.close(drain=False)
            self._is_torn = not udp_address(self._profile.port)
        self._opened = None
        self._reopen_at = time.monotonic() + _REOPEN_S
        self.problem = f"{self._profile.port} does not answer: {cause(error):.200}"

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
                opening.set_result(open_port(self._profile, self.usb_id))
            except OSError as error:
                opening.set_exception(error)

        threading.Thread(target=run, name="port", daemon=True).start()
        return opening
