"""A file that grows by whole records, and keeps in memory those that the disk refuses."""

import os
from collections import deque
from contextlib import suppress
from io import FileIO
from pathlib import Path

from bci_stream.store import private


class Appender:
    def __init__(self, name: str) -> None:
        self.name = name
        self.waiting_bytes = 0
        self.lost = False
        """Whether records are missing from the file for good."""
        self._head = b""
        self._waiting: deque[bytes] = deque()
        self._file: FileIO | None = None
        self._whole_bytes = 0
        self._torn = False

    def write(self, record: bytes, /) -> None:
        """Take a record, for the next `flush`."""
        self._waiting.append(record)
        self.waiting_bytes += len(record)

    def drop(self) -> None:
        """Note that a record was not taken."""
        self.lost = True

    def end_head(self) -> None:
        """Make the records so far the header, which is written again if the file is deleted."""
        self._head = b"".join(self._waiting)
        self._waiting.clear()
        self.waiting_bytes = 0

    def flush(self, folder: Path, to_disk: bool) -> None:
        """After an OSError the file ends on a whole record, and the rest wait for the next try."""
        file = self._open(folder / self.name)
        self._mend(file)
        if not self._whole_bytes:
            self._append(file, self._head)
        while self._waiting:
            self._append(file, self._waiting[0])
            self.waiting_bytes -= len(self._waiting.popleft())
        if to_disk:
            os.fsync(file.fileno())

    def close(self) -> None:
        file, self._file = self._file, None
        if file:
            with suppress(OSError):  # `flush` has already reported any write error
                file.close()

    def _open(self, path: Path) -> FileIO:
        """The file that is at `path` now, which may no longer be the one that was opened."""
        with suppress(FileNotFoundError):
            if self._file and os.path.samestat(path.stat(), os.fstat(self._file.fileno())):
                return self._file
        file = FileIO(path, "a", opener=private.opener)
        self.close()
        self._file, self._torn = file, False
        size = file.seek(0, os.SEEK_END)
        self.lost |= size < self._whole_bytes
        self._whole_bytes = size
        return file

    def _append(self, file: FileIO, record: bytes) -> None:
        try:
            rest = memoryview(record)
            while rest:
                rest = rest[os.write(file.fileno(), rest) :]
        except OSError:
            self._torn = True
            with suppress(OSError):
                self._mend(file)
            raise
        self._whole_bytes += len(record)

    def _mend(self, file: FileIO) -> None:
        if self._torn:
            file.truncate(self._whole_bytes)
            self._torn = False
