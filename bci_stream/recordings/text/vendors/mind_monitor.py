"""Mind Monitor's CSV for a Muse: raw EEG beside band powers, and events in rows of their own."""

from collections import deque

from bci_stream.errors import UserError
from bci_stream.recordings.text.sheet import Sheet
from bci_stream.recordings.text.vendors.columns import Columns


def columns(sheet: Sheet) -> Columns | None:
    keys = sheet.keys
    if not {"timestamp", "rawtp9", "rawtp10"} <= set(keys):
        return None
    eeg = [i for i, key in enumerate(keys) if key.startswith("raw")]
    for i in eeg:
        sheet.header[i], sheet.units[i] = sheet.header[i][len("RAW_") :], "microvolts"
    events = tuple(i for i, key in enumerate(keys) if key == "elements")
    samples, waiting = [], deque[str]()
    for row in sheet.rows:
        waiting.extend(filter(None, (row.cells[i] for i in events)))
        if any(row.cells[i] for i in eeg):
            samples.append(row)
            if waiting:  # an event goes to the next sample
                row.cells[events[0]] = waiting.popleft()
    if not samples:
        raise UserError(f"{sheet.text.path} has no raw EEG. Record it again, with raw values.")
    sheet.rows = samples
    sheet.notes.append("Mind Monitor's layout: only its RAW columns and its events are read")
    return Columns([*eeg, *events], keys.index("timestamp"), events=events)
