"""A session's `checkpoint.bci`, which grows by an update for each trial."""

import os
from pathlib import Path

from bci_stream import limits
from bci_stream.store.atomic import replacing
from bci_stream.store.models.file import as_zip
from bci_stream.store.models.updates import SEPARATOR, Entries, changes

# The file is written afresh once it is this many times the size of the model.
_MOST_GROWTH = 8


class CheckpointFile:
    def __init__(self) -> None:
        self._saved: Entries = {}
        # The file as it was last left, or None if the next save cannot build on it.
        self._left: os.stat_result | None = None
        self._whole_bytes = 0

    def save(self, path: Path, entries: Entries) -> None:
        """If this fails or is killed, the file still holds the model that it held."""
        left, self._left = self._left, None
        most_bytes = min(_MOST_GROWTH * self._whole_bytes, limits.MODEL_BYTES // 4)
        if left and _is_as_left(path, left) and left.st_size < most_bytes:
            with path.open("ab") as file:
                file.write(SEPARATOR + as_zip(changes(self._saved, entries)))
                file.flush()
                os.fsync(file.fileno())
        else:
            with replacing(path) as file:
                self._whole_bytes = file.write(as_zip(entries))
        self._saved, self._left = entries, path.stat()

    def finish(self, path: Path) -> None:
        """Leave a plain zip, which is smaller, and which other tools can read."""
        left, self._left = self._left, None
        if left and _is_as_left(path, left) and left.st_size > self._whole_bytes:
            self.save(path, self._saved)


def _is_as_left(path: Path, left: os.stat_result) -> bool:
    try:
        now = path.stat()
    except FileNotFoundError:
        return False
    return os.path.samestat(now, left) and now.st_size == left.st_size
