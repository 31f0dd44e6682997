"""Tell EEG from markers among the streams of a lab or of an XDF file."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

from bci_stream.config import Settings
from bci_stream.sources.layout import Layout, assign_roles, is_generic

CONSOLE_CUES = "bci-stream-cues"
_BRIDGED = "bci-stream-rig/"
_COMPANION = re.compile(r"(.+)[-_](markers|annotations)", re.IGNORECASE)
_MARKER_WORDS = re.compile(r"marker|annot|trig|stim|event", re.IGNORECASE)
_MARKER_AFFIX = re.compile(r"(marker|annotation|trigger|stimul(us|i)|event|cue)s?(stream)?|[\W_]")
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
    source_id: str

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
        or not layout.labels
        or not layout.rate_hz
        or _MARKER_WORDS.search(stream.kind)
        or _NOT_EEG.search(stream.kind)
        or (unnamed and len(layout.labels) in (1, _SPECTRUM_BINS))
        or not _has_eeg_channels(layout)
    )


@lru_cache(maxsize=64)  # the service asks about the same streams after every look
def _has_eeg_channels(layout: Layout) -> bool:
    return bool(assign_roles(layout, Settings()).eeg)


def eeg_candidates(streams: Sequence[S], name: str | None) -> list[S]:
    if name is not None:
        return [stream for stream in streams if stream.name == name and not stream.is_text]
    found = [stream for stream in streams if may_be_eeg(stream)]
    return [stream for stream in found if stream.layout.rate_hz >= _SLOWEST_EEG_HZ] or found


def console_id(session: str) -> str:
    """The `source_id` of the cues of the console that watches this session."""
    return f"{CONSOLE_CUES}/{session}"


def is_console(stream: Stream) -> bool:
    return stream.source_id.startswith(console_id(""))


def bridged_id(rig: str | None, name: str) -> str:
    """The `source_id` of a bridge's stream. It names the rig, as two rigs' boards share a name."""
    return f"{_BRIDGED}{rig}/{name}" if rig else name


def bridging_rig(stream: Stream) -> str | None:
    """The rig whose own bridge makes this stream, if any does."""
    return stream.source_id.split("/")[1] if stream.source_id.startswith(_BRIDGED) else None


def available_to(rig: str | None, streams: Sequence[S]) -> list[S]:
    """A rig never takes the streams of another rig's bridge."""
    return [stream for stream in streams if rig is None or bridging_rig(stream) in (None, rig)]


def named_after(markers: str, amplifier: str) -> bool:
    """Whether a marker stream's name says that it is this amplifier's.

    >>> named_after("actiCHampMarkers-1", "actiCHamp-1"), named_after("rig 2 cues", "rig 1")
    (True, False)
    """
    stem, other = (_MARKER_AFFIX.sub("", name.casefold()) for name in (markers, amplifier))
    return stem == other != ""


def marker_streams(
    streams: Sequence[S],
    eeg: Stream,
    name: str | None,
    session: str | None = None,
    has_spoken: Callable[[S], bool] = lambda stream: True,
) -> list[S]:
    """The streams to take markers from. Only markers that name a class become cues.

    With a service's `session`, the only console among them is its own. An amplifier's companion,
    such as `NAME-markers`, shuts out the other streams once it has sent something.
    """
    consoles = [s for s in streams if is_console(s)]
    rest = [s for s in streams if s is not eeg and s not in consoles and s.layout.labels]
    if session is not None:
        consoles = [s for s in consoles if s.source_id == console_id(session)]
    if name is not None:
        return [stream for stream in rest if stream.name == name] + consoles
    found = [stream for stream in rest if _has_markers(stream, eeg)]
    neighbours = [stream.name for stream in rest if may_be_eeg(stream)]
    companions = [stream for stream in found if _is_companion(stream, eeg)]
    # If another amplifier has the same name, the companion streams may belong to that one.
    if any(map(has_spoken, companions)) and eeg.name not in neighbours:
        return companions + consoles
    return [stream for stream in found if not _is_neighbours(stream, eeg, neighbours)] + consoles


def _is_companion(stream: Stream, eeg: Stream) -> bool:
    match = _COMPANION.fullmatch(stream.name)
    return match is not None and match[1] == eeg.name


def _is_neighbours(stream: Stream, eeg: Stream, neighbours: Sequence[str]) -> bool:
    theirs = any(named_after(stream.name, neighbour) for neighbour in neighbours)
    return theirs and not named_after(stream.name, eeg.name)


def _has_markers(stream: Stream, eeg: Stream) -> bool:
    layout = stream.layout
    if stream.is_text or _MARKER_WORDS.search(stream.kind):
        return True
    if len(layout.labels) > 1 or _NOT_EEG.search(stream.kind):
        return not layout.rate_hz and _COMPANION.fullmatch(stream.name) is not None
    if not layout.rate_hz or _MARKER_WORDS.search(f"{stream.name} {layout.labels[0]}"):
        return True
    return layout.rate_hz == eeg.layout.rate_hz and is_generic(layout.labels[0])
