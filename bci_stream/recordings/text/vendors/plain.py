"""A table of no known layout, such as Muse's, Unicorn's or a lab's own."""

import re

from bci_stream.recordings.text.sheet import OPENVIBE_EVENTS, Sheet
from bci_stream.recordings.text.times import TIME_HEADER, unix_time_column
from bci_stream.recordings.text.vendors.columns import Columns

_RATE = re.compile(
    r"(?:sampl\w* ?(?:rate|frequency)\W*(?:hz\W*)?|time:)(\d+(?:[.,]\d+)?)(?![\d.,]* ?khz)"
)
_COUNTER = re.compile(r"(sample|packet|package)?(counter|cnt)|(sample|packet)(index|number|num)")
_UNICORN_HZ = 250.0


def columns(sheet: Sheet, given_hz: float | None) -> Columns:
    rate_hz = stated_rate(sheet)
    time = next((i for i, name in enumerate(sheet.header) if TIME_HEADER.match(name)), None)
    channels = [i for i, key in enumerate(sheet.keys) if i != time and key not in OPENVIBE_EVENTS]
    types = {}
    if time is None and (time := unix_time_column(sheet)) is not None:
        types[time] = "time"
    if not (given_hz or rate_hz) and time is None and "unicorn" in sheet.text.path.name.lower():
        rate_hz = _UNICORN_HZ
        sheet.notes.append("no rate in the file: assumed the Unicorn's 250 Hz, from its name")
    counters = (i for i, key in enumerate(sheet.keys) if _COUNTER.fullmatch(key))
    return Columns(channels, time, rate_hz, types, counter=next(counters, None))


def stated_rate(sheet: Sheet) -> float | None:
    stated = _RATE.search(f"{sheet.preamble} {' '.join(sheet.header)}".lower())
    return float(stated[1].replace(",", ".")) if stated else None
