"""Find a rig an endpoint of its own, and keep it while the rig's service is restarted."""

import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from bci_stream.config import Settings
from bci_stream.errors import UserError
from bci_stream.link.sockets import control_endpoint, free_endpoint, is_local, tcp_port

# If `start` was killed a moment ago, its service may take this long to let go of its ports.
_ENDING_S = 5.0
_RETRY_S = 0.1


@contextmanager
def reserved(settings: Settings) -> Iterator[Settings]:
    """The settings, with endpoints that are this rig's alone.

    Endpoints that the user chose are taken or refused. Otherwise it takes the default, if it can.
    """
    is_chosen = bool(settings.model_fields_set & {"publish", "control"})
    with ExitStack() as stack:
        while taken := _reserve(settings, stack):
            if is_chosen:
                raise UserError(
                    f"{taken} is in use by another rig or program. End that, or give this rig "
                    "another with --publish."
                )
            settings = settings.model_copy(update={"publish": free_endpoint()})
        yield settings


def _reserve(settings: Settings, stack: ExitStack) -> str | None:
    """Reserve both endpoints until `stack` closes, or else return the one that is taken.

    The reservation is the UDP port of the same number. Rigs of every account see it, it does not
    hinder the service, and it ends with this process.
    """
    with ExitStack() as attempt:
        for endpoint in (settings.publish, control_endpoint(settings)):
            is_local(endpoint)  # refuses what is no endpoint
            if (port := tcp_port(endpoint)) is None:
                continue
            try:
                token = attempt.enter_context(socket.socket(type=socket.SOCK_DGRAM))
                token.bind(("127.0.0.1", port))
            except OSError:
                return endpoint
            if not _comes_free(port):
                return endpoint
        stack.push(attempt.pop_all())
    return None


def _comes_free(port: int) -> bool:
    deadline = time.monotonic() + _ENDING_S
    while not is_free(port):
        if time.monotonic() > deadline:
            return False
        time.sleep(_RETRY_S)
    return True


def is_free(port: int) -> bool:
    with suppress(OSError):
        socket.create_server(("127.0.0.1", port)).close()
        return True
    return False
