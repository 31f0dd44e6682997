"""Which marker streams surely belong to the amplifier that was armed.

A *rival* is a stream that suggests another rig: a second amplifier or marker stream. A marker
stream is in doubt if a rival was present at the arming, or when the stream appeared if that was
later. A rival that appears after that casts no doubt on it, but is itself in doubt.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from bci_stream.dsp.repeats import ECHO_S
from bci_stream.lsl.discovery import LiveStream
from bci_stream.sources.streams import bridging_rig, eeg_candidates, is_console, named_after

# Streams that are found this close together were started together.
_TOGETHER_S = 1.0
_CUES_KEPT = 20


def has_restarted(before: LiveStream, after: LiveStream, visible: Sequence[LiveStream]) -> bool:
    """Whether `after`, which never ran beside `before`, is that same amplifier."""
    if after.uid == before.uid:
        return True
    gone = all(stream.uid != before.uid for stream in visible)
    return gone and (after.name, after.host) == (before.name, before.host)


class _HeardCue(NamedTuple):
    time: float
    label: int


@dataclass
class _Sighting:
    """One stream's life as the service saw it. `cues` holds its most recent cues."""

    name: str
    first: float
    last: float
    is_amplifier: bool = False
    gives_markers: bool = False
    is_console: bool = False
    is_own_bridge: bool = False
    cues: deque[_HeardCue] = field(default_factory=lambda: deque(maxlen=_CUES_KEPT))


class Ownership:
    def __init__(self, rig: str | None) -> None:
        self._rig = rig
        self._sightings: dict[str, _Sighting] = {}
        self._looked_at = -math.inf
        self._armed_at = math.inf
        self._amplifier = ""
        # Our amplifier's uid, and those that it had before each restart.
        self._lineage: set[str] = set()

    def see(self, streams: Sequence[LiveStream], now: float) -> None:
        """Take the result of one look at the network."""
        self._looked_at = now
        amplifiers = eeg_candidates(streams, None)
        for stream in streams:
            sighting = self._sightings.setdefault(stream.uid, _Sighting(stream.name, now, now))
            sighting.last = now
            sighting.is_amplifier = stream in amplifiers
            sighting.is_console = is_console(stream)
            sighting.is_own_bridge = self._rig is not None and bridging_rig(stream) == self._rig

    def listen_to(self, uids: Sequence[str]) -> None:
        """Name the streams that markers are taken from."""
        for uid in uids:
            if sighting := self._sightings.get(uid):
                sighting.gives_markers = True

    def connect(self, amplifier: LiveStream, restarted: bool, now: float) -> None:
        """Note the connected amplifier. `restarted` says that it is the previous one, restarted."""
        if not restarted:
            self._amplifier = amplifier.name
            self._lineage = set()
            self.arm(now)
        self._lineage.add(amplifier.uid)

    def arm(self, now: float) -> None:
        """The operator vouches for the streams that are there, and the others are forgotten."""
        self._armed_at = now
        self._sightings = {u: s for u, s in self._sightings.items() if s.last == self._looked_at}
        for sighting in self._sightings.values():
            sighting.cues.clear()

    def disarm(self) -> None:
        """Until the next arming, streams are judged by what is around them now."""
        self._armed_at = math.inf

    def cue(self, uid: str, time: float, label: int) -> None:
        if sighting := self._sightings.get(uid):
            sighting.cues.append(_HeardCue(time, label))

    def doubt(self, uid: str, chosen: bool) -> str | None:
        """Why this stream may be another rig's: "" if not, and None if it was never seen.

        `chosen` says that the user named it.
        """
        if (markers := self._sightings.get(uid)) is None:
            return None
        if markers.is_own_bridge or markers.is_console:  # no other rig's console is listened to
            return ""
        for rival in self._around(markers):
            if words := self._objection(markers, rival, chosen):
                return f"the markers of {markers.name} may be another rig's: {words}"
        return ""

    def _around(self, markers: _Sighting) -> Iterator[_Sighting]:
        joined_at = max(markers.first + _TOGETHER_S, self._armed_at)
        for uid, other in self._sightings.items():
            if other is markers or other.is_console or uid in self._lineage:
                continue
            stayed = other.last >= markers.last or other.last > joined_at
            if other.first <= joined_at and stayed:
                yield other

    def _objection(self, markers: _Sighting, rival: _Sighting, chosen: bool) -> str | None:
        if rival.gives_markers and rival.name == markers.name:
            return "two streams have that name. Rename or close one, and arm again"
        if chosen:
            return None
        ours_by_name = named_after(markers.name, self._amplifier)
        if rival.is_amplifier and (not ours_by_name or rival.name == self._amplifier):
            return f"the amplifier {rival.name} runs beside ours. Name ours with --markers"
        if not rival.gives_markers:
            return None
        if markers.first > max(self._armed_at, rival.first + _TOGETHER_S):
            return f"it appeared beside {rival.name} after arming. Arm again if it is ours"
        if not ours_by_name and not all(_echoes(cue, markers) for cue in rival.cues):
            return f"{rival.name} gives other cues. Name ours with --markers"
        return None


def _echoes(cue: _HeardCue, markers: _Sighting) -> bool:
    if len(markers.cues) == _CUES_KEPT and cue.time < markers.cues[0].time:
        return True  # too old to compare
    return any(cue.label == own.label and abs(cue.time - own.time) < ECHO_S for own in markers.cues)
