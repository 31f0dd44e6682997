"""When a sitting was, and where it stands among the others, from its records alone.

A folder's name is in local time, and a file's time changes with a copy, so neither gives the order.
"""

import json
import math
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from bci_stream import limits
from bci_stream.store.sessions.journal import LATEST_S
from bci_stream.store.sessions.layout import INDEX, MESSAGES

_TAIL_BYTES = 16 * 1024


def read_index(folder: Path) -> dict[str, Any]:
    """A session's index, or an empty one."""
    with suppress(OSError, ValueError, RecursionError):
        if (folder / INDEX).is_file():  # opening a pipe would wait for its writer
            with (folder / INDEX).open("rb") as file:
                index = json.loads(file.read(limits.SETTINGS_BYTES))
            return index if isinstance(index, dict) else {}
    return {}


def order_of(folder: Path) -> float | None:
    """A number that is larger for each later sitting. An older release's goes by when it began."""
    return _as_time(read_index(folder).get("order")) or first_message_s(folder)


def next_order(parent: Path) -> float:
    """The time now, unless the clock has been set back since a sitting in `parent`."""
    earlier: list[float] = []
    with suppress(OSError):
        earlier = [order for folder in parent.iterdir() if (order := order_of(folder))]
    return max(time.time(), math.nextafter(max(earlier, default=0.0), math.inf))


def first_message_s(folder: Path) -> float | None:
    """When its first message was sent, in Unix time."""
    return _first_time(_some_messages(folder, from_the_end=False))


def last_message_s(folder: Path) -> float | None:
    return _first_time(_some_messages(folder, from_the_end=True)[::-1])


def _some_messages(folder: Path, from_the_end: bool) -> list[bytes]:
    with suppress(OSError):
        if (folder / MESSAGES).is_file():
            with (folder / MESSAGES).open("rb") as file:
                size = file.seek(0, os.SEEK_END)
                file.seek(max(0, size - _TAIL_BYTES) if from_the_end else 0)
                return file.read(_TAIL_BYTES).splitlines()
    return []


def _first_time(lines: list[bytes]) -> float | None:
    for line in lines:
        with suppress(ValueError, KeyError, TypeError, RecursionError):  # a torn line
            if time_s := _as_time(json.loads(line)["time"]):
                return time_s
    return None


def _as_time(value: object) -> float | None:
    return float(value) if isinstance(value, int | float) and 0 < value <= LATEST_S else None
