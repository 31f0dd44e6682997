"""Markers from a BIDS `events.tsv` beside a recording."""

import re
from bisect import bisect_left
from dataclasses import replace
from pathlib import Path

from bci_stream.config import Settings
from bci_stream.errors import UserError
from bci_stream.events import Marker
from bci_stream.recordings.recording import Recording
from bci_stream.recordings.table import Row, decimal_mark, numbers, split_text
from bci_stream.sources.markers import identity

_NAME_COLUMNS = ("trial_type", "value")
_SAME_S = 0.02


def with_events(recording: Recording, path: Path, settings: Settings) -> Recording:
    """Add the events that the recording does not hold already."""
    stem = re.sub(r"_eeg$", "", path.name.split(".")[0] if path.suffix == ".gz" else path.stem)
    beside = (path.with_name(f"{stem}_events.tsv"), path.with_name("events.tsv"))
    if (events := next((p for p in beside if p.is_file() and p != path), None)) is None:
        return recording
    held = recording.markers
    times = [marker.time for marker in held]
    added = []
    for onset, text in _read_events(events, settings):
        time = float(recording.stamps[0]) + onset
        near = held[bisect_left(times, time - _SAME_S) : bisect_left(times, time + _SAME_S)]
        if all(identity(marker.text) != identity(text) for marker in near):
            added.append(Marker(time, text))
    note = f"{len(added)} markers added from {events.name}"
    return replace(
        recording, markers=tuple(sorted([*held, *added])), notes=(*recording.notes, note)
    )


def _read_events(path: Path, settings: Settings) -> list[tuple[float, str]]:
    text = split_text(path, settings.code_page)
    headers = [[re.sub(r"\W", "_", cell.lower()) for cell in row.cells] for row in text.rows[:20]]
    at = next((i for i, cells in enumerate(headers) if "onset" in cells), None)
    if at is None or not set(headers[at]) & set(_NAME_COLUMNS):
        raise UserError(f"{path} needs the columns onset, and trial_type or value. Add them.")
    header = headers[at]
    rows = [Row(row.line, [*row.cells, *[""] * len(header)]) for row in text.rows[at + 1 :]]
    for row in rows:
        if any(row.cells[len(header) :]):
            raise UserError(f"{path}, line {row.line}: more cells than the header. Correct it.")
    onset = header.index("onset")
    mark = decimal_mark(text, rows, settings.decimal)
    columns = [header.index(name) for name in _NAME_COLUMNS if name in header]
    return [
        (time, name)
        for time, row in zip(numbers(text, rows, onset, mark).tolist(), rows, strict=True)
        for name in dict.fromkeys(row.cells[column] for column in columns)
        if name.lower() not in ("", "n/a") and abs(time) < float("inf")
    ]
