"""Open any recording."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci_stream.config import Settings
from bci_stream.errors import UserError
from bci_stream.recordings.bids import with_events
from bci_stream.recordings.recording import NoEegError, Recording
from bci_stream.sources.layout import as_configured

_TEXT = {".csv", ".tsv", ".txt"}
_XDF = {".xdf", ".xdfz"}


def expand(paths: Sequence[Path]) -> list[Path]:
    """Put a session folder's recordings, in order, in place of the folder."""
    files: list[Path] = []
    for path in paths:
        parts = sorted(path.glob("eeg-*.xdf")) if path.is_dir() else [path]
        if not parts:
            raise UserError(f"{path} is a folder without a session's EEG. Name the files in it.")
        if not parts[0].exists():
            raise UserError(f"There is no file {path}. Check the path.")
        files += parts
    return files


def read_all(paths: Sequence[Path], settings: Settings) -> list[Recording]:
    """Files and session folders. A part that a kill left without samples is passed over."""
    recordings = []
    for path in paths:
        parts = expand([path])
        for part in parts:
            with suppress(*[NoEegError] if len(parts) > 1 else []):
                recordings.append(read_recording(part, settings))
    return recordings or [read_recording(expand(paths)[0], settings)]


def read_recording(path: Path, settings: Settings) -> Recording:
    if not path.is_file():
        raise UserError(f"There is no file {path}. Check the path.")
    if not path.stat().st_size:
        raise NoEegError(f"{path} is empty, or was cut at its start. Use another copy.")
    if path.suffix.lower() in _TEXT:
        from bci_stream.recordings.text_exports import read_export

        recording = read_export(path, settings)
    elif path.suffix.lower() in _XDF:
        from bci_stream.recordings.xdf import read_xdf

        recording = read_xdf(path, settings)
    else:
        from bci_stream.recordings.mne_files import read_with_mne

        recording = read_with_mne(path, settings)
    as_configured(recording.layout, settings)  # refuse what is past the limits at once
    if len(recording.stamps) < 2:
        raise NoEegError(f"{path} holds no EEG samples. Use another recording.")
    if not np.isfinite(recording.stamps).all():
        raise UserError(f"{path} is damaged: its time stamps are not numbers. Use another copy.")
    markers = tuple(sorted(m for m in recording.markers if np.isfinite(m.time)))
    return with_events(replace(recording, markers=markers), path, settings)
