"""Text exports with a row for each sample. `vendors` knows each program's columns."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.errors import UserError
from bci_stream.events import Marker
from bci_stream.recordings.breaks import spans_of
from bci_stream.recordings.recording import Recording
from bci_stream.recordings.text import markers as text_markers
from bci_stream.recordings.text.sheet import Sheet, as_sheet
from bci_stream.recordings.text.table import code_page_notes, split_text
from bci_stream.recordings.text.times import clock, read_times
from bci_stream.recordings.text.vendors import (
    brainflow,
    emotiv,
    mind_monitor,
    neuroelectrics,
    openbci,
    openvibe,
    plain,
)
from bci_stream.recordings.text.vendors.columns import Columns
from bci_stream.sources.layout import Layout, electrode, is_trigger
from bci_stream.sources.markers import TriggerChannel, garbled, not_among


@dataclass
class _Channel:
    column: int
    kind: str
    values: Array


def read_export(path: Path, settings: Settings) -> Recording:
    sheet = as_sheet(split_text(path, settings.code_page), settings.decimal)
    columns = (
        neuroelectrics.columns(sheet)
        or openbci.columns(sheet)
        or mind_monitor.columns(sheet)
        or emotiv.columns(sheet)
        or brainflow.columns(sheet)
        or plain.columns(sheet, settings.rate_hz)
    )
    times = read_times(sheet, columns.time)
    known_hz = settings.rate_hz or columns.rate_hz
    rate_hz, stamps = clock(sheet, times, columns.time, columns.counter, known_hz)
    channels, markers = _read_columns(sheet, columns, stamps, settings)
    markers += not_among(markers, openvibe.markers(sheet, stamps, times))
    markers += not_among(markers, columns.markers(stamps)) if columns.markers else []
    markers += _take_repeating_triggers(channels, markers, stamps, settings)
    if not channels:
        raise UserError(f"{path} has no column of EEG. Use another file.")
    labels = tuple(sheet.header[channel.column] for channel in channels)
    units = tuple(sheet.units[channel.column] for channel in channels)
    layout = Layout(path.name, rate_hz, labels, tuple(c.kind for c in channels), units)
    samples = np.column_stack([channel.values for channel in channels])
    texts = [marker.text for marker in markers]
    notes = [*sheet.notes, *code_page_notes(path, [*labels, *texts], settings), *garbled(texts)]
    filled = columns.is_filled_in
    spans = () if filled is None else spans_of(filled, stamps, settings.max_lost_s)
    return Recording(
        layout, samples, stamps, tuple(markers), tuple(notes), sheet.cut, bad_spans=spans
    )


def _read_columns(
    sheet: Sheet, columns: Columns, stamps: Array, settings: Settings
) -> tuple[list[_Channel], list[Marker]]:
    """Split the columns into channels and markers.

    A channel whose markers are read here keeps its position, but is filled with zeros.
    """
    channels: list[_Channel] = []
    markers: list[Marker] = []
    for i in columns.channels:
        label = sheet.header[i]
        is_last = i == columns.channels[-1]
        is_text = sheet.is_text(i)
        # Text has no position among the channels, except after the last of them.
        position = len(channels) + 1 if is_last or not is_text else None
        chosen = _is_chosen(label, position, settings.trigger)
        gives_markers = chosen or is_trigger(label) or i in columns.events
        if gives_markers and (is_text or text_markers.holds_words(sheet, i)):
            markers += not_among(markers, text_markers.from_words(sheet.cells(i), stamps))
            if chosen:
                channels.append(_Channel(i, "stim", np.zeros(len(stamps))))
            continue
        if is_text:
            _note_text(sheet, i, columns)
            continue
        values = sheet.column(i)
        kind = "stim" if gives_markers else columns.types.get(i) or _kind(label, values)
        if kind == "stim":
            found: list[Marker] | None = []
            if chosen or not settings.trigger:
                found = _own_markers(values, stamps, i in columns.events, settings)
            markers += not_among(markers, found or [])
            values = np.nan_to_num(values) if found is None else np.zeros(len(stamps))
        channels.append(_Channel(i, kind, values))
    return channels, markers


def _own_markers(
    values: Array, stamps: Array, are_events: bool, settings: Settings
) -> list[Marker] | None:
    if are_events:
        return text_markers.from_events(values, stamps)
    return text_markers.from_numbers(values, stamps, settings.trigger_mask)


def _is_chosen(label: str, position: int | None, trigger: str | None) -> bool:
    if not trigger:
        return False
    by_name = bool(label) and electrode(label) == electrode(trigger)
    return by_name or (position is not None and trigger.removeprefix("#") == str(position))


def _note_text(sheet: Sheet, column: int, columns: Columns) -> None:
    if any(sheet.cells(column)) and column not in columns.types:
        sheet.notes.append(
            f"column {sheet.header[column] or column + 1} holds text and is left out; "
            "if it gives the cues, name it with --trigger"
        )


def _take_repeating_triggers(
    channels: list[_Channel], markers: list[Marker], stamps: Array, settings: Settings
) -> list[Marker]:
    """Zero each trigger that repeats another column's cues, and return its remaining markers."""
    known, taken = list(markers), []
    for channel in channels:
        if channel.kind != "stim":
            continue
        given = TriggerChannel(settings.trigger_mask)(channel.values, stamps)
        new = not_among(known, given)
        known += new
        if len(new) < len(given):
            channel.values = np.zeros(len(stamps))
            taken += new
    return taken


def _kind(label: str, values: Array) -> str:
    """What a column is, where its label does not say."""
    if electrode(label) in ("epoch", "sampleindex") or "aux" in label.lower():
        return "misc"
    if label or len(values) < 10 or not np.isfinite(values).all():
        return ""
    steps = np.diff(values)
    if (steps >= 0).mean() > 0.99 and (steps > 0).mean() > 0.5:
        return "counter"
    whole = (values == values.round()).all() and np.abs(values).max() < 2**16
    return "stim" if whole and 0 < (steps != 0).mean() < 0.05 and (values == 0).any() else ""
