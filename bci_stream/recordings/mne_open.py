"""Open a file with the right one of MNE's readers, or say why it cannot be read."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne

from bci_stream.errors import UserError


def open_with_mne(path: Path) -> Any:
    """MNE's Raw or Epochs. A Raw's samples stay on disk where its format allows."""
    with reading(path):
        return _open(path)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever MNE raises about `path` into one line."""
    try:
        yield
    except (MemoryError, UserError):
        raise
    except Exception as error:  # each of MNE's readers fails in its own way
        cause = (str(error).strip().splitlines() or [type(error).__name__])[0].rstrip(".")
        if "Unsupported file type" in cause:
            cause = "its extension names no known format"
        raise UserError(
            f"Cannot read {path}: {cause:.200}. Check that it is a whole EEG recording."
        ) from error


def _open(path: Path) -> Any:
    name = path.name.lower()
    try:
        if name.endswith((".vmrk", ".eeg")) and path.with_suffix(".vhdr").exists():
            return mne.io.read_raw(path.with_suffix(".vhdr"))
        return mne.io.read_raw(path)
    except Exception as error:
        if name.endswith((".edf", ".bdf")) and "latin1" in str(error):
            return mne.io.read_raw(path, encoding="latin1")
        if name.endswith((".fif", ".fif.gz")) and "No raw data" in str(error):
            return mne.read_epochs(path)
        if name.endswith(".set") and "trials" in str(error):
            return mne.read_epochs_eeglab(path)
        raise
