"""Add to a recording what the BIDS tables around it say."""

from dataclasses import replace
from pathlib import Path

from bci_stream.config import Settings
from bci_stream.events import Marker
from bci_stream.recordings.bids.channels import with_channels
from bci_stream.recordings.bids.events import Events, read_events
from bci_stream.recordings.bids.files import find_table, is_ambiguous
from bci_stream.recordings.bids.matching import unlisted
from bci_stream.recordings.recording import Recording
from bci_stream.sources.layout import as_configured, assign_roles
from bci_stream.sources.markers import TriggerChannel, not_among
from bci_stream.sources.pieces import piece_slices


def with_events(recording: Recording, path: Path, settings: Settings) -> Recording:
    """Apply `channels.tsv` and `events.tsv`. A row replaces the recording's marker of its event."""
    if channels := find_table(path, "channels"):
        recording = with_channels(recording, channels, settings)
    if not (table := find_table(path, "events")):
        return recording
    if is_ambiguous(table, path):
        note = f"{table.name} may be another recording's; to use it, name it {path.stem}_events.tsv"
        return replace(recording, notes=(*recording.notes, note))
    found = read_events(table, float(recording.stamps[0]), float(recording.stamps.max()), settings)
    events = found.events
    triggers = _trigger_markers(recording, settings) if events else {}
    if settings.trigger:  # the user chose this channel, so its codes replace matching rows
        codes = [marker for markers in triggers.values() for marker in markers]
        events = [e for e in events if not _shared(codes, [Marker(e.time, n) for n in e.names])]
        triggers = {}
    listed = [*events, *found.bad_rows]
    every_name = [Marker(event.time, name) for event in listed for name in event.names]
    own = list(recording.markers)
    for channel, markers in triggers.items():
        if _shared(every_name, markers):
            recording = _without_trigger(recording, channel)
            own += not_among(own, markers)
    rows = [Marker(event.time, event.text) for event in events]
    once = list(dict.fromkeys(rows))
    own, disagreements = unlisted(listed, own)
    notes = [_summary(table, len(once), found), *found.notes]
    notes += [f"{table.name}: {note}" for note in disagreements]
    if len(once) < len(rows):
        notes.append(f"{table.name}: {len(rows) - len(once)} repeated rows count once")
    return replace(
        recording,
        markers=tuple(sorted([*once, *own])),
        bad_spans=tuple(sorted({*recording.bad_spans, *found.bad_spans})),
        notes=(*recording.notes, *notes),
    )


def _shared(some: list[Marker], others: list[Marker]) -> bool:
    return len(not_among(some, others)) < len(others)


def _trigger_markers(recording: Recording, settings: Settings) -> dict[int, list[Marker]]:
    roles = assign_roles(as_configured(recording.layout, settings), settings)
    readers = {i: TriggerChannel(settings.trigger_mask) for i in roles.triggers}
    found: dict[int, list[Marker]] = {i: [] for i in readers}
    for rows in piece_slices(recording.samples) if readers else ():
        piece = recording.samples[rows]
        for i, read in readers.items():
            found[i] += read(piece[:, i], recording.stamps[rows])
    return found


def _without_trigger(recording: Recording, channel: int) -> Recording:
    """Keep the channel, under a label and a type that give no markers."""
    labels, types = list(recording.layout.labels), list(recording.layout.types)
    labels[channel] = f"{labels[channel]} (in the events file)".strip()
    types[channel] = "misc"
    layout = replace(recording.layout, labels=tuple(labels), types=tuple(types))
    return replace(recording, layout=layout)


def _summary(table: Path, count: int, found: Events) -> str:
    if not found.columns:
        return f"{table.name} has no trial_type or value; --marker-field names another column"
    used, *others = found.columns
    other = f"; for its {others[0]}, add --marker-field {others[0]}" if others else ""
    return f"{count} markers from the {used} of {table.name}{other}"
