"""Windows's known behaviour, injected. None of this has run on Windows itself."""

import asyncio
import mimetypes
import socket
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace
from urllib.request import ProxyHandler, build_opener

import pytest
import uvicorn
import zmq

from bci_stream import UserError
from bci_stream.config import Settings
from bci_stream.console.server import make_app
from bci_stream.link import sockets
from bci_stream.store import private
from bci_stream.store.atomic import saving
from bci_stream.store.sessions.folder import new_folder
from tests.support.rig import PATIENCE_S, ROOT, cli, save_xdf

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the injections need POSIX")


def test_curve_needs_no_default_event_loop(tmp_path, monkeypatch):
    class Proactor(asyncio.SelectorEventLoop):
        def add_reader(self, *arguments):
            raise NotImplementedError

    monkeypatch.setattr(asyncio, "new_event_loop", Proactor)
    monkeypatch.setattr(asyncio.events, "new_event_loop", Proactor)
    public, secret = sockets.make_keys(tmp_path, "service")
    endpoint = sockets.free_endpoint()
    served = Settings(publish=endpoint, secret_key=secret, allowed_keys=tmp_path)
    client = Settings(server_key=public, secret_key=sockets.make_keys(tmp_path, "hand")[1])
    with (
        sockets.serving(served) as context,
        sockets.bind(context, zmq.REP, endpoint, served) as server,
        sockets.connect(context, zmq.REQ, endpoint, client) as hand,
    ):
        hand.send(b"hello")
        assert server.poll(1000 * PATIENCE_S)


def test_scripts_are_served_as_scripts_whatever_the_registry_says(rig):
    rig.callback(mimetypes.init)
    mimetypes.add_type("text/plain", ".js")
    listener = rig.enter_context(socket.create_server(("127.0.0.1", 0)))
    address = f"http://127.0.0.1:{listener.getsockname()[1]}/app.js"
    server = uvicorn.Server(
        uvicorn.Config(make_app(None, None, None, None), ws="none", log_config=None)
    )
    (thread := threading.Thread(target=server.run, args=([listener],))).start()
    rig.callback(thread.join)
    rig.callback(setattr, server, "should_exit", True)
    with build_opener(ProxyHandler({})).open(address) as page:
        assert page.headers.get_content_type() == "text/javascript"


def test_ipc_is_refused_with_the_remedy(tmp_path, monkeypatch):
    monkeypatch.delattr(socket, "AF_UNIX")
    settings = Settings(publish=f"ipc://{tmp_path}/service")
    with pytest.raises(UserError, match="Use tcp://"), sockets.serving(settings):
        pass
    with pytest.raises(UserError, match="Use tcp://"):
        sockets.connect(zmq.Context.instance(), zmq.SUB, settings.publish, settings)


@pytest.fixture
def icacls(tmp_path, monkeypatch):
    """It notes its arguments, and fails the test's file if something is in it already."""
    monkeypatch.setattr(private, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setenv("SYSTEMROOT", str(tmp_path))
    program = tmp_path / "System32/icacls.exe"
    program.parent.mkdir()
    program.write_text('#!/bin/sh\n[ -f "$1" ] && [ -s "$1" ] || echo "$@" >> "$0.calls"\n')
    program.chmod(0o755)
    return program


def test_keys_models_and_sessions_are_closed_while_still_empty(icacls, tmp_path):
    _, secret = sockets.make_keys(tmp_path / "keys", "hand")
    with saving(tmp_path / "model.bci") as file:
        file.write(bytes(100_000))
    session = new_folder(tmp_path / "sessions")
    key, model, folder = Path(f"{icacls}.calls").read_text().splitlines()
    assert key.startswith(f"{secret} /inheritance:r /grant:r *S-1-3-4:F")
    assert model.startswith(f"{tmp_path}/.model.bci.")
    assert folder.startswith(f"{session} /inheritance:r /grant:r *S-1-3-4:(OI)(CI)F")


def test_a_file_that_cannot_be_closed_is_saved_with_a_warning(icacls, tmp_path, caplog):
    icacls.write_text("#!/bin/sh\nexit 1\n")
    with saving(path := tmp_path / "model.bci") as file:
        file.write(b"model")
    assert path.read_bytes() == b"model"
    assert "Other users may be able to read" in caplog.text


def test_saving_outlasts_a_virus_scanner(tmp_path, monkeypatch):
    refusals, replace = [PermissionError(13, "Access is denied")] * 2, Path.replace

    def scanned(source, target):
        if refusals:
            raise refusals.pop()
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", scanned)
    with saving(path := tmp_path / "model.bci") as file:
        file.write(b"model")
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], b"model")


def test_logging_leaves_the_terminal_to_the_logs_own_thread():
    """colorama would wrap standard error, and call the console from whichever thread logs."""
    code = """
import os, sys, types, structlog
from bci_stream.cli import logs
def wrap(*arguments, **options):
    sys.stderr = sys.__stderr__
structlog.dev._IS_WINDOWS = True
structlog.dev.colorama = types.SimpleNamespace(init=wrap, deinit=wrap)
os.dup2(os.openpty()[1], 2)
sys.platform = "win32"
logs.configure_logs("info")
print(type(sys.stderr).__name__)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "LogStream\n"


@pytest.mark.slow
def test_no_text_file_is_left_to_the_code_page(model_file, sitting, tmp_path):
    (settings := tmp_path / "settings.toml").write_text("# µV\n", "utf-8")
    env = {"PYTHONWARNDEFAULTENCODING": "1", "PYTHONWARNINGS": "always::EncodingWarning"}
    flags = ("--model", model_file, "--config", settings, "--report", tmp_path / "r.html")
    done = cli("evaluate", save_xdf(sitting, tmp_path / "a.xdf"), *flags, env=env, afresh=True)
    warned = [line for line in done.stderr.splitlines() if "EncodingWarning" in line]
    assert not [line for line in warned if "/bci_stream/" in line]


@pytest.mark.slow
def test_the_suite_starts_processes_without_a_fork_server():
    code = """
import multiprocessing
multiprocessing.get_all_start_methods = lambda: ["spawn"]
from tests.support import forked
from tests.support import rig
print(forked._CONTEXT.get_start_method(), rig.cli("--help").stdout)
"""
    root = ROOT
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=root, text=True)
    assert printed.startswith("spawn Usage: bci-stream")
