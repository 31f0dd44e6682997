"""Let in only the listed CURVE keys."""

import asyncio
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import zmq
from zmq.auth import Authenticator

_POLL_MS = 50


@contextmanager
def authenticating(
    context: "zmq.Context[zmq.Socket[bytes]]", domain: str, keys: Path
) -> Iterator[None]:
    """Run pyzmq's authenticator on a thread with a selector event loop.

    pyzmq's own thread takes the default event loop, which on Windows cannot watch a socket.
    """
    authenticator = Authenticator(context)
    authenticator.configure_curve(domain, keys)
    authenticator.start()
    stop = threading.Event()
    thread = threading.Thread(
        target=_answer, args=(authenticator, stop), name="authenticator", daemon=True
    )
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
        authenticator.stop()


def _answer(authenticator: Authenticator, stop: threading.Event) -> None:
    requests = authenticator.zap_socket
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        while not stop.is_set():
            if requests.poll(_POLL_MS):
                runner.run(authenticator.handle_zap_message(requests.recv_multipart()))
