"""EmotivPRO's CSV: a title line, then EEG beside quality, motion and band powers at other rates."""

import re

from bci_stream.recordings.text.sheet import Sheet
from bci_stream.recordings.text.vendors.columns import Columns

_ELECTRODE = re.compile(r"(?:EEG\.)?([A-Z]{1,2}p?(?:\d{1,2}|z))", re.IGNORECASE)
_RATE = re.compile(r"sampling(?: rate)?: ?(?:eeg_)?(\d+)", re.IGNORECASE)
# Early versions have no header, and list the columns in the title.
_LABELS_IN_TITLE = re.compile(r"labels: ?(COUNTER .*?)(?= \w+:|$)")
_MARKERS = {"markervalueint", "marker"}
_TRIGGERS = {"markerhardware"}


def columns(sheet: Sheet) -> Columns | None:
    listed = _LABELS_IN_TITLE.search(sheet.preamble)
    if listed and len(labels := listed[1].split()) <= len(sheet.header):
        sheet.header[: len(labels)] = labels
    elif not {"eeg.counter", "eeg.interpolated"} & {label.lower() for label in sheet.header}:
        return None
    eeg = {i: m[1] for i, label in enumerate(sheet.header) if (m := _ELECTRODE.fullmatch(label))}
    if not eeg:
        return None
    for i, name in eeg.items():
        sheet.header[i], sheet.units[i] = name, "microvolts"
    keys = [key.removeprefix("eeg") for key in sheet.keys]
    time = keys.index("timestamp") if "timestamp" in keys and not listed else None
    events = tuple(i for i, key in enumerate(keys) if key in _MARKERS)
    triggers = [i for i, key in enumerate(keys) if key in _TRIGGERS]
    channels = [i for i in sorted({*range(max(eeg) + 1), *events, *triggers}) if i != time]
    types = dict.fromkeys(channels, "misc") | dict.fromkeys(eeg, "eeg")
    types |= dict.fromkeys(triggers, "stim")
    sheet.notes.append(
        "EmotivPRO's layout: its quality, motion and band-power columns are not read"
    )
    rate = _RATE.search(sheet.preamble)
    filled = sheet.column(keys.index("interpolated")) > 0 if "interpolated" in keys else None
    rate_hz = float(rate[1]) if rate else None
    return Columns(channels, time, rate_hz, types, events, is_filled_in=filled)
