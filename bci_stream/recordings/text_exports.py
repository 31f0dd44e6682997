"""Text exports: OpenBCI, Muse, Unicorn, OpenViBE and plain CSV, with a row for each sample."""

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.errors import UserError
from bci_stream.events import Marker
from bci_stream.recordings.recording import Recording
from bci_stream.recordings.table import Row, Text, decimal_mark, is_number, numbers, split_text
from bci_stream.recordings.text_times import TIME_HEADER, clock
from bci_stream.sources.layout import Layout, electrode, is_trigger
from bci_stream.sources.units import declared_scale
from bci_stream.text import read_text

_UNICORN_HZ = 250.0
_OPENVIBE_EVENTS = ("eventid", "eventdate", "eventduration")
_ALMOST_NUMBER = re.compile(r"[^\w:/]*\d[\d .,]*[^\d:/]{0,4}")
_UNIT_IN_HEADER = re.compile(r"\s*[(\[](\w+)[)\]]$")


@dataclass
class _Sheet:
    """Rows of one width under a `header`, whose cells are empty if the file has none."""

    text: Text
    header: list[str]
    units: list[str]
    rows: list[Row]
    preamble: str
    mark: str
    cut: bool
    notes: list[str] = field(default_factory=list)

    def column(self, index: int) -> Array:
        return numbers(self.text, self.rows, index, self.mark)

    def is_text(self, index: int) -> bool:
        cells = [row.cells[index] for row in self.rows if row.cells[index]]
        sample = cells[:: max(1, len(cells) // 200)]
        # A column of badly written numbers must be refused, not passed over.
        numeric = (is_number(cell) or _ALMOST_NUMBER.fullmatch(cell) for cell in sample)
        return sum(map(bool, numeric)) < len(sample) / 2 or not cells


def read_export(path: Path, settings: Settings) -> Recording:
    sheet = _sheet(split_text(path, settings.code_page), settings.decimal)
    keys = [electrode(label) for label in sheet.header]
    stated = re.search(
        r"(?:sampl\w* ?(?:rate|frequency)\W*(?:hz\W*)?|time:)(\d+(?:[.,]\d+)?)(?![\d.,]* ?khz)",
        f"{sheet.preamble} {' '.join(sheet.header)}".lower(),
    )
    rate_hz = settings.rate_hz or (float(stated[1].replace(",", ".")) if stated else None)
    if count := re.search(r"openbci.*number of channels\W*(\d+)", sheet.preamble.lower()):
        signals, time = _openbci(sheet, int(count[1]), keys)
    else:
        time = next((i for i, name in enumerate(sheet.header) if TIME_HEADER.match(name)), None)
        signals = [i for i, key in enumerate(keys) if i != time and key not in _OPENVIBE_EVENTS]
        if not rate_hz and time is None and "unicorn" in path.name.lower():
            rate_hz = _UNICORN_HZ
            sheet.notes.append("no rate in the file: assumed the Unicorn's 250 Hz, from its name")
    times = None if time is None or sheet.is_text(time) else sheet.column(time)
    rate_hz, stamps = clock(
        path, len(sheet.rows), times, "" if time is None else sheet.header[time], rate_hz
    )
    markers = _openvibe_markers(sheet, keys, stamps, times)
    columns, labels, types, units = [], [], [], []
    for i in signals:
        label = sheet.header[i]
        if sheet.is_text(i) or (is_trigger(label) and not _all_numbers(sheet, i)):
            markers += _text_markers(sheet, i, stamps, settings)
            continue
        values = sheet.column(i)
        kind = _kind(label, values)
        columns.append(np.nan_to_num(values) if kind == "stim" else values)
        labels.append(label)
        types.append(kind)
        units.append(sheet.units[i])
    texts = "".join([*labels, *{marker.text for marker in markers}])
    if not texts.isascii() and not _is_unicode(path, texts):
        sheet.notes.append(
            f"not Unicode, so read as {settings.code_page}: see the code_page setting"
        )
    if not columns:
        raise UserError(f"{path} has no column of EEG. Use another file.")
    layout = Layout(path.name, rate_hz, tuple(labels), tuple(types), tuple(units))
    samples = np.column_stack(columns)
    return Recording(layout, samples, stamps, tuple(markers), tuple(sheet.notes), sheet.cut)


def _is_unicode(path: Path, texts: str) -> bool:
    """Whether the code page made no difference to these `texts` of the file."""
    return set(texts) <= set(read_text(path, "ascii"))


def _sheet(text: Text, decimal: str | None) -> _Sheet:
    def filled(row: Row) -> list[str]:
        return [cell for cell in row.cells if cell]

    def is_data(row: Row) -> bool:
        count = sum(map(is_number, row.cells))
        return count > len(filled(row)) / 2 - (len(filled(row)) == usual) and count > usual / 3

    usual = Counter(len(filled(row)) for row in text.rows[-500:]).most_common(1)[0][0]
    first = next((i for i, row in enumerate(text.rows) if is_data(row)), None)
    if first is None:
        raise UserError(f"{text.path} has no rows of numbers. Check that it is an EEG export.")
    above, rows = text.rows[:first], text.rows[first:]
    units: list[str] = []
    if len(above) > 1 and sum(bool(declared_scale(c)) for c in above[-1].cells) > usual / 2:
        units = above.pop().cells
    header = (
        above.pop().cells if above and len(filled(above[-1])) > max(usual / 2, usual > 1) else []
    )
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    named = max((i + 1 for i, cell in enumerate(header) if cell), default=0)
    width = max(width, named)
    header, units = ([*cells, *[""] * width][:width] for cells in (header, units))
    # Only columns at the end that hold no signal may be left off a row.
    needed = width
    while needed > 1 and _optional(header[needed - 1], rows, needed - 1):
        needed -= 1
    cut = len(rows) > 1 and len(rows[-1].cells) < needed
    rows = rows[:-1] if cut else rows
    for row in rows:
        extra = any(row.cells[named if named else width :])
        if extra or len(row.cells) < needed:
            raise UserError(
                f"{text.path}, line {row.line}: {len(row.cells)} cells where {named or width} "
                "are expected. Correct it; with decimal commas, separate columns by semicolons."
            )
        row.cells.extend([""] * (width - len(row.cells)))
    for i, label in enumerate(header):
        if (unit := _UNIT_IN_HEADER.search(label)) and declared_scale(unit[1]):
            header[i], units[i] = label[: unit.start()], unit[1]
    preamble = " ".join([*text.comments, *(" ".join(filled(row)) for row in above)])
    return _Sheet(text, header, units, rows, preamble, decimal_mark(text, rows, decimal), cut)


def _optional(label: str, rows: list[Row], column: int) -> bool:
    unused = not label and not any(any(row.cells[column:]) for row in rows)
    return unused or is_trigger(label) or electrode(label) in _OPENVIBE_EVENTS


def _openbci(sheet: _Sheet, channels: int, keys: list[str]) -> tuple[list[int], int | None]:
    """The signal columns and the time column: a counter comes first, then the EEG."""
    if len(keys) <= channels:
        raise UserError(
            f"{sheet.text.path} declares {channels} channels but has {len(keys)} columns. "
            "Export it again."
        )
    sheet.units[1 : channels + 1] = ["microvolts"] * channels
    rest = [i for i in range(channels + 1, len(keys)) if not sheet.is_text(i)]
    time = next((i for i in rest if abs(sheet.column(i)[-1]) > 1e9), None)
    return [*range(1, channels + 1), *(i for i in rest if is_trigger(sheet.header[i]))], time


def _all_numbers(sheet: _Sheet, column: int) -> bool:
    return all(is_number(cell) for cell in {row.cells[column] for row in sheet.rows} if cell)


def _kind(label: str, values: Array) -> str:
    """What a column is, where its label does not say."""
    if is_trigger(label):
        return "stim"
    if electrode(label) in ("epoch", "sampleindex") or "aux" in label.lower():
        return "misc"
    if label or len(values) < 10 or not np.isfinite(values).all():
        return ""
    steps = np.diff(values)
    if (steps >= 0).mean() > 0.99 and (steps > 0).mean() > 0.5:
        return "counter"
    whole = (values == values.round()).all() and np.abs(values).max() < 2**16
    return "stim" if whole and 0 < (steps != 0).mean() < 0.05 and (values == 0).any() else ""


def _text_markers(sheet: _Sheet, column: int, stamps: Array, settings: Settings) -> list[Marker]:
    label = sheet.header[column]
    cells = [row.cells[column] for row in sheet.rows]
    if not is_trigger(label) and electrode(label) != electrode(settings.trigger or "?-none"):
        if any(cells):
            sheet.notes.append(f"column {label or column + 1} holds text and is left out")
        return []
    changes = zip(stamps.tolist(), cells, ["", *cells], strict=False)
    return [Marker(time, cell) for time, cell, before in changes if cell not in ("", "0", before)]


def _openvibe_markers(
    sheet: _Sheet, keys: list[str], stamps: Array, times: Array | None
) -> list[Marker]:
    """Events that share a row are joined by colons, each with its own date."""
    if "eventid" not in keys:
        return []
    markers = []
    for index, row in enumerate(sheet.rows):
        if not (codes := row.cells[keys.index("eventid")]):
            continue
        offsets = [0.0] * len(codes.split(":"))
        try:
            if "eventdate" in keys and times is not None:
                dates = row.cells[keys.index("eventdate")].replace(",", ".").split(":")
                offsets = [float(date) - times[index] for date in dates]
            pairs = zip(offsets, codes.split(":"), strict=True)
            markers += [Marker(float(stamps[index] + offset), code) for offset, code in pairs]
        except ValueError as error:
            raise UserError(
                f"{sheet.text.path}, line {row.line}: each event needs a date. Correct that line."
            ) from error
    return markers
