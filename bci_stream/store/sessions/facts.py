"""A sitting's facts as they were recorded, and the amendments that have been added since."""

import json
import os
import time
from pathlib import Path
from typing import Any

from bci_stream.store import private
from bci_stream.store.participants import SIDES
from bci_stream.store.sessions.journal import LineReader, read_entries
from bci_stream.store.sessions.order import read_index

AMENDMENTS = "amendments.jsonl"


def recorded_side(folder: Path) -> str | None:
    """The affected side as it stood in the sitting: that of its last protocol, or of its start."""
    cued = [entry.side for entry in read_entries(folder) if entry and entry.event == "start"]
    sides = (*cued[-1:], read_index(folder).get("side"))
    return next((side for side in sides if side in SIDES and side != "none"), None)


def side_of(folder: Path) -> str | None:
    """The side for its reports: as amended, or else as recorded. None if neither says."""
    amended = amendment(folder, "side")
    return amended if amended in SIDES else recorded_side(folder)


def amendment(folder: Path, key: str) -> Any:
    """The latest value that has been given to `key`, or None."""
    values = [
        line[key] for line in LineReader(folder / AMENDMENTS).new_lines() if line and key in line
    ]
    return values[-1] if values else None


def amend(folder: Path, **facts: Any) -> None:
    line = json.dumps({"v": 1, "time": time.time()} | facts)
    with open(folder / AMENDMENTS, "ab", opener=private.opener) as file:
        file.write(f"\n{line}\n".encode())  # the first newline ends any line that was torn
        file.flush()
        os.fsync(file.fileno())
