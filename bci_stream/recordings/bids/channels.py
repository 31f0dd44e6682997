"""Apply a BIDS `channels.tsv`: each channel's type, unit and status."""

from dataclasses import replace
from pathlib import Path

from bci_stream.config import Settings
from bci_stream.errors import listing
from bci_stream.recordings.bids.files import read_table
from bci_stream.recordings.recording import Recording
from bci_stream.sources.layout import BadChannel, electrode


def with_channels(recording: Recording, path: Path, settings: Settings) -> Recording:
    table = read_table(path, "name", settings)
    layout = recording.layout
    types, units, bad = list(layout.types), list(layout.units), dict(layout.bad)
    unknown = []
    for row in table.rows:
        name = table.cell(row, "name")
        if (i := _find(name, layout.labels)) is None:
            unknown.append(name)
            continue
        kind = table.cell(row, "type").lower()
        if kind and types[i] != "stim":
            types[i] = "stim" if kind == "trig" else kind
        # Where the recording names a unit, its reader has already scaled the numbers.
        units[i] = units[i] or table.cell(row, "units")
        if table.cell(row, "status").lower() == "bad":
            bad[i] = f"marked bad in {path.name}"
    notes = []
    if unknown:
        notes.append(f"{path.name} lists channels that the recording lacks: {listing(unknown)}")
    if table.short_lines:
        lines = listing(map(str, table.short_lines))
        notes.append(f"{path.name}, line {lines}: fewer cells than the header; check for a shift")
    marked = tuple(BadChannel(i, why) for i, why in sorted(bad.items()))
    layout = replace(layout, types=tuple(types), units=tuple(units), bad=marked)
    return replace(recording, layout=layout, notes=(*recording.notes, *notes))


def _find(name: str, labels: tuple[str, ...]) -> int | None:
    if name and name in labels:
        return labels.index(name)
    alike = [i for i, label in enumerate(labels) if label and electrode(label) == electrode(name)]
    return alike[0] if len(alike) == 1 else None
