"""Write a file whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from bci_stream.errors import UserError
from bci_stream.store import private


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A private file that takes the place of `path` once it is complete and on the disk."""
    partial = path.with_name(f".{path.name:.40}.{secrets.token_hex(4)}.partial")
    try:
        with open(partial, "xb", opener=private.opener) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


@contextmanager
def saving(path: Path) -> Iterator[BinaryIO]:
    """`replacing`, for a path that the user gave: folders are made and failures explained."""
    try:
        private.make_folders(path.absolute().parent)
        with replacing(path.absolute()) as file:
            yield file
    except OSError as error:
        raise UserError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error
