"""A simulated participant on a live stream, who does what the console's cues say."""

import threading
from contextlib import suppress

import numpy as np

from bci_stream.dsp.streams import CONSOLE_CUES
from bci_stream.lsl.discovery import Scanner
from bci_stream.lsl.inlets import MarkerInlet
from bci_stream.lsl.network import liblsl
from bci_stream.lsl.outlets import eeg_outlet, push
from bci_stream.recordings.simulate import Participant

_CHUNK_S = 0.04


def follow_cues(participant: Participant, name: str, stop: threading.Event) -> None:
    outlet, clock = eeg_outlet(name, participant.layout), liblsl().local_clock
    inlets: list[MarkerInlet] = []
    listener = threading.Thread(target=_listen, args=(inlets, stop))
    listener.start()
    rate_hz, origin, sent, intent = participant.layout.rate_hz, clock(), 0, None
    while not stop.wait(_CHUNK_S):
        for inlet in inlets:
            while inlet.arrivals:
                text = inlet.arrivals.popleft()[0].text
                intent = "right" if text == "grasp" else text
        due = int((clock() - origin) * rate_hz)
        push(outlet, participant.eeg(due - sent, intent), origin + np.arange(sent, due) / rate_hz)
        sent = due
    listener.join()


def _listen(inlets: list[MarkerInlet], stop: threading.Event) -> None:
    scanner = Scanner()
    while not stop.wait(0.2):
        if not inlets or inlets[0].lost:
            for stream in (s for s in scanner.look() if s.name == CONSOLE_CUES):
                with suppress(ConnectionError):
                    inlets[:] = [MarkerInlet(stream, lambda: None, mask=0xFFFF)]
                    inlets[0].start()
    for inlet in inlets:
        inlet.close()
        inlet.join()
