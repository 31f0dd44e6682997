"""A simulated participant on a live stream, who does what the console's cues say."""

import threading
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from bci_stream.errors import UserError
from bci_stream.lsl.discovery import Scanner
from bci_stream.lsl.inlets import MarkerInlet
from bci_stream.lsl.network import liblsl
from bci_stream.lsl.outlets import eeg_outlet, push
from bci_stream.recordings.simulate import CORTEX, Participant
from bci_stream.sources.streams import CONSOLE_CUES, console_id

_CHUNK_S = 0.04
Session = Callable[[], str]
# Called with the cue, and with what was imagined instead.
OnLapse = Callable[[str, str | None], None]


class CueFollower:
    """Turns cues into what a simulated participant imagines."""

    def __init__(self, participant: Participant) -> None:
        self.participant = participant
        self._grasps_with = "right"
        self._on_lapse: OnLapse | None = None

    def swap(self, participant: Participant, on_lapse: OnLapse) -> None:
        """Go on with another participant, of the same montage. Any thread may call this."""
        self.participant, self._on_lapse = participant, on_lapse

    def grasp_with(self, limb: str) -> None:
        self._grasps_with = limb

    def intent(self, marker: str) -> str | None:
        limb = self._grasps_with if marker == "grasp" else marker
        if limb not in CORTEX:
            return None
        if (imagined := self.participant.attempt(limb)) != limb and self._on_lapse:
            self._on_lapse(marker, imagined)
        return imagined


def follow_cues(
    participant: Participant | CueFollower,
    name: str,
    stop: threading.Event,
    session: Session | None = None,
) -> None:
    """Stream simulated EEG that follows a console's cues, until `stop` is set.

    `session` returns a service's session id. If given, only that service's console is followed.
    """
    follower = participant if isinstance(participant, CueFollower) else CueFollower(participant)
    layout = follower.participant.layout
    outlet, clock = eeg_outlet(name, layout), liblsl().local_clock
    inlets: list[MarkerInlet] = []
    listener = threading.Thread(target=_listen, args=(inlets, stop, session))
    listener.start()
    origin, sent, intent = clock(), 0, None
    while not stop.wait(_CHUNK_S):
        for inlet in inlets:
            while inlet.arrivals:
                intent = follower.intent(inlet.arrivals.popleft().marker.text)
        due = int((clock() - origin) * layout.rate_hz)
        stamps = origin + np.arange(sent, due) / layout.rate_hz
        push(outlet, follower.participant.eeg(due - sent, intent), stamps)
        sent = due
    listener.join()


def _listen(inlets: list[MarkerInlet], stop: threading.Event, session: Session | None) -> None:
    """Follow one console's cue stream until it goes, then find the next: each session has one."""
    scanner = Scanner()
    while not stop.wait(0.2):
        streams = [s for s in scanner.look() if s.name == CONSOLE_CUES]
        if inlets and not inlets[0].lost and inlets[0].stream.uid in {s.uid for s in streams}:
            continue
        with suppress(ConnectionError, UserError):
            if session:
                own = console_id(session())
                streams = [s for s in streams if s.info.source_id() == own]
            if streams:
                successor = MarkerInlet(streams[0], lambda: None, mask=0xFFFF)
                successor.start()
                _close(inlets)
                inlets[:] = [successor]
    _close(inlets)


def _close(inlets: list[MarkerInlet]) -> None:
    for inlet in inlets:
        inlet.close()
        inlet.join()
