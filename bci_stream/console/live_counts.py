"""Follow the current sitting's journals, so that Run shows the figures that its report will."""

import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from bci_stream.errors import UserError
from bci_stream.store.participants import FILE, PARTICIPANTS, STARTERS, folder_of
from bci_stream.therapy.counts import count
from bci_stream.therapy.journal import JournalReader

_READ_S = 0.25
Json = dict[str, Any]


class CountFollower:
    """`run` has a thread of its own, as the disk may be slow."""

    def __init__(self, description: Callable[[], Json], stop: threading.Event) -> None:
        self._description, self._stop = description, stop
        self._latest: tuple[str | None, Json | None] = (None, None)
        self.stamps: list[int] = []
        """These change when a command or another rig changes who is listed."""

    @property
    def figures(self) -> Json | None:
        """None while nothing is recorded, or the folder cannot be read from here."""
        folder, figures = self._latest
        return figures if folder == self._description().get("folder") else None

    def run(self) -> None:
        followed, reader = None, None
        while not self._stop.wait(_READ_S):
            described = self._description()
            if root := described.get("root"):
                self.stamps = _stamps(Path(root), described["participant"])
            if not (folder := described.get("folder")):
                continue
            if reader is None or folder != followed:
                followed, reader = folder, JournalReader(Path(folder))
            with suppress(UserError):
                if reader.catch_up():
                    self._latest = folder, count(reader.journal).figures()


def _stamps(root: Path, code: str | None) -> list[int]:
    stamps = []
    for path in (root / STARTERS, folder_of(root, code) / FILE if code else root / PARTICIPANTS):
        with suppress(OSError):
            stamps.append(path.stat().st_mtime_ns // 1000)
    return stamps
