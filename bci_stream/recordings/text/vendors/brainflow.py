"""BrainFlow's files. They have no header: a counter, the board's signals, Unix time, a marker."""

import math
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import Array
from bci_stream.recordings.text.sheet import Sheet
from bci_stream.recordings.text.times import unix_time_column, usual_step
from bci_stream.recordings.text.vendors.columns import Columns


class _FileLayout(NamedTuple):
    """A board's columns. `rate_hz` only tells apart boards with the same number of columns."""

    channels: int
    rate_hz: float = 250
    first: int = 1
    counter: int = 0


# The boards by how many columns they write.
_BOARDS = {
    4: [_FileLayout(1)],  # Callibri, Synchroni Uno
    6: [_FileLayout(2)],  # Synchroni Trio
    7: [_FileLayout(4)],  # Enophone, Muse 2016
    8: [_FileLayout(4)],  # Muse 2 and S, BrainBit by dongle, Explore 4
    11: [_FileLayout(8), _FileLayout(4, 256)],  # PiEEG, Synchroni; Muse Athena
    12: [_FileLayout(8), _FileLayout(4), _FileLayout(8, 256)],  # Notion, Explore 8; BrainBit; Crown
    13: [_FileLayout(8)],  # Knight, BioListener
    14: [_FileLayout(8)],  # ANT Neuro
    15: [_FileLayout(4)],  # Ganglion
    17: [_FileLayout(8)],  # BrainAlive, AAVAA
    19: [_FileLayout(8, first=0, counter=15)],  # Unicorn
    22: [
        _FileLayout(16, 2000),
        _FileLayout(16, 500),
        _FileLayout(8, 125),
    ],  # ANT Neuro; Knight with IMU
    24: [_FileLayout(8)],  # Cyton
    25: [_FileLayout(8), _FileLayout(4, 200), _FileLayout(4, 1600)],  # NTL; Ganglion by WiFi
    27: [_FileLayout(23)],  # OB3000
    29: [_FileLayout(16, first=9)],  # Galea
    32: [_FileLayout(16)],  # Cyton with Daisy, the synthetic board
    34: [_FileLayout(24)],  # ANT Neuro
    35: [_FileLayout(32)],  # FreeEEG32, IronBCI
    36: [_FileLayout(32)],  # Explore+ 32
    38: [_FileLayout(32)],  # ANT Neuro, as are the next three
    62: [_FileLayout(32)],
    70: [_FileLayout(64)],
    94: [_FileLayout(64)],
    131: [_FileLayout(128)],  # FreeEEG128
}
# BrainAlive alone puts its marker before its time.
_MARKER_FIRST_WIDTH = 17


def columns(sheet: Sheet) -> Columns | None:
    width = len(sheet.header)
    while width and not any(sheet.cells(width - 1)):
        width -= 1
    if any(sheet.header) or any(map(sheet.is_text, range(width))):
        return None
    time = unix_time_column(sheet)
    if time is None or time < max(2, width - 2):
        return None
    # pandas may have put its row numbers in front.
    start = int(_is_row_number(sheet.column(0)) and _has_counter(sheet, 1, width))
    if not _has_counter(sheet, start, width):
        return None
    marker = time + 1 if time + 1 < width else None
    if marker is None and width - start == _MARKER_FIRST_WIDTH:
        marker = time - 1
    # Early versions wrote no marker column.
    boards = _BOARDS.get(width - start + (marker is None), [])
    eeg = _known_eeg(sheet, boards, start, time) if boards else _likely_eeg(sheet, start, time)
    if not eeg:
        return None
    sheet.notes.append(
        f"BrainFlow's layout{'' if boards else ', of an unknown board'}: took columns "
        f"{eeg[0] + 1}-{eeg[-1] + 1} for EEG; --channels picks others"
    )
    for i in eeg:
        sheet.units[i] = "microvolts"
    types = dict.fromkeys(range(width), "misc") | dict.fromkeys(eeg, "eeg") | {time: "time"}
    events = () if marker is None else (marker,)
    return Columns(list(range(width)), time, types=types, events=events)


def _is_row_number(values: Array) -> bool:
    return bool((values == np.arange(len(values))).all())


def _has_counter(sheet: Sheet, start: int, width: int) -> bool:
    """Whether the packet counter is where expected. It may repeat, skip one and wrap around."""
    board = _BOARDS.get(width - start, [_FileLayout(0)])[0]
    values = sheet.column(start + board.counter)
    return bool(np.isin(np.diff(values), (0, 1, 2)).mean() > 0.8 and values.min() >= 0)


def _known_eeg(sheet: Sheet, boards: list[_FileLayout], start: int, time: int) -> range:
    """The EEG columns: of the boards nearest in rate, the widest whose extra channels vary."""
    step = usual_step(sheet.column(time)) or 1.0
    rate_hz = min((board.rate_hz for board in boards), key=lambda hz: abs(math.log(hz * step)))
    *wider, narrowest = (
        range(start + board.first, start + board.first + board.channels)
        for board in boards
        if board.rate_hz == rate_hz
    )
    for eeg in wider:
        if any(_is_signal(sheet.column(i)) for i in eeg if i not in narrowest):
            return eeg
    return narrowest


def _likely_eeg(sheet: Sheet, start: int, time: int) -> range:
    """For an unknown board, guess that the EEG is the run of varying columns after the counter."""
    stop = next((i for i in range(start + 1, time) if not _is_signal(sheet.column(i))), time)
    return range(start + 1, stop)


def _is_signal(values: Array) -> bool:
    return bool((np.diff(values) != 0).mean() > 0.5)
