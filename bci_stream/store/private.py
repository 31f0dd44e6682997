"""Make files and folders that only their owner can read: EEG and models are personal data."""

import os
from contextlib import suppress
from pathlib import Path

FILE_MODE = 0o600
FOLDER_MODE = 0o700


def opener(path: str, flags: int) -> int:
    """For `open(..., opener=)`."""
    return os.open(path, flags, FILE_MODE)


def make_folders(folder: Path) -> None:
    """Make what is missing of this path. Folders that exist keep their modes."""
    for each in (*reversed(folder.parents), folder):
        if not each.is_dir():
            with suppress(FileExistsError):  # a file in the way fails whatever is made in it next
                each.mkdir(FOLDER_MODE)
