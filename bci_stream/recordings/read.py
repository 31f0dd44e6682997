"""Open any recording."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.errors import UserError
from bci_stream.events import Marker, Provenance
from bci_stream.recordings.arrays.reader import read_arrays
from bci_stream.recordings.arrays.variables import load_variables, toolbox_struct
from bci_stream.recordings.bci2000 import is_bci2000, read_bci2000
from bci_stream.recordings.bids.tables import with_events
from bci_stream.recordings.breaks import with_splices_marked
from bci_stream.recordings.labels import read_labels, with_labels
from bci_stream.recordings.recording import NoEegError, Recording
from bci_stream.sources.layout import as_configured
from bci_stream.sources.markers import CROSS, END, SPOILT


def with_spoilt_marked(recording: Recording) -> Recording:
    """At each `SPOILT` marker, mark the latest trial that still stands as unusable.

    Other programs' markers may be mixed with its cue, so all since its fixation cross are marked.
    """
    doubts = dict(recording.doubts)
    standing: list[list[Marker]] = []
    has_crosses = is_new_trial = False
    for marker in recording.markers:
        if marker.text == SPOILT:
            trial = standing.pop() if standing else []
            doubts |= dict.fromkeys(trial, Provenance(doubt="marked as spoilt", misplaced=True))
        elif marker.text == CROSS:
            has_crosses = is_new_trial = True
        elif marker.text != END:
            if is_new_trial or not has_crosses or not standing:
                standing.append([])
            standing[-1].append(marker)
            is_new_trial = False
    return replace(recording, doubts=doubts)


_TEXT = {".csv", ".tsv", ".txt", ".easy"}
_XDF = {".xdf", ".xdfz"}
_ARRAYS = {".mat", ".npz", ".npy"}
# EGI, MEF and CTF keep one recording in a folder.
_FOLDERS = {".mff", ".mefd", ".ds"}


def expand(paths: Sequence[Path]) -> list[Path]:
    """Put a session folder's recordings, in order, in place of the folder."""
    files: list[Path] = []
    for path in paths:
        parts = sorted(path.glob("eeg-*.xdf")) if _is_session(path) else [path]
        if not parts:
            raise UserError(f"{path} is a folder without a session's EEG. Name the files in it.")
        if not parts[0].exists():
            raise UserError(f"There is no file {path}. Check the path.")
        files += parts
    return files


def read_all(paths: Sequence[Path], settings: Settings) -> list[Recording]:
    """Read files and session folders. Parts left empty by a killed service are skipped."""
    recordings = []
    for path in paths:
        parts = expand([path])
        for part in parts:
            with suppress(*[NoEegError] if len(parts) > 1 else []):
                recordings.append(read_recording(part, settings))
    return recordings or [read_recording(expand(paths)[0], settings)]


def read_recording(path: Path, settings: Settings) -> Recording:
    if not (path.is_file() or path.is_dir()) or _is_session(path):
        raise UserError(f"There is no file {path}. Check the path.")
    if path.is_file() and not path.stat().st_size:
        raise NoEegError(f"{path} is empty, or was cut at its start. Use another copy.")
    labels = read_labels(path, settings)
    recording = with_events(
        checked(_read_format(path, labels, settings), path, settings), path, settings
    )
    recording = with_labels(recording, path, labels, settings)
    # An XDF file's markers are a program's own, and mean what they meant live.
    return recording if path.suffix.lower() in _XDF else with_splices_marked(recording)


def checked(recording: Recording, path: Path | str, settings: Settings) -> Recording:
    """Refuse a recording that cannot be used, and put its markers in order."""
    as_configured(recording.layout, settings)  # refuse what is past the limits at once
    if len(recording.stamps) < 2:
        raise NoEegError(f"{path} holds no EEG samples. Use another recording.")
    if not np.isfinite(recording.stamps).all():
        raise UserError(f"{path} is damaged: its time stamps are not numbers. Use another copy.")
    markers = tuple(sorted(m for m in recording.markers if np.isfinite(m.time)))
    return with_spoilt_marked(replace(recording, markers=markers))


def _is_session(path: Path) -> bool:
    return path.is_dir() and path.suffix.lower() not in _FOLDERS


def _read_format(path: Path, labels: Array | None, settings: Settings) -> Recording:
    suffix = path.suffix.lower()
    if suffix in _TEXT:
        from bci_stream.recordings.text.reader import read_export

        return read_export(path, settings)
    if suffix in _XDF:
        from bci_stream.recordings.xdf.reader import read_xdf

        return read_xdf(path, settings)
    if suffix == ".dat" and is_bci2000(path):
        return read_bci2000(path, settings)
    if suffix in _ARRAYS:
        variables = load_variables(path)
        if suffix != ".mat" or settings.eeg_variable or not toolbox_struct(variables):
            return read_arrays(variables, labels, settings)
    from bci_stream.recordings.mne_formats.reader import read_with_mne

    return read_with_mne(path, settings)
