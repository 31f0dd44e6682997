"""Neuroelectrics' `.easy`: EEG in nV, other sensors, a marker and the time, as its `.info` says."""

import re

from bci_stream.errors import UserError
from bci_stream.recordings.text.sheet import Sheet
from bci_stream.recordings.text.vendors.columns import Columns
from bci_stream.text import read_text

_CAPS = (32, 20, 8)
_RATE_HZ = 500.0
# In place of each lost sample, the last one is repeated with this marker.
_LOST = 255


def columns(sheet: Sheet) -> Columns | None:
    path, width = sheet.text.path, len(sheet.header)
    if path.suffix.lower() != ".easy":
        return None
    beside = path.with_suffix(".info")
    info = read_text(beside) if beside.is_file() else ""
    names = re.findall(r"(?m)^\s*Channel \d+: *(.*?)\s*$", info.partition("EEG montage")[2])
    stated = re.search(r"Number of EEG channels: *(\d{1,3})", info)
    count = int(stated[1]) if stated else next((cap for cap in _CAPS if cap + 2 <= width), width)
    if count + 2 > width:
        raise UserError(f"{path} has too few columns for Neuroelectrics' layout. Export it again.")
    if not info:
        sheet.notes.append(f"{beside.name} is missing: took the first {count} columns for EEG")
    sheet.header[:count], sheet.units[:count] = [*names, *[""] * count][:count], ["nV"] * count
    marker = width - 2
    is_lost = sheet.column(marker) == _LOST
    rate = re.search(r"EEG sampling rate: *(\d+)", info)
    return Columns(
        [*range(count), marker],
        width - 1,
        float(rate[1]) if rate else _RATE_HZ,
        dict.fromkeys(range(count), "eeg"),
        events=(marker,),
        is_filled_in=is_lost,
    )
