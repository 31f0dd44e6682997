"""The pauses in EDF+D and BDF files, which MNE passes over."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bci_stream.errors import UserError
from bci_stream.recordings.breaks import splices_at
from bci_stream.recordings.recording import Recording, annotated
from bci_stream.text import decode

# An entry of an annotation channel: onset, duration, and texts that each end in byte 20.
_ENTRY = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?))?\x14([^\0]*)\0")
# BioSemi sets this bit of the Status channel when recording goes on after a pause.
_NEW_EPOCH_BIT = 1 << 16


def with_pauses(recording: Recording, raw: Any, path: Path) -> Recording:
    suffix, names = path.suffix.lower(), raw.ch_names
    if suffix not in (".edf", ".bdf"):
        return recording
    with path.open("rb") as file:
        if file.read(256)[192:197] in (b"EDF+D", b"BDF+D"):
            return _on_its_records_clock(recording, path, raw.info["sfreq"])
    if suffix == ".edf" or "Status" not in names:
        return recording
    (status,) = raw.get_data([names.index("Status")], verbose="error").astype(np.int64)
    starts = np.flatnonzero(np.diff(status & _NEW_EPOCH_BIT) > 0) + 1
    return replace(recording, bad_spans=recording.bad_spans + splices_at(recording.stamps[starts]))


def _on_its_records_clock(recording: Recording, path: Path, declared_hz: float) -> Recording:
    """Each record says when it began, and the annotations are on that clock."""
    records = [_ENTRY.findall(text) for text in _annotation_bytes(path)]
    count = len(recording.stamps)
    if not records or not all(records) or count % len(records):
        raise UserError(f"{path} is EDF+D, but does not say when its pauses were. Export it again.")
    onsets, length = np.array([float(entries[0][0]) for entries in records]), count // len(records)
    slowing = recording.stamps[1] * declared_hz  # 1, unless --rate corrects the file's rate
    stamps = (onsets[:, None] - onsets[0] + np.arange(length) / declared_hz).ravel() * slowing
    markers, spans = annotated(
        ((float(onset) - onsets[0]) * slowing, float(duration or 0) * slowing, decode(text))
        for entries in records
        for onset, duration, texts in entries
        for text in filter(None, texts.split(b"\x14"))
    )
    resumed = np.flatnonzero(np.abs(np.diff(onsets) * declared_hz - length) > 1) + 1
    spans += splices_at(stamps[resumed * length])
    notes = (f"the recording was paused {len(resumed)} times",) if resumed.size else ()
    return replace(recording, stamps=stamps, markers=markers, bad_spans=spans, notes=notes)


def _annotation_bytes(path: Path) -> list[bytes]:
    """What each record's annotation channels hold."""
    with path.open("rb") as file:
        start = file.read(256)
        signals, sample_bytes = int(start[252:256]), 3 if start[0] == 255 else 2
        header = file.read(256 * signals)
        labels = [header[16 * i :][:16] for i in range(signals)]
        counts = [int(header[216 * signals + 8 * i :][:8]) for i in range(signals)]
        edges = np.cumsum([0, *counts]) * sample_bytes
        own = [slice(edges[i], edges[i + 1]) for i, x in enumerate(labels) if b"Annotations" in x]
        found = []
        while len(record := file.read(edges[-1])) == edges[-1]:
            found.append(b"\0".join(record[part] for part in own) + b"\0")
    return found
