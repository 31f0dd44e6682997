"""Tell EEG from markers among the streams of a lab or of an XDF file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.dsp.layout import Layout, assign_roles, is_generic
from bci_stream.dsp.markers import TriggerChannel
from bci_stream.events import Marker

CONSOLE_CUES = "bci-stream-cues"
_COMPANION = re.compile(r"(.+)[-_](markers|annotations)", re.IGNORECASE)
_MARKER_WORDS = re.compile(r"marker|annot|trig|stim|event", re.IGNORECASE)
_NOT_EEG = re.compile(
    r"audio|video|gaze|mocap|motion|accel|gyro|ppg|fft|e[cmo]g$|band|quality|metric", re.IGNORECASE
)
# The OpenBCI GUI types its spectrum as EEG, with a channel for each frequency bin.
_SPECTRUM_BINS = 125
_SLOWEST_EEG_HZ = 50


@dataclass(frozen=True, eq=False)
class Stream:
    """A stream's description. `kind` is its declared type, which is often wrong."""

    layout: Layout
    kind: str
    is_text: bool

    @property
    def name(self) -> str:
        return self.layout.name

    def __str__(self) -> str:
        rate = f"{self.layout.rate_hz:g} Hz" if self.layout.rate_hz else "irregular"
        return f"{self.name} ({len(self.layout.labels)} channels, {rate})"


S = TypeVar("S", bound=Stream)


def may_be_eeg(stream: Stream) -> bool:
    layout = stream.layout
    unnamed = all(map(is_generic, layout.labels))
    return not (
        stream.is_text
        or not layout.rate_hz
        or _MARKER_WORDS.search(stream.kind)
        or _NOT_EEG.search(stream.kind)
        or (unnamed and len(layout.labels) in (1, _SPECTRUM_BINS))
        or not assign_roles(layout, Settings()).eeg
    )


def eeg_candidates(streams: Sequence[S], name: str | None) -> list[S]:
    if name is not None:
        return [stream for stream in streams if stream.name == name and not stream.is_text]
    found = [stream for stream in streams if may_be_eeg(stream)]
    return [stream for stream in found if stream.layout.rate_hz >= _SLOWEST_EEG_HZ] or found


def marker_streams(streams: Sequence[S], eeg: Stream, name: str | None) -> list[S]:
    """The streams to take markers from. Only markers that name a class become cues."""
    if name is not None:
        return [stream for stream in streams if stream.name in (name, CONSOLE_CUES)]
    found = [s for s in streams if s is not eeg and _has_markers(s, eeg)]
    owners = [match[1] if (match := _COMPANION.fullmatch(s.name)) else None for s in found]
    if eeg.name in owners:
        pairs = zip(found, owners, strict=True)
        return [
            stream for stream, owner in pairs if owner == eeg.name or stream.name == CONSOLE_CUES
        ]
    others = {stream.name for stream in streams if may_be_eeg(stream)}
    return [stream for stream, owner in zip(found, owners, strict=True) if owner not in others]


def _has_markers(stream: Stream, eeg: Stream) -> bool:
    layout = stream.layout
    if stream.is_text or _MARKER_WORDS.search(stream.kind):
        return True
    if len(layout.labels) > 1 or _NOT_EEG.search(stream.kind):
        return not layout.rate_hz and _COMPANION.fullmatch(stream.name) is not None
    if not layout.rate_hz or _MARKER_WORDS.search(f"{stream.name} {layout.labels[0]}"):
        return True
    return layout.rate_hz == eeg.layout.rate_hz and is_generic(layout.labels[0])


class MarkerReader:
    """Turns a marker stream's samples into markers, whatever their form."""

    def __init__(self, stream: Stream, mask: int) -> None:
        labels = stream.layout.labels
        self._is_text = stream.is_text
        annotations = "annot" in f"{stream.name} {stream.kind}".lower()
        self._one_hot = labels if all(labels) and (len(labels) > 1 or annotations) else None
        self._levels = [TriggerChannel(mask) for _ in labels] if stream.layout.rate_hz else None
        self._was_on = np.zeros(len(labels), bool)

    def __call__(self, rows: Any, stamps: Array) -> list[Marker]:
        times = stamps.tolist()
        if self._is_text:
            texts = (",".join(map(_text, row)) for row in rows)
            return [
                Marker(t, text) for t, text in zip(times, texts, strict=True) if text.strip(",")
            ]
        if self._one_hot:
            on = np.asarray(rows) != 0
            if self._levels and len(on):  # a regular stream holds a label for as long as it lasts
                on, self._was_on = on & ~np.vstack([self._was_on, on[:-1]]), on[-1]
            return [Marker(times[i], self._one_hot[c]) for i, c in np.argwhere(on).tolist()]
        if self._levels:
            columns = zip(self._levels, np.asarray(rows).T, strict=True)
            return sorted(marker for read, column in columns for marker in read(column, stamps))
        texts = (",".join(map(_number, row)) for row in np.asarray(rows))
        return [Marker(time, text) for time, text in zip(times, texts, strict=True)]


def _text(value: bytes | str) -> str:
    if isinstance(value, str):
        return value
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("cp1252", errors="replace")


def _number(value: Any) -> str:
    return str(int(value)) if float(value).is_integer() else str(value)
