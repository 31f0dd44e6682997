"""XDF, as LabRecorder and the service write it: several streams, clock resets, or cut short."""

import io
import json
import logging
import math
import warnings
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from bci_stream import limits
from bci_stream.config import Settings
from bci_stream.dsp.repeats import ECHO_S
from bci_stream.errors import UserError, listing
from bci_stream.events import Instruction, JudgedCue, Marker, Provenance
from bci_stream.recordings.clock_steps import (
    Doubts,
    find_steps,
    stamped_twice,
    stream_doubts,
    written_around,
)
from bci_stream.recordings.echoes import without_echoes
from bci_stream.recordings.recording import JOURNAL, JUDGED, NoEegError, Recording
from bci_stream.recordings.xdf.chunks import sound_chunks
from bci_stream.recordings.xdf.streams import (
    RecordedStream,
    chosen_eeg,
    describe,
    distinct_names,
    is_one_amplifier,
    joined,
)
from bci_stream.sources.marker_reader import MarkerReader
from bci_stream.sources.streams import marker_streams

_MAGIC = b"XDF:"
_SAME_STAMP_S = 1e-6
# Silence pyxdf's log: the recording's notes report the same problems more clearly.
logging.getLogger("pyxdf").setLevel(logging.CRITICAL)


def read_xdf(path: Path, settings: Settings) -> Recording:
    chunks: list[tuple[int, int]] = []
    loaded, cut = _load(path, chunks)
    journal = next((stream for stream in loaded if stream.name == JOURNAL), None)
    streams = [stream for stream in loaded if len(stream.stamps) and stream is not journal]
    # A session's own file holds only the streams chosen live, so --stream and --markers are
    # ignored.
    own = journal is not None
    runs = [stream for stream in streams if own and not stream.is_text]
    runs = runs or _eeg_runs(path, streams, settings.stream, cut)
    eeg = runs[0]
    others = [stream for stream in streams if stream not in runs]
    sources = marker_streams(others, eeg, None if own else settings.markers)
    if settings.markers and not sources and not own:
        raise UserError(
            f"{path} has no stream named {settings.markers!r}. Give --markers one of: "
            f"{listing(stream.name for stream in streams)}."
        )
    stamps = joined([run.stamps for run in runs])
    rate_hz = settings.rate_hz or eeg.layout.rate_hz
    timed = 0 < rate_hz <= limits.RATE_HZ and np.isfinite(stamps).all()  # or it is refused later
    given: dict[str, list[Marker]] = {}
    doubts: Doubts = {}
    notes = [f"{eeg.name} was restarted: its {len(runs)} streams are joined"] if runs[1:] else []
    for source, name in distinct_names(sources).items():
        read = MarkerReader(source, settings.trigger_mask, settings.marker_field)
        given[name] = theirs = read(source.rows, source.stamps)
        if theirs and timed:
            doubts |= _clock_doubts(theirs, source, runs, chunks, rate_hz, own)
        if theirs and not any(stamps.min() - 10 <= m.time <= stamps.max() + 10 for m in theirs):
            notes.append(
                f"the markers of {source.name} start {theirs[0].time - stamps[0]:+.0f} s from the "
                "EEG and all lie outside it: they are on another clock and cannot be used"
            )
    if own:
        given = _by_live_source([marker for theirs in given.values() for marker in theirs])
    given, echo_notes = without_echoes(given, settings)
    markers = tuple(marker for theirs in given.values() for marker in theirs)
    instructions, judged = _journal(journal)
    doubts = _as_judged_live(markers, judged, doubts)
    words = (doubts[m].source_doubt or doubts[m].doubt for m in set(markers) if m in doubts)
    for doubt, count in Counter(words).items():
        notes.append(f"{count} markers cannot command: {doubt}")
    if timed:
        doubts = stamped_twice(markers, stamps, rate_hz) | doubts
    # Echoes with a different text show only once the classes are known, so keep each marker's
    # source.
    provenances = {
        marker: doubts.get(marker, Provenance())._replace(stream=name)
        for name, theirs in given.items()
        for marker in theirs
    }
    return Recording(
        layout=replace(eeg.layout, name=path.name),
        samples=joined([run.rows for run in runs]),
        stamps=stamps,
        markers=markers,
        notes=(*notes, *echo_notes),
        cut=cut,
        journal=instructions,
        doubts=provenances,
    )


