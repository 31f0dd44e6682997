"""The events of OpenViBE's CSV."""

from bci_stream.arrays import Array
from bci_stream.errors import UserError
from bci_stream.events import Marker
from bci_stream.recordings.text.sheet import Sheet


def markers(sheet: Sheet, stamps: Array, times: Array | None) -> list[Marker]:
    """Events that share a row are joined by colons, each with its own date."""
    keys = sheet.keys
    if "eventid" not in keys:
        return []
    found = []
    for index, row in enumerate(sheet.rows):
        if not (codes := row.cells[keys.index("eventid")]):
            continue
        offsets = [0.0] * len(codes.split(":"))
        try:
            if "eventdate" in keys and times is not None:
                dates = row.cells[keys.index("eventdate")].replace(",", ".").split(":")
                offsets = [float(date) - times[index] for date in dates]
            pairs = zip(offsets, codes.split(":"), strict=True)
            found += [Marker(float(stamps[index] + offset), code) for offset, code in pairs]
        except ValueError as error:
            raise UserError(
                f"{sheet.text.path}, line {row.line}: each event needs a date. Correct that line."
            ) from error
    return found
