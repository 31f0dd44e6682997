"""A serial port and a UDP socket. Every failure is an OSError, and only opening can take long."""

import errno
import math
import os
import socket
import time
from contextlib import suppress
from typing import Protocol

import serial

from bci_stream.devices.profile import Profile, udp_address

_BLOCKED_S = 0.3
_READ_BYTES = 4096


class Port(Protocol):
    def write(self, data: bytes) -> None: ...

    def check(self) -> None:
        """Raise if the device has gone. Whatever it has said is discarded."""

    def close(self, drain: bool) -> None:
        """Without `drain`, what is still unsent never reaches the device."""


class SerialPort:
    def __init__(self, name: str, baud: int) -> None:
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

    def write(self, data: bytes) -> None:
        self._serial.write(data)

    def check(self) -> None:
        if not self._serial.readable():  # a port that only takes data fails at its next write
            return
        self._serial.read(_READ_BYTES)
        # The system takes some kilobytes for a blocked device, and would deliver them late.
        before, self._unsent = self._unsent, self._serial.out_waiting
        if not before or self._unsent < before:
            self._flowed_at = time.monotonic()
        elif time.monotonic() - self._flowed_at > _BLOCKED_S:
            raise OSError("it takes no more data")

    def close(self, drain: bool) -> None:
        with suppress(Exception):  # on a port that has gone, termios raises its own kind
            deadline = time.monotonic() + _BLOCKED_S
            while drain and self._serial.out_waiting and time.monotonic() < deadline:
                time.sleep(0.005)
            if not drain or self._serial.out_waiting:  # or else closing would wait for it
                self._serial.reset_output_buffer()
        with suppress(OSError):
            self._serial.close()


class UdpPort:
    """One datagram a line. The socket is connected, so that it hears if nothing listens."""

    def __init__(self, host: str, port: int) -> None:
        try:
            found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
        except UnicodeError as error:
            raise OSError("that is no host's name") from error
        family, kind, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        self._socket = socket.socket(family, kind)
        self._socket.setblocking(False)
        try:
            self._socket.connect(address)
        except OSError:
            self._socket.close()
            raise

    def write(self, data: bytes) -> None:
        self._socket.send(data)

    def check(self) -> None:
        with suppress(BlockingIOError):
            self._socket.recv(65536)

    def close(self, drain: bool) -> None:
        self._socket.close()


def open_port(profile: Profile) -> Port:
    address = udp_address(profile.port)
    return UdpPort(*address) if address else SerialPort(profile.port, profile.baud)


def cause(error: OSError) -> str:
    """The system's words, without pyserial's wrapping.

    >>> cause(OSError(errno.ENOENT, "could not open port")), cause(OSError("Write timeout"))
    ('No such file or directory', 'Write timeout')
    """
    return os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)