def _eeg_runs(
    path: Path, streams: Sequence[RecordedStream], name: str | None, cut: bool
) -> list[RecordedStream]:
    """The one amplifier's streams: several if it was restarted."""
    runs = chosen_eeg(streams, name)
    if not runs:
        wanted = f"stream named {name!r}" if name else "EEG"
        state = "is cut short and has" if cut else "has"
        raise NoEegError(
            f"{path} {state} no {wanted}. Its streams with samples are: {listing(streams)}. "
            "Use another file, or name a stream with --stream."
        )
    if not is_one_amplifier(runs):
        names = distinct_names(streams)
        choices = (str(run).replace(run.name, names[run], 1) for run in runs)
        raise UserError(
            f"{path} has several EEG streams: {listing(choices)}. Choose one with --stream."
        )
    return runs


def _clock_doubts(
    markers: Sequence[Marker],
    source: RecordedStream,
    runs: Sequence[RecordedStream],
    chunks: Sequence[tuple[int, int]],
    rate_hz: float,
    own: bool,
) -> Doubts:
    """Check each marker against the run of EEG that it falls in: a restart is not a clock step."""
    doubts: Doubts = {}
    since = -math.inf
    for run in runs:
        if run is not runs[0]:
            since = run.stamps[0]
        # A session's markers were checked live, and a replay's speed may distort the order of
        # writing. So use that order for a session only if the EEG's stamps step.
        by_order = not own or bool(find_steps(run.stamps, rate_hz))
        written = written_around(chunks, run.number, source.number)
        known = by_order and len(written) == len(markers)
        samples = np.asarray(run.rows)
        found = stream_doubts(markers, written if known else None, samples, run.stamps, rate_hz)
        doubts = {marker: doubt for marker, doubt in doubts.items() if marker.time < since}
        doubts |= {marker: doubt for marker, doubt in found.items() if marker.time >= since}
    return doubts


def _as_judged_live(
    markers: Sequence[Marker], judged: Sequence[JudgedCue], doubts: Doubts
) -> Doubts:
    """The live gate saw when each cue arrived and from whom, so its word replaces the file's."""
    times, doubts = np.array([marker.time for marker in markers]), dict(doubts)
    for cue in judged:
        for number in np.flatnonzero(np.abs(times - cue.time) < _SAME_STAMP_S).tolist():
            doubts.pop(markers[number], None)
            if cue.cue_doubt or cue.source_doubt:
                found = Provenance(doubt=cue.cue_doubt, source_doubt=cue.source_doubt)
                doubts[markers[number]] = found
    return doubts


def _by_live_source(markers: Sequence[Marker]) -> dict[str, list[Marker]]:
    """Split a session's markers by their likely live source.

    A session stores all markers in one stream, in order of arrival. One that is stamped shortly
    before its predecessor must have come from another, slower stream.
    """
    in_order: list[Marker] = []
    overtaken: list[Marker] = []
    for marker in markers:
        is_late = bool(in_order) and 0 < in_order[-1].time - marker.time <= ECHO_S
        (overtaken if is_late else in_order).append(marker)
    return {"the session": in_order, "a slower stream": overtaken}


def _load(path: Path, chunks: list[tuple[int, int]]) -> tuple[list[RecordedStream], bool]:
    """`chunks` gets each chunk's stream and number of samples, in the file's order."""

    def note_chunk(values: Any, stamps: Any, header: Any, stream: int) -> tuple[Any, Any, Any]:
        chunks.append((stream, len(stamps)))
        return values, stamps, header

    try:
        data = path.read_bytes()
        if data.startswith(b"\x1f\x8b"):
            data = zlib.decompressobj(31).decompress(data)
    except (OSError, zlib.error) as error:
        raise UserError(f"Cannot read {path}: {error}. Use another copy.") from error
    if not _MAGIC.startswith(data[:4]):
        raise UserError(f"{path} is not an XDF file. Check its extension.")
    data, cut = sound_chunks(data)
    if len(data) <= len(_MAGIC):
        return [], True
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # Dejittering would hide dropouts.
            streams, _ = pyxdf.load_xdf(
                io.BytesIO(data), dejitter_timestamps=False, on_chunk=note_chunk
            )
        return [describe(stream) for stream in streams], cut
    except Exception as error:  # pyxdf passes on whatever its parsers raise
        raise UserError(f"{path} is damaged ({error!r:.100}). Use another copy.") from error


def _journal(
    stream: RecordedStream | None,
) -> tuple[tuple[tuple[int, Instruction], ...], list[JudgedCue]]:
    instructions, judged = [], []
    try:
        for entry in (json.loads(row[0]) for row in (stream.rows if stream else ())):
            if entry["kind"] == JUDGED:
                doubts = str(entry["source_doubt"]), str(entry["cue_doubt"])
                judged.append(JudgedCue(float(entry["time"]), *doubts))
            else:
                instructions.append((int(entry["sample"]), Instruction(**entry)))
    except (ValueError, KeyError, TypeError) as error:
        raise UserError("The session's journal is damaged. Use another copy.") from error
    return tuple(instructions), judged
