"""Let a rig be started only once, and find the page of the one that runs."""

import getpass
import hashlib
import http.client
import json
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from bci_stream.errors import UserError
from bci_stream.rig.endpoint import is_free

_STARTING_S = 60.0


@contextmanager
def claimed(rig: Path, port: int, any_rig: bool) -> Iterator[int | None]:
    """Hold the rig. If it runs already, yield the port of its console instead of None.

    With `any_rig`, whichever rig answers on `port` will do.
    """
    key = hashlib.sha256(f"{_user()} {rig}".encode(errors="replace")).hexdigest()[:16]
    lock_file = Path(tempfile.gettempdir(), f"bci-stream-{key}.lock")
    lock, port_file = FileLock(lock_file, mode=0o600), lock_file.with_suffix(".port")
    deadline = time.monotonic() + _STARTING_S
    while True:
        try:
            lock.acquire(timeout=0.2)
            break
        except Timeout:  # the first one may still be starting, or ending
            with suppress(OSError, ValueError):
                if _rig_at(theirs := int(port_file.read_text())) == str(rig):
                    yield theirs
                    return
        if time.monotonic() > deadline:
            raise UserError(f"{rig} is started already, but its page does not answer. End it.")
    try:
        if is_free(port):
            port_file.write_text(str(port))
            yield None
        # The lock is not seen from another account, or from inside a systemd unit.
        elif (running := _rig_at(port)) and (any_rig or running == str(rig)):
            yield port
        else:
            raise UserError(f"Port {port} is in use or not allowed. Choose another with --port.")
    finally:
        lock.release()


def _user() -> str:
    try:
        return getpass.getuser()
    except (OSError, KeyError):  # a container's user may have no name
        return ""


def _rig_at(port: int) -> str | None:
    """The rig whose console answers on this port."""
    with (
        suppress(OSError, ValueError, KeyError, TypeError, http.client.HTTPException),
        closing(http.client.HTTPConnection("127.0.0.1", port, timeout=3)) as connection,
    ):
        connection.request("GET", "/rig")
        return str(json.loads(connection.getresponse().read(65536))["rig"])
    return None
