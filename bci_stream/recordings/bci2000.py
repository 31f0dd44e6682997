"""BCI2000's .dat files. MNE's reader drops their gains, names and all states but one."""

import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.errors import UserError, listing
from bci_stream.events import Marker
from bci_stream.recordings.breaks import splices_at
from bci_stream.recordings.recording import Recording
from bci_stream.sources.layout import Layout
from bci_stream.sources.units import declared_scale

_SAMPLE_TYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
# The states that hold the cue, in a cursor task and in a stimulus presentation.
_CUE_STATES = ("TargetCode", "StimulusCode")
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)(.*)", re.IGNORECASE)
_LATEST_BLOCK_MS = 250
_HERTZ_PER = {"": 1.0, "hz": 1.0, "khz": 1e3}


@dataclass(frozen=True)
class _Header:
    """`states` gives each state's bits within a frame's state vector."""

    size: int
    channels: int
    frame: np.dtype[np.void]
    states: dict[str, range]
    parameters: dict[str, list[str]]


def is_bci2000(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(10).startswith((b"BCI2000V", b"HeaderLen"))
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}. Check the file.") from error


def read_bci2000(path: Path, settings: Settings) -> Recording:
    try:
        header = _read_header(path)
        rate_hz = settings.rate_hz or _hertz(header.parameters["SamplingRate"][0])
        gains_uv = [_microvolts(gain) for gain in _per_channel(header, "SourceChGain")]
        offsets = [float(offset) for offset in _per_channel(header, "SourceChOffset")]
        names = _entries(header, "ChannelNames")
    except (LookupError, ValueError, TypeError) as error:
        raise UserError(
            f"{path} has a damaged BCI2000 header, at {error!s:.80}. Use another copy."
        ) from error
    count, spare_bytes = divmod(path.stat().st_size - header.size, header.frame.itemsize)
    frames = np.fromfile(path, header.frame, count, offset=header.size)
    samples = frames["signal"].astype(np.float64)
    samples -= offsets or 0.0
    samples *= gains_uv or 1.0
    labels = (*names, *[""] * header.channels)[: header.channels]
    types = ("EEG",) * header.channels
    units = ("microvolts" if gains_uv else "",) * header.channels
    stamps = np.arange(count) / rate_hz

    state, note = _cue_state(header, frames["states"], labels, settings.trigger)
    markers: tuple[Marker, ...] = ()
    if state:
        codes = _state_values(frames["states"], header.states[state])
        if settings.trigger:  # as a channel, where the setting will look for it
            samples = np.column_stack([samples, codes])
            labels, types, units = (*labels, state), (*types, "stim"), (*units, "")
        else:
            onsets = np.flatnonzero((codes[1:] != codes[:-1]) & (codes[1:] != 0)) + 1
            markers = tuple(Marker(float(stamps[i]), str(codes[i])) for i in onsets)
    layout = Layout(path.name, rate_hz, labels, types, units)
    spans = splices_at(stamps[_resumed(header, frames["states"])])
    return Recording(layout, samples, stamps, markers, (note,), bool(spare_bytes), bad_spans=spans)


def _resumed(header: _Header, state_vectors: Array) -> Array:
    """The samples before which blocks are missing. `SourceTime` stamps each in 16-bit ms."""
    if "SourceTime" not in header.states:
        return np.empty(0, int)
    steps_ms = np.diff(_state_values(state_vectors, header.states["SourceTime"])) % 2**16
    usual_ms = np.median(steps_ms[steps_ms > 0]) if steps_ms.any() else 0
    return np.flatnonzero(steps_ms > 2 * usual_ms + _LATEST_BLOCK_MS) + 1


