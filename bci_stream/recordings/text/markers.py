"""Markers from the columns of a text export."""

import numpy as np

from bci_stream.arrays import Array
from bci_stream.events import Marker
from bci_stream.recordings.text.sheet import Sheet
from bci_stream.recordings.text.table import is_number

_IDLE = {"", "0", "n/a", "#n/a", "na", "nan", "null"}
# A label lasts through its trial, and a trigger's pulse is shorter than this.
_HELD_S = 0.5


def holds_words(sheet: Sheet, column: int) -> bool:
    return not all(is_number(cell) for cell in set(sheet.cells(column)) if cell)


def from_words(cells: list[str], stamps: Array) -> list[Marker]:
    """A marker wherever the text changes."""
    changes = zip(stamps.tolist(), cells, ["", *cells], strict=False)
    return [
        Marker(time, cell)
        for time, cell, before in changes
        if cell != before and cell.lower() not in _IDLE
    ]


def from_events(values: Array, stamps: Array) -> list[Marker]:
    """A marker at each new value. 0 counts only if the gaps are empty cells rather than zeros."""
    given = np.isfinite(values)
    if not _is_sparse(values):
        given &= values != 0
    given[1:] &= values[1:] != values[:-1]
    return _markers(values, stamps, np.flatnonzero(given))


def from_numbers(values: Array, stamps: Array, mask: int) -> list[Marker] | None:
    """The markers of a column of labels or of events, or None for an amplifier's trigger."""
    sizes = np.abs(values[np.isfinite(values)]).clip(max=2**32).astype(np.int64)
    if (sizes & ~mask).any():  # it has status bits
        return None
    if (starts := _label_blocks(values, stamps)) is not None:
        return _markers(values, stamps, starts)
    return from_events(values, stamps) if _is_sparse(values) else None


def _is_sparse(values: Array) -> bool:
    return bool(np.isnan(values).mean() > 0.5)


def _label_blocks(values: Array, stamps: Array) -> Array | None:
    """Where each block of one value starts, if the column holds labels; 0 is then a label too."""
    filled = np.where(np.isfinite(values), values, np.inf)
    starts = np.flatnonzero(np.r_[True, filled[1:] != filled[:-1]])
    stops = np.r_[starts[1:], len(values)]
    # A value that lasts one sample is only a transition between two others.
    blocks = np.isfinite(values[starts]) & (stops - starts > 1)
    codes = np.isfinite(values[starts]) & (values[starts] != 0)
    held = stamps[stops - 1] - stamps[starts] >= _HELD_S
    if len(starts) < 2 or not codes.any():
        return None
    # A trigger may idle at a value other than 0, and then half of its stretches are pulses.
    is_pulse = codes & ~held
    return starts[blocks] if is_pulse.sum() <= codes.sum() / 3 else None


def _markers(values: Array, stamps: Array, rows: Array) -> list[Marker]:
    return [Marker(float(stamps[i]), f"{values[i] + 0.0:.15g}") for i in rows]
