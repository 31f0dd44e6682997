"""Logs go to standard error: readable on a terminal, JSON otherwise."""

import sys
from typing import Any

import structlog

from bci_stream.errors import printable


def configure_logs(level: str) -> None:
    render: list[Any] = [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    if sys.stderr.isatty():
        render = [_escaped, structlog.dev.ConsoleRenderer(pad_event_to=12)]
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


def _escaped(logger: Any, method: str, entry: dict[str, Any]) -> dict[str, Any]:
    return {k: printable(v) if isinstance(v, str) else v for k, v in entry.items() if v is not None}
