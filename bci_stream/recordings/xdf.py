"""XDF, as LabRecorder and the service write it: several streams, clock resets, or cut short."""

import io
import json
import logging
import warnings
import zlib
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from bci_stream import limits
from bci_stream.config import Settings
from bci_stream.dsp.timing import in_seconds
from bci_stream.errors import UserError, listing
from bci_stream.events import Instruction, Marker
from bci_stream.recordings.clock_steps import Doubts, find_steps, stream_doubts, written_around
from bci_stream.recordings.recording import JOURNAL, NoEegError, Recording
from bci_stream.recordings.xdf_chunks import sound_chunks
from bci_stream.sources.layout import Layout
from bci_stream.sources.streams import MarkerReader, Stream, eeg_candidates, marker_streams

_MAGIC = b"XDF:"
# pyxdf logs what the notes of a recording say better.
logging.getLogger("pyxdf").setLevel(logging.CRITICAL)


def read_xdf(path: Path, settings: Settings) -> Recording:
    chunks: list[tuple[int, int]] = []
    loaded, cut = _load(path, chunks)
    found = {_describe(raw): raw for raw in loaded if len(raw["time_stamps"])}
    journal = next((found.pop(s) for s in list(found) if s.name == JOURNAL), None)
    streams = list(found)
    # In a session's own file, the names that chose the live streams have done their work.
    own = any(_value(raw["info"], "name") == JOURNAL for raw in loaded)
    candidates = [s for s in streams if not s.is_text] if own else []
    candidates = candidates or eeg_candidates(streams, settings.stream)
    if len(candidates) > 1:
        raise UserError(
            f"{path} has several EEG streams: {listing(candidates)}. Choose one with --stream."
        )
    if not candidates:
        wanted = f"stream named {settings.stream!r}" if settings.stream else "EEG"
        state = "is cut short and has" if cut else "has"
        raise NoEegError(
            f"{path} {state} no {wanted}. Its streams with samples are: {listing(streams)}. "
            "Use another file, or name a stream with --stream."
        )
    (eeg,) = candidates
    sources = marker_streams(streams, eeg, None if own else settings.markers)
    if settings.markers and not sources and not own:
        raise UserError(
            f"{path} has no stream named {settings.markers!r}. Give --markers one of: "
            f"{listing(stream.name for stream in streams)}."
        )
    stamps = in_seconds(found[eeg]["time_stamps"])
    samples = np.asarray(found[eeg]["time_series"])
    rate_hz = settings.rate_hz or eeg.layout.rate_hz
    timed = 0 < rate_hz <= limits.RATE_HZ and np.isfinite(stamps).all()  # or it is refused later
    # A session's markers were checked as they came, at whatever speed it was played.
    by_order = not own or bool(timed and find_steps(stamps, rate_hz))
    markers: list[Marker] = []
    doubts: Doubts = {}
    notes = []
    for source in sources:
        read = MarkerReader(source, settings.trigger_mask)
        theirs = read(found[source]["time_series"], in_seconds(found[source]["time_stamps"]))
        markers += theirs
        written = written_around(chunks, *(found[s]["info"]["stream_id"] for s in (eeg, source)))
        if theirs and timed:
            known = by_order and len(written) == len(theirs)
            doubts |= stream_doubts(theirs, written if known else None, samples, stamps, rate_hz)
        if theirs and not any(stamps.min() - 10 <= m.time <= stamps.max() + 10 for m in theirs):
            notes.append(
                f"the markers of {source.name} start {theirs[0].time - stamps[0]:+.0f} s from the "
                "EEG and all lie outside it: they are on another clock and cannot be used"
            )
    layout = replace(eeg.layout, name=path.name)
    for doubt, count in Counter(provenance.doubt for provenance in doubts.values()).items():
        notes.append(f"{count} markers cannot command: {doubt}")
    steps = _journal(journal)
    return Recording(layout, samples, stamps, tuple(markers), tuple(notes), cut, steps, doubts)


def _load(path: Path, chunks: list[tuple[int, int]]) -> tuple[list[dict[str, Any]], bool]:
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
        for stream in streams:
            _describe(stream)
    except Exception as error:  # pyxdf passes on whatever its parsers raise
        raise UserError(f"{path} is damaged ({error!r:.100}). Use another copy.") from error
    return streams, cut


def _describe(raw: dict[str, Any]) -> Stream:
    info = raw["info"]
    count = int(_value(info, "channel_count"))
    channels = (_first(_first(info, "desc"), "channels") or {}).get("channel", [])
    if len(channels) != count:
        channels = [None] * min(count, 100_000)
    labels, types, units = (
        tuple(_value(channel, key) for channel in channels) for key in ("label", "type", "unit")
    )
    layout = Layout(
        _value(info, "name"), float(_value(info, "nominal_srate")), labels, types, units
    )
    is_text = _value(info, "channel_format") == "string"
    return Stream(layout, _value(info, "type"), is_text, _value(info, "source_id"))


def _first(node: Any, key: str) -> Any:
    return (node.get(key) or [None])[0] if isinstance(node, dict) else None


def _value(node: Any, key: str) -> str:
    return value if isinstance(value := _first(node, key), str) else ""


def _journal(raw: dict[str, Any] | None) -> tuple[tuple[int, Instruction], ...]:
    try:
        entries = [json.loads(row[0]) for row in raw["time_series"]] if raw else []
        return tuple((int(entry["sample"]), Instruction(**entry)) for entry in entries)
    except (ValueError, KeyError, TypeError) as error:
        raise UserError("The session's journal is damaged. Use another copy.") from error
