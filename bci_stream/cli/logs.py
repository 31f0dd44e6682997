"""Logs go to standard error: readable on a terminal, JSON otherwise."""

import json
import sys
from contextlib import suppress
from typing import Any, TextIO, cast

import structlog

from bci_stream.cli.log_stream import LogStream
from bci_stream.errors import printable


def configure_logs(level: str) -> None:
    # Replace standard error itself, so that warnings and libraries' logs cannot block either.
    if not isinstance(sys.stderr, LogStream):
        with suppress(OSError):  # standard error is an in-memory stream, with no descriptor
            sys.stderr = cast(TextIO, LogStream(sys.stderr, _dropped_line))
    render: list[Any] = [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    if sys.stderr.isatty():
        # On Windows, colours are set by the thread that logs, which selected text would block.
        colours = sys.platform != "win32"
        render = [_escaped, structlog.dev.ConsoleRenderer(pad_event_to=12, colors=colours)]
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(
                "%H:%M:%S" if sys.stderr.isatty() else "iso", utc=False
            ),
            *render,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
    )


def _dropped_line(count: int) -> str:
    if sys.stderr.isatty():
        return f"{count} lines of the log were dropped"
    return json.dumps({"event": "log lines were dropped", "level": "warning", "lines": count})


def _escaped(logger: Any, method: str, entry: dict[str, Any]) -> dict[str, Any]:
    return {k: printable(v) if isinstance(v, str) else v for k, v in entry.items() if v is not None}
