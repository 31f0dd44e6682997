"""Endpoints, CURVE keys, and the rule that nothing leaves loopback unprotected."""

import errno
import ipaddress
import random
import re
import socket as sockets
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

import zmq
import zmq.auth

from bci_stream import limits
from bci_stream.config import Settings
from bci_stream.errors import NotYetError, UserError
from bci_stream.link.client import secure
from bci_stream.store import private

Socket: TypeAlias = "zmq.Socket[bytes]"
Context: TypeAlias = "zmq.Context[zmq.Socket[bytes]]"
_DOMAIN = "bci-stream"
_TCP = re.compile(r"tcp://(.+):(\d{1,5})")


def control_endpoint(settings: Settings) -> str:
    if settings.control:
        return settings.control
    if tcp := _TCP.fullmatch(settings.publish):
        return f"tcp://{tcp[1]}:{int(tcp[2]) + 1}"
    return f"{settings.publish}-control"


def tcp_port(endpoint: str) -> int | None:
    """
    >>> tcp_port("tcp://*:5556"), tcp_port("ipc://rig")
    (5556, None)
    """
    return int(tcp[2]) if (tcp := _TCP.fullmatch(endpoint)) else None


def free_endpoint() -> str:
    """An endpoint on loopback whose port and the next, for control, are both free just now."""
    while True:
        # Below the ports that the kernel hands to outgoing connections.
        port = random.SystemRandom().randrange(20_000, 32_000, 2)
        with sockets.socket() as first, sockets.socket() as second, suppress(OSError):
            first.bind(("127.0.0.1", port))
            second.bind(("127.0.0.1", port + 1))
            return f"tcp://127.0.0.1:{port}"


def dialled(endpoint: str) -> str:
    """Where a client on this machine reaches an endpoint that is bound to every interface."""
    return re.sub(r"//(\*|0\.0\.0\.0):", "//127.0.0.1:", endpoint)


def is_local(endpoint: str) -> bool:
    """
    >>> [is_local(e) for e in ("tcp://127.0.0.1:1", "tcp://[::1]:1", "ipc://x", "tcp://*:1")]
    [True, True, True, False]
    """
    if endpoint.startswith("ipc://") and not (hasattr(sockets, "AF_UNIX") and zmq.has("ipc")):
        raise UserError(f"This system has no ipc://, as in {endpoint}. Use tcp://127.0.0.1:5556.")
    if endpoint.startswith(("ipc://", "inproc://")):
        return True
    if (tcp := _TCP.fullmatch(endpoint)) is None or not 0 < int(tcp[2]) < 65536:
        raise UserError(f"{endpoint!r} is not an endpoint. Write it like tcp://127.0.0.1:5556.")
    try:
        return ipaddress.ip_address(tcp[1].strip("[]")).is_loopback
    except ValueError:
        return tcp[1] == "localhost"


@contextmanager
def serving(settings: Settings) -> Iterator[Context]:
    """A context in which `bind` is safe: with CURVE, only listed keys get in."""
    curve = settings.secret_key or settings.allowed_keys
    for endpoint in (settings.publish, control_endpoint(settings)):
        if not is_local(endpoint) and not curve and not settings.insecure:
            raise UserError(
                f"{endpoint} is open to the network. Set secret_key and allowed_keys (make keys "
                "with bci-stream keys), or accept the risk with --insecure."
            )
    if curve and not (settings.secret_key and settings.allowed_keys):
        raise UserError("CURVE needs both secret_key and allowed_keys. Set the other too.")
    context: Context = zmq.Context()
    with ExitStack() as stack:
        stack.callback(context.destroy, linger=200)
        if folder := settings.allowed_keys:
            from bci_stream.link.authenticator import authenticating

            if not [_read_key(path) for path in folder.glob("*.key")]:
                raise UserError(
                    f"{folder} holds no .key file. Copy each client's public key there."
                )
            stack.enter_context(authenticating(context, _DOMAIN, folder))
        yield context


