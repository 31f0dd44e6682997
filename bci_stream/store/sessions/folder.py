"""Make a session's folder, and find it again when someone renames or moves it."""

import errno
import os
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from itertools import count
from pathlib import Path

from bci_stream.store import private
from bci_stream.store.sessions.claim import LOCK, Claim


def new_folder(root: Path) -> Path:
    """A folder named by the local time, for people. `order.py` gives the order of sittings."""
    private.make_folders(root)
    stem = datetime.now().strftime("%Y-%m-%d_%H%M%S")
    for number in count(1):
        folder = root / (stem if number == 1 else f"{stem}_{number:02}")
        try:
            folder.mkdir(private.FOLDER_MODE)
        except FileExistsError:
            continue
        break
    private.restrict(folder)
    return folder.absolute()


class SessionsDisk:
    """The disk that holds the sessions. While it is unmounted, its path leads to another."""

    def __init__(self) -> None:
        self._device: int | None = None
        self._witness: Path | None = None

    def note(self, folder: Path) -> None:
        self._device, self._witness = folder.stat().st_dev, folder

    def check(self, root: Path) -> None:
        """Raises OSError if a folder made in `root` now would be hidden when the disk returns."""
        nearest = next(own for own in (root, *root.absolute().parents) if own.exists())
        # A disk that is plugged in again may get another number.
        is_back = self._witness is not None and self._witness.is_dir()
        if self._device not in (None, nearest.stat().st_dev) and not is_back:
            raise OSError(errno.ENODEV, "its disk is not connected")


class HeldFolder:
    def __init__(self, path: Path, claim: Claim | None = None) -> None:
        """Give the folder's `claim` if that has been taken already."""
        self.path = path
        self._claim = claim or Claim(path)
        self._claim.take()
        # Windows cannot open a folder, and does not rename one that has open files.
        self._handle: int | None = None
        with suppress(OSError):
            self._handle = os.open(path, os.O_RDONLY)

    def follow(self) -> bool:
        """Bring `path` up to date. False if the folder is gone."""
        if self._handle is None:
            return self.path.is_dir()
        for place in self._places():
            with suppress(OSError):
                if os.path.samestat(place.stat(), os.fstat(self._handle)):
                    if _in_trash(place) and not _in_trash(self.path):
                        return False
                    self.path = place
                    return True
        return False

    def close(self) -> None:
        self._claim.release()
        with suppress(OSError):
            (self.path / LOCK).unlink()
        handle, self._handle = self._handle, None
        if handle is not None:
            os.close(handle)

    def _places(self) -> Iterator[Path]:
        yield self.path
        with suppress(OSError):  # Linux knows where an open folder is
            yield Path(f"/proc/self/fd/{self._handle}").readlink()
        with suppress(OSError):
            yield from self.path.parent.iterdir()


def _in_trash(path: Path) -> bool:
    """A desktop deletes a folder by moving it."""
    return any(part == "Trash" or part.startswith(".Trash") for part in path.parts)
