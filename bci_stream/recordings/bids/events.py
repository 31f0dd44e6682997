"""Read a BIDS `events.tsv`: one event for each row, and a note for each row that gives none."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from bci_stream.config import Settings
from bci_stream.errors import listing
from bci_stream.recordings.bids.files import Table, column_name, read_table
from bci_stream.recordings.recording import BadSpan
from bci_stream.recordings.text.table import Row, code_page_notes, decimal_mark, numbers
from bci_stream.sources.markers import garbled, identity

_NAME_COLUMNS = ("trial_type", "value")
_BAD = re.compile(r"bad($|[\W_])", re.IGNORECASE)
# An onset may be rounded to just beyond the recording.
_MARGIN_S = 0.02


class Event(NamedTuple):
    """`names` are the row's values in all naming columns. The recording's markers may use any."""

    time: float
    text: str
    names: tuple[str, ...]


@dataclass
class Events:
    """`columns` are those that can name an event, the one in use first."""

    columns: list[str]
    events: list[Event] = field(default_factory=list)
    bad_rows: list[Event] = field(default_factory=list)
    bad_spans: list[BadSpan] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read_events(path: Path, start_s: float, stop_s: float, settings: Settings) -> Events:
    """Read the events, on the clock of a recording stamped from `start_s` to `stop_s`."""
    table = read_table(path, "onset", settings)
    chosen = column_name(settings.marker_field or "")
    wanted = dict.fromkeys([chosen, *_NAME_COLUMNS])
    found = Events([name for name in wanted if name and name in table.header])
    texts = _texts(table, found.columns, fall_back=not chosen or chosen not in table.header)
    onsets, durations = (_seconds(table, name, settings) for name in ("onset", "duration"))
    lines: dict[str, list[int]] = defaultdict(list)
    for row, text, onset, duration in zip(table.rows, texts, onsets, durations, strict=True):
        time = start_s + onset
        names = tuple(filter(None, (table.cell(row, name) for name in found.columns)))
        if not math.isfinite(onset):
            lines["left out, with no onset"].append(row.line)
        elif bad := next(filter(_BAD.match, names), None):
            found.bad_rows.append(Event(time, "", names))
            found.bad_spans.append(BadSpan(time, time + (duration if duration > 0 else 0), bad))
        elif not start_s - _MARGIN_S <= time <= stop_s + _MARGIN_S:
            why = f"left out, with an onset outside the recording's {stop_s - start_s:.1f} s"
            lines[why].append(row.line)
        elif text:
            found.events.append(Event(time, text, names))
            if not table.cell(row, found.columns[0]):
                lines[f"no {found.columns[0]}, so named by its value"].append(row.line)
        elif found.columns:
            lines[f"left out, with no {found.columns[0]}"].append(row.line)
    if table.short_lines:
        lines["fewer cells than the header; check for a shift"] = table.short_lines
    found.notes += [
        f"{path.name}, line {listing(map(str, at))}: {why}" for why, at in lines.items()
    ]
    comments = [line for line in table.text.comments if table.text.delimiter in line]
    remarks = [f"{len(comments)} lines that begin with # or % are left out"] if comments else []
    remarks += [*code_page_notes(path, texts, settings), *garbled(texts)]
    found.notes += [f"{path.name}: {remark}" for remark in remarks]
    return found


def _texts(table: Table, columns: list[str], fall_back: bool) -> list[str]:
    """Each row's marker. A row without a `trial_type` may `fall_back` on its `value`."""
    if not columns:
        return [""] * len(table.rows)
    first = [table.cell(row, columns[0]) for row in table.rows]
    if not fall_back:
        return first
    taken = set(map(identity, first))

    def second(row: Row) -> str:
        value = table.cell(row, columns[-1])
        # Drop a value that equals some row's trial type: it would be mistaken for that type.
        return "" if identity(value) in taken else value

    return [text or second(row) for text, row in zip(first, table.rows, strict=True)]


def _seconds(table: Table, column: str, settings: Settings) -> list[float]:
    if column not in table.header:
        return [math.nan] * len(table.rows)
    mark = decimal_mark(table.text, table.rows, settings.decimal)
    values = numbers(table.text, table.rows, table.header.index(column), mark)
    return [float(value) for value in values]