def bind(context: Context, kind: int, endpoint: str, settings: Settings) -> Socket:
    socket = context.socket(kind)
    socket.linger = 200
    socket.maxmsgsize = limits.MESSAGE_BYTES
    socket.sndhwm = 10_000
    socket.ipv6 = "[" in endpoint
    # Setting a ZAP domain disables ZMTP 1.0, which a web page's HTTP request could pass for.
    socket.zap_domain = _DOMAIN.encode()
    if settings.secret_key:
        public, secret = _read_key(settings.secret_key)
        if secret is None:
            raise UserError(f"{settings.secret_key} holds no secret. Give the .key_secret file.")
        socket.curve_publickey, socket.curve_secretkey, socket.curve_server = public, secret, True
    try:
        if endpoint.startswith("ipc://") and _answers(endpoint.removeprefix("ipc://")):
            raise zmq.ZMQError(zmq.EADDRINUSE)  # libzmq would take the path over in silence
        socket.bind(endpoint.replace("//localhost:", "//127.0.0.1:"))
    except zmq.ZMQError as error:
        socket.close()
        flag = "--publish" if kind == zmq.PUB else "--control"
        if error.errno == zmq.EADDRINUSE:
            message = f"{endpoint} is already in use. Stop what holds it, or choose with {flag}."
        else:
            message = f"Cannot bind {endpoint}: {zmq.strerror(error.errno or 0)}. Check {flag}."
        if settings.keep_waiting and error.errno in (zmq.EADDRNOTAVAIL, errno.ENODEV):
            raise NotYetError(message) from error  # the interface may not be up yet
        raise UserError(message) from error
    return socket


def connect(context: Context, kind: int, endpoint: str, settings: Settings) -> Socket:
    """A client's socket, under CURVE if `server_key` is set. A SUB socket takes every topic."""
    is_local(endpoint)
    socket = context.socket(kind)
    socket.linger = 0
    socket.ipv6 = "[" in endpoint
    try:
        if settings.server_key:
            if not settings.secret_key:
                raise UserError("server_key needs this client's secret_key. Set that too.")
            secure(socket, settings.server_key, settings.secret_key)
        if kind == zmq.SUB:
            socket.subscribe(b"")
        socket.connect(dialled(endpoint))
    except (OSError, ValueError, zmq.ZMQError) as error:
        socket.close()
        raise UserError(f"Cannot connect to {endpoint}: {error}") from error
    return socket


def make_keys(folder: Path, name: str) -> tuple[Path, Path]:
    """Write NAME.key and NAME.key_secret, the second readable by its owner alone."""
    if not re.fullmatch(r"\w[\w.-]*", name):
        raise UserError(f"{name!r} cannot name a key. Use letters, digits, - and _.")
    if any((folder / f"{name}{suffix}").exists() for suffix in (".key", ".key_secret")):
        raise UserError(f"{folder} has a key named {name} already. Choose another name.")
    try:
        private.make_folders(folder)
        private.make_file(folder / f"{name}.key_secret")  # before the secret is in it
        public, secret = map(Path, zmq.auth.create_certificates(folder, name))
        public.chmod(0o644)
    except OSError as error:
        raise UserError(f"Cannot write to {folder}: {error.strerror}. Choose another.") from error
    return public, secret


def _read_key(path: Path) -> tuple[bytes, bytes | None]:
    try:
        public, secret = zmq.auth.load_certificate(path)
        if any(key is not None and len(key) != 40 for key in (public, secret)):
            raise ValueError("it is not a CURVE key")
    except (OSError, ValueError) as error:
        raise UserError(f"Cannot read the key {path}: {error}. See bci-stream keys.") from error
    return public, secret


def _answers(path: str) -> bool:
    if sys.platform == "win32":
        return False
    with sockets.socket(sockets.AF_UNIX) as probe:
        return probe.connect_ex(path) == 0
