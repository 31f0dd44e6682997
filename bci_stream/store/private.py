"""Make files and folders that only their owner can read: EEG and models are personal data."""

import logging
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

FILE_MODE = 0o600
FOLDER_MODE = 0o700
# Windows security identifiers of the owner, the system and the administrators. Unlike the account
# names, these are the same in every language.
_TRUSTED = ("*S-1-3-4", "*S-1-5-18", "*S-1-5-32-544")
_ICACLS_S = 10


def opener(path: str, flags: int) -> int:
    """For `open(..., opener=)`."""
    return os.open(path, flags, FILE_MODE)


def make_file(path: Path) -> None:
    """An empty file, which stays private when it is written."""
    path.touch(FILE_MODE, exist_ok=False)
    restrict(path)


def restrict(path: Path) -> None:
    """Windows ignores modes, so set the access list there. A folder passes it on to its files."""
    if sys.platform != "win32":
        return
    icacls = Path(os.environ.get("SYSTEMROOT", r"C:\Windows"), "System32", "icacls.exe")
    rights = "(OI)(CI)F" if path.is_dir() else "F"
    grants = [f"{who}:{rights}" for who in _TRUSTED]
    command = [str(icacls), str(path.absolute()), "/inheritance:r", "/grant:r", *grants]
    try:
        subprocess.run(command, capture_output=True, check=True, timeout=_ICACLS_S)
    except (OSError, subprocess.SubprocessError):
        # Use `logging`: until structlog is configured, it prints among a command's results.
        logging.getLogger(__name__).warning(
            "Other users may be able to read what is saved in %r. Choose a folder on an NTFS disk.",
            str(path.absolute().parent),
        )


def make_folders(folder: Path) -> None:
    """Make what is missing of this path. Folders that exist keep their modes."""
    for each in (*reversed(folder.parents), folder):
        if not each.is_dir():
            with suppress(FileExistsError):  # if a file is in the way, the next write fails
                each.mkdir(FOLDER_MODE)
