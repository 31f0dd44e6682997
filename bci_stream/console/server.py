"""The console's web server, on loopback only."""

import asyncio
import json
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import structlog
import uvicorn
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import FileResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route, WebSocketRoute
from starlette.staticfiles import StaticFiles
from starlette.websockets import WebSocket, WebSocketDisconnect

from bci_stream import limits
from bci_stream.config import Settings, validated
from bci_stream.console.actions import Action, Actions
from bci_stream.console.guard import OwnPageOnly
from bci_stream.console.traces import Traces
from bci_stream.console.watcher import Watcher
from bci_stream.errors import UserError
from bci_stream.lsl.network import confine
from bci_stream.service.notify import notify

_FRAME_S = 0.15
_REPORT_POLICY = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'self'"
)
log = structlog.get_logger()


def make_app(watcher: Watcher, traces: Traces, actions: Actions) -> Starlette:
    async def report(request: Request) -> Response:
        if actions.report is None or not actions.report.is_file():
            return PlainTextResponse("There is no report yet.", 404)
        return FileResponse(actions.report, headers={"content-security-policy": _REPORT_POLICY})

    async def page(link: WebSocket) -> None:
        view, tasks = "", set()

        async def send(message: dict[str, Any]) -> None:
            with suppress(WebSocketDisconnect, RuntimeError):
                await link.send_text(json.dumps(message))

        async def keep_posted() -> None:
            while True:
                await send(
                    watcher.snapshot() | {"eeg": traces.frame() if view == "connect" else None}
                )
                await asyncio.sleep(_FRAME_S)

        async def answer(action: Action) -> None:
            try:
                await send({"id": action.id, "result": await actions.carry_out(action)})
            except UserError as error:
                await send({"id": action.id, "error": str(error)})

        await link.accept()
        posting = asyncio.create_task(keep_posted())
        try:
            async for text in link.iter_text():
                action = validated(Action, json.loads(text), "the request")
                if action.do == "view":
                    view = action.text
                elif action.do == "cue":
                    actions.cue(action)
                else:  # each on its own, so that Stop never waits for a training
                    tasks.add(task := asyncio.create_task(answer(action)))
                    task.add_done_callback(tasks.discard)
        except (ValueError, KeyError, RecursionError):
            await link.close(1003)
        finally:
            posting.cancel()
            await asyncio.gather(*tasks)

    static = StaticFiles(directory=Path(__file__).with_name("static"), html=True)
    return Starlette(
        routes=[WebSocketRoute("/ws", page), Route("/report", report), Mount("/", static)]
    )


def run_console(
    settings: Settings,
    port: int,
    stop: threading.Event,
    opened: Callable[[str], None] = lambda address: log.info("console", address=address),
) -> None:
    confine(settings.network)
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise UserError(
            f"Port {port} is in use or not allowed. Choose another with --port."
        ) from error
    watcher = Watcher(settings, stop)
    traces = Traces(lambda: watcher.description, stop)
    app = OwnPageOnly(make_app(watcher, traces, Actions(settings, watcher)), port)
    server = uvicorn.Server(
        uvicorn.Config(
            app,
            log_level="warning",
            ws_max_size=limits.MESSAGE_BYTES,
            ws_per_message_deflate=False,
            timeout_graceful_shutdown=2,
        )
    )
    works = (watcher.listen, watcher.describe, traces.run, lambda: server.run([listener]))
    threads = [threading.Thread(target=work, daemon=True) for work in works]
    for thread in threads:
        thread.start()
    opened(f"http://127.0.0.1:{port}/")
    notify("READY=1")
    while not stop.wait(0.5) and all(thread.is_alive() for thread in threads):
        notify("WATCHDOG=1")
    asked = stop.is_set()
    stop.set()
    server.should_exit = True
    for thread in threads:
        thread.join(5)
    if not asked:
        raise SystemExit(1)
