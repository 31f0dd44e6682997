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
from bci_stream.recordings.simulate import Participant
from bci_stream.sources.streams import CONSOLE_CUES, console_id

_CHUNK_S = 0.04
Session = Callable[[], str]


def follow_cues(
    participant: Participant, name: str, stop: threading.Event, session: Session | None = None
) -> None:
    """With `session`, which asks a service for its own, only that service's console is followed."""
    outlet, clock = eeg_outlet(name, participant.layout), liblsl().local_clock
    inlets: list[MarkerInlet] = []
    listener = threading.Thread(target=_listen, args=(inlets, stop, session))
    listener.start()
    rate_hz, origin, sent, intent = participant.layout.rate_hz, clock(), 0, None
    while not stop.wait(_CHUNK_S):
        for inlet in inlets:
            while inlet.arrivals:
                text = inlet.arrivals.popleft().marker.text
                intent = "right" if text == "grasp" else text
        due = int((clock() - origin) * rate_hz)
        push(outlet, participant.eeg(due - sent, intent), origin + np.arange(sent, due) / rate_hz)
        sent = due
    listener.join()


def _listen(inlets: list[MarkerInlet], stop: threading.Event, session: Session | None) -> None:
    """Keep to one console's stream while it is there. A new session brings a new stream."""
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
