"""The thread that looks for streams and opens their inlets, so that decoding never waits for it."""

import math
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from bci_stream.config import Settings
from bci_stream.engine.model import Model
from bci_stream.errors import listing
from bci_stream.lsl.discovery import Choice, LiveStream, Scanner, fitting_stream, opened_at
from bci_stream.lsl.inlets import EegInlet, MarkerInlet
from bci_stream.lsl.network import liblsl
from bci_stream.sources.streams import available_to, eeg_candidates, marker_streams

# Scans of the network begin this often, so that a stream is found within a second of its start.
_PERIOD_S = 0.6
# While there is no marker stream, scans run back to back for this long after a stream came or went.
_EAGER_S = 5.0
# A stream that is silent for this long gets a fresh inlet, in case the connection is what died.
_REOPEN_S = 10.0


class _Appearance(NamedTuple):
    """The times between which a stream must have appeared."""

    earliest: float
    latest: float


class Finder:
    """The processing thread says what to look for, and reads what was found."""

    def __init__(
        self, settings: Settings, session: str, wake: Callable[[], None], stop: threading.Event
    ) -> None:
        self.settings = settings
        self.model: Model | None = None
        self.streams: list[LiveStream] = []
        self.choice = Choice(None)
        self.eeg: EegInlet | None = None
        self.markers: tuple[MarkerInlet, ...] = ()
        self.passed_over: list[str] = []
        """Marker streams that have sent something, but are no longer listened to."""
        self._spoken: set[str] = set()
        self._session = session
        self._wake = wake
        self._stop = stop
        self._scanner = Scanner()
        self._now = liblsl().local_clock
        self._wanted = threading.Event()
        self._wanted.set()
        self._since = self._now()
        self._looked_at: float = self._since
        self._markers_lost_at = -math.inf
        self._unreadable: dict[str, str] = {}
        self._appeared: dict[str, _Appearance] = {}
        self._bystanders: set[str] = set()

    @property
    def available(self) -> list[LiveStream]:
        """The `streams` that this rig may take."""
        return available_to(self.settings.rig, self.streams)

    def look_for(self, model: Model | None, settings: Settings) -> None:
        """Look for streams that fit this model. A stream that was chosen by name stays chosen."""
        self.model = model
        self.settings = settings.model_copy(update={"stream": self.settings.stream})

    def choose(self, stream: str | None) -> None:
        self.settings = self.settings.model_copy(update={"stream": stream})

    def want(self, wanted: bool) -> None:
        """Say whether another EEG stream is needed."""
        if wanted != self._wanted.is_set():
            self._since = self._now()
            if wanted:
                self._wanted.set()
            else:
                self._wanted.clear()

    def start_over(self) -> None:
        """Forget the last amplifier, so that even a stream that ran beside it may be taken."""
        self.eeg = None
        self.choice = Choice(None)
        self._bystanders, self._spoken = set(), set()

    def run(self) -> None:
        while not self._stop.is_set():
            self.turn()
            self._wanted.wait(max(0.0, self.next_look_at - self._now()))

    @property
    def next_look_at(self) -> float:
        """When to look again, if no EEG is wanted before."""
        awaited_since = max(self._since, self._markers_lost_at)
        no_markers = all(inlet.lost for inlet in self.markers)
        eager = no_markers and self._now() - awaited_since < _EAGER_S
        return self._looked_at + (0.0 if eager else _PERIOD_S)

    def turn(self) -> None:
        self._look()
        if self._wanted.is_set():
            self._find_eeg()
        if eeg := self.eeg:
            self._find_markers(eeg.stream)
            eeg_offset_s = eeg.measure_clock()
            for inlet in self.markers:
                inlet.relate_clock(eeg, eeg_offset_s)

    def close(self) -> None:
        """Close every inlet, and wait for their threads to leave liblsl."""
        inlets = [*self.markers, *filter(None, [self.eeg])]
        for inlet in inlets:
            inlet.close()
        for inlet in inlets:
            inlet.join()

    def _look(self) -> None:
        previous = self._looked_at
        self._looked_at = self._now()
        streams = self._scanner.look()
        for stream in streams:
            self._appeared.setdefault(stream.uid, _Appearance(previous, self._now()))
        self.streams = streams

    def _find_eeg(self) -> None:
        ours, settings = self.eeg, self.settings
        if ours and ours.unreadable:
            self._unreadable[ours.stream.uid] = ours.unreadable
        candidates = eeg_candidates(self.available, settings.stream)
        unreadable = [self._unreadable[s.uid] for s in candidates if s.uid in self._unreadable]
        candidates = [s for s in candidates if s.uid not in self._unreadable]
        if ours and ours.has_delivered:
            self._bystanders |= {s.uid for s in candidates if self._ran_beside(s, ours)}
        beside = [s for s in candidates if s.uid in self._bystanders]
        streams = [s for s in candidates if s not in beside]
        silent = ours.stream.uid if ours and not ours.lost else None
        choice = fitting_stream([s for s in streams if s.uid != silent], settings, self.model)
        if not choice.stream and silent and self._now() - self._since > _REOPEN_S:
            choice = fitting_stream(streams, settings, self.model)
        if choice == Choice(None) and beside:
            problem = f"Not taken, as they ran beside it: {listing(beside)}."
            choice = Choice(None, f"{problem} Choose one in the console, or restart with --stream.")
        if choice == Choice(None) and unreadable:
            choice = Choice(None, f"{unreadable[0]}.")
        self.choice = choice
        if choice.stream:
            # Markers first: a source may start as soon as its EEG has a consumer.
            self._find_markers(choice.stream)
            with suppress(ConnectionError):
                if self._wanted.is_set():
                    inlet = EegInlet(choice.stream, self._wake)
                    inlet.start()
                    self.eeg = inlet
                    self._since = self._now()
        self._wake()

    def _ran_beside(self, stream: LiveStream, ours: EegInlet) -> bool:
        """Whether `stream` ran at the same time as ours.

        If so, it is another rig's, whatever its name, and not our amplifier after a restart.
        """
        if stream.uid == ours.stream.uid or stream.uid in self._bystanders:
            return False
        earliest, latest = self._appeared[stream.uid]
        if earliest < ours.last_arrival < latest:
            opened = opened_at(stream)
            if opened is not None:
                earliest = opened
                self._appeared[stream.uid] = _Appearance(opened, opened)
        return earliest < ours.last_arrival

    def _find_markers(self, eeg: LiveStream) -> None:
        others = [
            s for s in self.available if s.uid != eeg.uid and s.name != self.settings.lsl_outlet
        ]
        self._spoken |= {inlet.stream.name for inlet in self.markers if inlet.has_spoken}
        fitting = marker_streams(
            others, eeg, self.settings.markers, self._session, lambda s: s.name in self._spoken
        )
        wanted = {stream.uid: stream for stream in fitting}
        unwanted = {s.uid for s in others} - wanted.keys()
        self.passed_over = sorted({s.name for s in others if s.uid in unwanted} & self._spoken)
        kept = []
        for inlet in self.markers:
            # Keep an unreadable inlet while its stream exists, to report it and not reopen it.
            held = inlet.arrivals or (inlet.unreadable and inlet.stream.uid in wanted)
            if inlet.stream.uid in unwanted or (inlet.lost and not held):
                self._markers_lost_at = self._now()
                inlet.close()
            else:
                kept.append(inlet)
                wanted.pop(inlet.stream.uid, None)
        mask, field = self.settings.trigger_mask, self.settings.marker_field
        for stream in wanted.values():
            with suppress(ConnectionError):
                inlet = MarkerInlet(stream, self._wake, mask, field)
                if stream.host == eeg.host:
                    inlet.assume_same_clock()
                inlet.start()
                kept.append(inlet)
        self.markers = tuple(kept)
