"""The console's web server, on loopback only."""

import json
import mimetypes
import socket
import threading
from collections.abc import Callable
from pathlib import Path

import structlog
import uvicorn
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import FileResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route, WebSocketRoute
from starlette.staticfiles import StaticFiles
from starlette.websockets import WebSocket

from bci_stream import limits
from bci_stream.config import Settings
from bci_stream.console.live_counts import CountFollower
from bci_stream.console.threads import in_own_thread
from bci_stream.console.traces import Traces
from bci_stream.console.watcher import Watcher
from bci_stream.console.web.actions import Actions
from bci_stream.console.web.guard import OwnPageOnly
from bci_stream.console.web.page import Page
from bci_stream.console.web.setup import Setup, Supervision
from bci_stream.errors import UserError
from bci_stream.lsl.network import confine
from bci_stream.service.publishing.notify import notify
from bci_stream.therapy.words import plain

_STATIC = Path(__file__).with_name("static")
_REPORT_POLICY = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'self'"
)
# Windows's registry often has these wrong, and a browser then refuses the file.
_MEDIA_TYPES = {
    ".js": "text/javascript",
    ".css": "text/css",
    ".html": "text/html",
    ".csv": "text/csv",
}
log = structlog.get_logger()


def make_app(
    watcher: Watcher, traces: Traces, actions: Actions, supervision: Supervision | None
) -> Starlette:
    def report(request: Request) -> Response:  # not async, so that a thread waits for the disk
        path = actions.report
        return _document(path if path and actions.records.may_show(path) else None)

    async def record(request: Request) -> Response:
        code, name = request.path_params["code"], request.path_params.get("sitting")
        try:
            if name:
                path = await actions.records.report_file(code, name)
            else:
                path = await actions.records.progress_file(code, request.path_params["kind"])
        except UserError as error:
            return PlainTextResponse(plain(str(error)), 404)
        download = f"{code}-progress.csv" if path.suffix == ".csv" else None
        return await in_own_thread(_document, path, download)

    async def rig(request: Request) -> Response:
        """Tells a second `start` that this is the page of the first."""
        if supervision is None:
            return PlainTextResponse("This console was started by itself.", 404)
        return Response(json.dumps({"rig": str(supervision.path)}), media_type="application/json")

    async def page(link: WebSocket) -> None:
        await Page(link, watcher, traces, actions).serve()

    for suffix, media_type in _MEDIA_TYPES.items():
        mimetypes.add_type(media_type, suffix)
    return Starlette(
        routes=[
            WebSocketRoute("/ws", page),
            Route("/participant", lambda request: FileResponse(_STATIC / "participant.html")),
            Route("/report", report),
            Route("/rig", rig),
            Route("/records/{code}/sittings/{sitting}", record),
            Route("/records/{code}/progress.{kind}", record),
            Mount("/", StaticFiles(directory=_STATIC, html=True)),
        ]
    )


def _document(path: Path | None, download: str | None = None) -> Response:
    if path is None or not path.is_file():
        return PlainTextResponse("There is no report yet.", 404)
    headers = {"content-security-policy": _REPORT_POLICY, "cache-control": "no-store"}
    return FileResponse(path, headers=headers, filename=download)


def run_console(
    settings: Settings,
    port: int,
    stop: threading.Event,
    opened: Callable[[str], None] = lambda address: log.info("console", address=address),
    supervision: Supervision | None = None,
) -> None:
    """`supervision` is given by `start`, and adds the Set-up page."""
    confine(settings.network)
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise UserError(
            f"Port {port} is in use or not allowed. Choose another with --port."
        ) from error
    watcher = Watcher(settings, stop)
    traces = Traces(lambda: watcher.description, stop)
    counts = CountFollower(lambda: watcher.description, stop)
    actions = Actions(settings, watcher, counts, Setup(settings, supervision))
    app = OwnPageOnly(make_app(watcher, traces, actions, supervision), port)
    server = uvicorn.Server(
        uvicorn.Config(
            app,
            log_level="warning",
            ws_max_size=limits.MESSAGE_BYTES,
            ws_per_message_deflate=False,
            timeout_graceful_shutdown=2,
        )
    )
    works = (
        watcher.listen,
        watcher.describe,
        traces.run,
        counts.run,
        lambda: actions.cues.follow(stop),
        lambda: server.run([listener]),
    )
    threads = [threading.Thread(target=work, daemon=True) for work in works]
    for thread in threads:
        thread.start()
    opened(f"http://127.0.0.1:{port}/")
    notify("READY=1")
    while not stop.wait(0.5) and all(thread.is_alive() for thread in threads):
        notify("WATCHDOG=1")
    asked = stop.is_set()
    stop.set()
    server.should_exit = True  # which closes each page, and so disarms what a page had armed
    for thread in threads:
        thread.join(5)
    if not asked:
        raise SystemExit(1)
