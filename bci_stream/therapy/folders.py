"""List folders that people also edit by hand, skipping unrelated or damaged entries."""

import json
import os
import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from bci_stream import limits
from bci_stream.store.sessions.layout import INDEX
from bci_stream.store.sessions.order import first_message_s, order_of

Json = dict[str, Any]

_NAMED_BY_TIME = re.compile(r"(\d{4}-\d\d-\d\d)_(\d\d)(\d\d)(\d\d)")


class DatedSession(NamedTuple):
    date: str
    name: str


def subfolders(folder: Path) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as entries:
            return [entry for entry in entries if _is_folder(entry)]
    except OSError:
        return []


def dated_sessions(folder: Path) -> list[DatedSession]:
    """The session folders in `folder`, newest first. Symbolic links are skipped, because one could
    lead to another participant's data.
    """
    own = (entry for entry in subfolders(folder) if not entry.is_symlink())
    dated = [DatedSession(date, entry.name) for entry in own if (date := _date(entry))]

    def order(session: DatedSession) -> tuple[float, DatedSession]:
        return order_of(folder / session.name) or _unix_time(session.date), session

    return sorted(dated, key=order, reverse=True)


def files(folder: Path, pattern: str) -> list[Path]:
    try:
        return sorted(path for path in folder.glob(pattern) if path.is_file())
    except OSError:
        return []


def read_json(path: Path) -> Json:
    """The object in a small file, or an empty one."""
    with suppress(OSError, ValueError, RecursionError):
        if path.is_file() and path.stat().st_size <= limits.SETTINGS_BYTES:
            found = json.loads(path.read_bytes())
            return found if isinstance(found, dict) else {}
    return {}


def local_time(unix_s: float) -> str:
    return datetime.fromtimestamp(unix_s).isoformat(timespec="seconds")


def _unix_time(date: str) -> float:
    try:
        return datetime.fromisoformat(date).timestamp()
    except (OSError, ValueError, OverflowError):  # it is before 1970, on Windows
        return 0.0


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir() and not entry.name.startswith(".")
    except OSError:
        return False


def _date(entry: os.DirEntry[str]) -> str | None:
    """A session's date, from its folder's name or, if renamed, from its first message."""
    if named := _NAMED_BY_TIME.match(entry.name):
        with suppress(ValueError):
            return datetime.fromisoformat("{}T{}:{}:{}".format(*named.groups())).isoformat()
    with suppress(OSError):
        written_s = Path(entry.path, INDEX).stat().st_mtime  # the last resort
        return local_time(first_message_s(Path(entry.path)) or written_s)
    return None