def _read_header(path: Path) -> _Header:
    with path.open("rb") as file:
        first = dict(re.findall(r"(\w+)=\s*(\S+)", file.readline(1000).decode("latin-1")))
        size, channels = int(first["HeaderLen"]), int(first["SourceCh"])
        if not file.tell() <= size <= path.stat().st_size or channels < 1:
            raise ValueError("its length")
        lines = file.read(size - file.tell()).splitlines()
    state_bytes = int(first.get("StatevectorLen") or first["StateVectorLength"])
    sample_type = _SAMPLE_TYPES[first.get("DataFormat", "int16")]
    frame = np.dtype([("signal", sample_type, (channels,)), ("states", "u1", (state_bytes,))])
    states, parameters = {}, {}
    section = ""
    for line in (line.decode("latin-1").strip() for line in lines):
        if line.startswith("["):
            section = line
        elif "State" in section and line:
            name, length, _, byte, bit = line.split()[:5]
            start = 8 * int(byte) + int(bit)
            if not 0 <= start <= 8 * state_bytes - int(length):
                raise ValueError(f"the state {name}")
            states[name] = range(start, start + int(length))
        elif "=" in line:
            definition, _, values = line.partition("=")
            parameters[definition.split()[-1]] = values.partition(" //")[0].split()
    return _Header(size, channels, frame, states, parameters)


def _entries(header: _Header, name: str) -> list[str]:
    """A list parameter's values. In the header they follow a count, or their labels in braces."""
    text = " ".join(header.parameters.get(name) or ["0"])
    if labelled := re.fullmatch(r"[{\[](.*?)[}\]](.*)", text):
        count, values = len(labelled[1].split()), labelled[2].split()
    else:
        length, *values = text.split()
        count = int(length)
    return ["" if value == "%" else unquote(value, "latin-1") for value in values[:count]]


def _per_channel(header: _Header, name: str) -> list[str]:
    """A value for each channel, or none where the file leaves them to the amplifier."""
    values = _entries(header, name)
    if not values or values[0] == "auto":
        return []
    if len(values) < header.channels:
        raise ValueError(name)
    return values[: header.channels]


def _quantity(text: str) -> tuple[float, str]:
    if not (match := _QUANTITY.fullmatch(text)):
        raise ValueError(repr(text))
    return float(match[1]), match[2].strip().lower()


def _hertz(text: str) -> float:
    number, unit = _quantity(text)
    if number <= 0:
        raise ValueError("SamplingRate")
    return number * _HERTZ_PER[unit]


def _microvolts(text: str) -> float:
    """A gain, which is in microvolts unless it says otherwise.

    >>> _microvolts("0.1"), _microvolts("0.1muV"), _microvolts("2mV")
    (0.1, 0.1, 2000.0)
    """
    number, unit = _quantity(text)
    scale = declared_scale(unit.replace("mu", "u") or "uv")
    if scale is None:
        raise ValueError(repr(text))
    return number * scale


def _state_values(state_vectors: Array, bits: range) -> Array:
    values = np.zeros(len(state_vectors), np.int64)
    for place, bit in enumerate(bits[:63]):
        values |= ((state_vectors[:, bit // 8] >> bit % 8) & 1).astype(np.int64) << place
    return values


def _cue_state(
    header: _Header, state_vectors: Array, labels: tuple[str, ...], wanted: str | None
) -> tuple[str | None, str]:
    """The state that gives the markers, and a note that says so."""
    if wanted:
        for name in header.states:
            if name.lower() == wanted.lower():
                return name, f"markers are from the state {name}"
        if wanted.lower() in map(str.lower, labels) or wanted.lstrip("#").isdecimal():
            return None, f"markers are from the channel {wanted}, not from a state"
        raise UserError(
            f"The BCI2000 file has no state {wanted!r}. "
            f"Give --trigger one of: {listing(header.states, 32)}."
        )
    changing = [
        name
        for name, bits in header.states.items()
        if np.diff(_state_values(state_vectors, bits)).any()
    ]
    state = next((name for name in _CUE_STATES if name in changing), None)
    note = f"markers are from the state {state}" if state else "no state is known to hold cues"
    if others := [name for name in changing if name != state]:
        note += f"; --trigger takes another: {listing(others)}"
    return state, note
