"""The OpenBCI GUI's own export: a counter comes first, then the EEG."""

import re

from bci_stream.errors import UserError
from bci_stream.recordings.text.sheet import Sheet
from bci_stream.recordings.text.vendors.columns import Columns
from bci_stream.recordings.text.vendors.plain import stated_rate
from bci_stream.sources.layout import is_trigger


def columns(sheet: Sheet) -> Columns | None:
    declared = re.search(r"openbci.*number of channels\W*(\d+)", sheet.preamble.lower())
    if not declared:
        return None
    count, width = int(declared[1]), len(sheet.header)
    if width <= count:
        raise UserError(
            f"{sheet.text.path} declares {count} channels but has {width} columns. Export it again."
        )
    sheet.units[1 : count + 1] = ["microvolts"] * count
    rest = [i for i in range(count + 1, width) if not sheet.is_text(i)]
    time = next((i for i in rest if abs(sheet.column(i)[-1]) > 1e9), None)
    triggers = [i for i in rest if is_trigger(sheet.header[i])]
    return Columns([*range(1, count + 1), *triggers], time, stated_rate(sheet), counter=0)
