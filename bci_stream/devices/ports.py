"""A serial port and a UDP socket. Every failure is an OSError, and only opening can take long."""

import errno
import ipaddress
import math
import os
import socket
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Protocol

import serial

from bci_stream.devices.profile import Profile, udp_address
from bci_stream.devices.usb import locate

if sys.platform != "win32":
    import fcntl
    import termios

_BLOCKED_S = 0.3
_READ_BYTES = 4096
_MOST_DATAGRAMS = 64  # in one read
_PROVING_S = 0.1
# A remote host reports a closed port only about once a second, and it takes three seconds to find
# that a host is switched off.
_REMOTE_PROVING_S = 4.0


class Port(Protocol):
    proving_s: float
    """How long writes must succeed after opening before the port counts as working."""
    usb_id: str | None

    @property
    def shows_loss(self) -> bool:
        """Whether `read` will raise if the device goes, even while nothing is written."""

    def write(self, data: bytes) -> None: ...

    def read(self) -> bytes:
        """What the device has sent, without waiting. It raises if the device has gone."""

    def close(self, drain: bool) -> None:
        """Without `drain`, what is still unsent never reaches the device."""


class SerialPort:
    proving_s = _PROVING_S
    shows_loss = True

    def __init__(self, name: str, baud: int, usb_id: str | None = None) -> None:
        name, self.usb_id = locate(name, usb_id)
        try:
            self._serial = serial.Serial(
                name, baud, timeout=0, write_timeout=_BLOCKED_S, exclusive=True
            )
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EBUSY):
                raise OSError("another program is using it") from error
            raise
        except Exception as error:  # a driver refuses a baud rate in several ways
            raise OSError(str(error)) from error
        self._unsent = 0
        self._flowed_at = math.inf
        self._line_settings = self._read_line_settings()
        self._reserve(True)

    def write(self, data: bytes) -> None:
        self._serial.write(data)

    def read(self) -> bytes:
        if self._read_line_settings() != self._line_settings:
            raise OSError("another program has changed its speed or its settings")
        if not self._serial.readable():  # a port that only takes data fails at its next write
            return b""
        received = self._serial.read(_READ_BYTES)
        # The operating system buffers some kilobytes for a blocked device and would deliver them
        # late, so a buffer that does not drain counts as a failure.
        before, self._unsent = self._unsent, self._serial.out_waiting
        if not before or self._unsent < before:
            self._flowed_at = time.monotonic()
        elif time.monotonic() - self._flowed_at > _BLOCKED_S:
            raise OSError("it takes no more data")
        return received

    def close(self, drain: bool) -> None:
        with suppress(Exception):  # on a lost port, termios raises an error that is no OSError
            deadline = time.monotonic() + _BLOCKED_S
            while drain and self._serial.out_waiting and time.monotonic() < deadline:
                time.sleep(0.005)
            if not drain or self._serial.out_waiting:  # or else closing would wait for it
                self._serial.reset_output_buffer()
        self._reserve(False)
        with suppress(OSError):
            self._serial.close()

    def _reserve(self, alone: bool) -> None:
        """Take or release exclusive use of the port.

        pyserial's lock is only advisory. This one keeps out every program except root's.
        """
        if sys.platform != "win32":  # on Windows, a port is always exclusive
            with suppress(OSError):
                fcntl.ioctl(self._serial.fileno(), termios.TIOCEXCL if alone else termios.TIOCNXCL)

    def _read_line_settings(self) -> object:
        if sys.platform != "win32":
            try:
                return termios.tcgetattr(self._serial.fileno())
            except termios.error as error:
                if error.args[0] != errno.ENOTTY:  # a port that is no terminal has no settings
                    raise OSError(*error.args) from error
        return None


class UdpPort:
    """Sends a datagram for each line. The socket is connected, so a closed port gives an error."""

    usb_id: str | None = None

    def __init__(self, host: str, port: int) -> None:
        try:
            found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
        except UnicodeError as error:
            raise OSError("that is no host's name") from error
        family, kind, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        is_local = ipaddress.ip_address(address[0]).is_loopback
        self._local_port = port if is_local else None
        self.proving_s = _PROVING_S if is_local else _REMOTE_PROVING_S
        self._socket = socket.socket(family, kind)
        self._socket.setblocking(False)
        try:
            self._socket.connect(address)
        except OSError:
            self._socket.close()
            raise

    @property
    def shows_loss(self) -> bool:
        """UDP shows a loss only on a write. But Linux can tell that its own port is still open."""
        for table in ("udp", "udp6") if self._local_port else ():
            with suppress(OSError):
                rows = Path("/proc/net", table).read_text().splitlines()[1:]
                if any(row.split()[1].endswith(f":{self._local_port:04X}") for row in rows):
                    return True
        return False

    def write(self, data: bytes) -> None:
        self._socket.send(data)

    def read(self) -> bytes:
        received = b""
        with suppress(BlockingIOError):
            for _ in range(_MOST_DATAGRAMS):
                received += self._socket.recv(65536) + b"\n"  # a datagram ends its line
        return received

    def close(self, drain: bool) -> None:
        self._socket.close()


def open_port(profile: Profile, usb_id: str | None) -> Port:
    address = udp_address(profile.port)
    return UdpPort(*address) if address else SerialPort(profile.port, profile.baud, usb_id)


def cause(error: OSError) -> str:
    """Why a port failed, in plain words.

    >>> cause(OSError(errno.ENOENT, "could not open port")), cause(OSError("Write timeout"))
    ('it is not plugged in', 'Write timeout')
    """
    if error.errno in (errno.ENOENT, errno.ENODEV, errno.ENXIO, errno.EIO):
        return "it is not plugged in"
    if not isinstance(error, serial.SerialException):
        return error.strerror or str(error)
    if error.errno:
        return os.strerror(error.errno)
    # pyserial gives most failures only as a text, with the system's own error in brackets.
    text = str(error).lower()
    if isinstance(error, serial.SerialTimeoutException):
        return "it takes no more data"
    if "could not open" in text and "permissionerror" in text:
        return "another program is using it"
    if "configure port" in text and "input/output" not in text:
        return "it is not a serial port, or refuses these settings"
    return "it is not plugged in"
