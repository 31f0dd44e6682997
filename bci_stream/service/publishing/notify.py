"""Tell systemd that the service is up and its loop is still running (sd_notify)."""

import os
import socket
import sys
from contextlib import suppress


def notify(state: str) -> None:
    """Does nothing outside systemd."""
    if sys.platform == "win32":
        return
    if not (address := os.environ.get("NOTIFY_SOCKET")):
        return
    if address.startswith("@"):
        address = f"\0{address[1:]}"
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.sendto(state.encode(), socket.MSG_DONTWAIT, address)
