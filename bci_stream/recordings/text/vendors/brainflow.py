"""BrainFlow's files. They have no header: a counter, the board's signals, Unix time, a marker."""

import math

import numpy as np

from bci_stream.arrays import Array
from bci_stream.events import Marker
from bci_stream.recordings.text.sheet import Sheet
from bci_stream.recordings.text.times import counted_rate, unix_time_column, usual_step
from bci_stream.recordings.text.vendors.columns import Columns
from bci_stream.sources.board_table import BOARDS, BoardFacts, HardwareTriggers
from bci_stream.sources.counters import lost_before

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
    times = sheet.column(time)
    times = times / 1000 if np.nanmax(times) > 1e11 else times
    # Early versions wrote no marker column.
    board, others = _board(sheet, _of_width(width - start + (marker is None)), start, times)
    eeg = _eeg(board, start) if board else _likely_eeg(sheet, start, time)
    if not eeg:
        return None
    sheet.notes.append(
        f"BrainFlow's layout{'' if board else ', of an unknown board'}: took columns "
        f"{eeg[0] + 1}-{eeg[-1] + 1} for EEG; --channels picks others"
        + "".join(f"; {own.names.split()[0]} has only {own.channels}" for own in others)
    )
    for i in eeg:
        sheet.units[i] = board.unit if board else "microvolts"
    types = dict.fromkeys(range(width), "misc") | dict.fromkeys(eeg, "eeg") | {time: "time"}
    events = () if marker is None else (marker,)
    if board is None:
        return Columns(list(range(width)), time, types=types, events=events)
    rate_hz = None
    if (lost := lost_before(sheet.column(start + board.counter), board.counting)) is not None:
        rate_hz = counted_rate(times, lost, board.rate_hz)
        if (share := lost.sum() / (lost.sum() + len(lost))) > 0.005:
            sheet.notes.append(f"the packet counter shows that {share:.0%} of the samples are lost")

    def triggers(stamps: Array) -> list[Marker]:
        if board.trigger is None and board.pins is None:
            return []
        table = np.column_stack([sheet.column(i) for i in range(start, width)])
        return HardwareTriggers(board)(table, stamps)

    return Columns(list(range(width)), time, rate_hz, types, events, markers=triggers)


def _of_width(width: int) -> list[BoardFacts]:
    return [board for board in BOARDS if board.width == width]


def _eeg(board: BoardFacts, start: int) -> range:
    return range(start + board.first, start + board.first + board.channels)


def _is_row_number(values: Array) -> bool:
    return bool((values == np.arange(len(values))).all())


def _has_counter(sheet: Sheet, start: int, width: int) -> bool:
    """Whether the packet counter is where expected. It may repeat, skip some and wrap around."""
    values = sheet.column(start + next((own.counter for own in _of_width(width - start)), 0))
    is_whole = (values == values.round()).all() and np.isfinite(values).all()
    return bool(is_whole and np.isin(np.diff(values), (0, 1, 2)).mean() > 0.6 and values.min() >= 0)


def _board(
    sheet: Sheet, boards: list[BoardFacts], start: int, times: Array
) -> tuple[BoardFacts | None, list[BoardFacts]]:
    """Of the boards nearest in rate, the widest whose extra channels vary, and narrower ones."""
    if not boards:
        return None, []
    step = usual_step(times) or 1.0
    rate_hz = min((board.rate_hz for board in boards), key=lambda hz: abs(math.log(hz * step)))
    alike = [board for board in boards if abs(board.rate_hz / rate_hz - 1) < 0.05]
    alike.sort(key=lambda board: (-board.channels, board.rate_hz != rate_hz))
    shared = _eeg(alike[-1], start)
    for board in alike:
        extra = [i for i in _eeg(board, start) if i not in shared]
        if not extra or any(_is_signal(sheet.column(i)) for i in extra):
            break
    return board, [own for own in alike if own.rate_hz == rate_hz and own.channels < board.channels]


def _likely_eeg(sheet: Sheet, start: int, time: int) -> range:
    """For an unknown board, guess that the EEG is the run of varying columns after the counter."""
    stop = next((i for i in range(start + 1, time) if not _is_signal(sheet.column(i))), time)
    return range(start + 1, stop)


def _is_signal(values: Array) -> bool:
    return bool((np.diff(values) != 0).mean() > 0.5)
