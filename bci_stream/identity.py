"""A rig's identity, by which its parts know their service, and its service knows its sittings."""

import hashlib
import socket
from contextlib import suppress
from pathlib import Path

from bci_stream.config import Settings


def identity_of(place: str) -> str:
    """The identity of the rig at this `place` on this computer.

    It is derived and not stored, because a second rig often begins as a copy of the first's file,
    and two computers may start from one file in a shared folder.

    >>> identity_of("lab/a.toml") == identity_of("lab/a.toml") != identity_of("lab/b.toml")
    True
    """
    computer = socket.gethostname().encode(errors="replace")
    with suppress(OSError):  # only Linux has this
        computer += Path("/etc/machine-id").read_bytes()
    return hashlib.sha256(computer + place.encode(errors="replace")).hexdigest()[:16]


def rig_of(settings: Settings) -> str:
    """A service's rig. One that was started by itself has only its endpoint to be known by."""
    return settings.rig or identity_of(settings.publish)
