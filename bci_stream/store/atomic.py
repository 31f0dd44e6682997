"""Write a file whole or not at all."""

import os
import secrets
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from bci_stream.errors import UserError
from bci_stream.store import private

# Windows cannot replace a file that is open, as it briefly is under a virus scanner.
_PAUSES_S = (0.05, 0.1, 0.2, 0.4, 0.8)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A private file that takes the place of `path` once it is complete and on the disk."""
    with _partial_beside(path) as partial:
        with _synced(partial) as file:
            yield file
        partial.replace(path)


@contextmanager
def saving(path: Path) -> Iterator[BinaryIO]:
    """Like `replacing`, for a path that the user gave: folders are made and failures explained."""
    try:
        private.make_folders(path.absolute().parent)
        with _partial_beside(path.absolute()) as partial:
            with _synced(partial) as file:
                private.restrict(partial)
                yield file
            _replace_patiently(partial, path)
    except OSError as error:
        raise UserError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error


def save_all(contents: Mapping[Path, bytes]) -> None:
    """Replace every file, or if one cannot be written, put the others back."""
    before: dict[Path, bytes | None] = {}
    try:
        for path, content in contents.items():
            old = path.read_bytes() if path.is_file() else None
            with saving(path) as file:
                file.write(content)
            before[path] = old
    except (UserError, OSError):
        for path, old in before.items():
            if old is None:
                path.unlink()
            else:
                with saving(path) as file:
                    file.write(old)
        raise


@contextmanager
def _partial_beside(path: Path) -> Iterator[Path]:
    partial = path.with_name(f".{path.name:.40}.{secrets.token_hex(4)}.partial")
    try:
        yield partial
    finally:
        with suppress(OSError):
            partial.unlink()


@contextmanager
def _synced(path: Path) -> Iterator[BinaryIO]:
    with open(path, "xb", opener=private.opener) as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


def _replace_patiently(partial: Path, path: Path) -> None:
    for pause_s in _PAUSES_S:
        with suppress(PermissionError):
            partial.replace(path)
            return
        time.sleep(pause_s)
    partial.replace(path)
