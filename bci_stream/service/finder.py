"""The thread that looks for streams and opens their inlets, so that decoding never waits for it."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress

from bci_stream.config import Settings
from bci_stream.dsp.streams import eeg_candidates, marker_streams
from bci_stream.errors import listing
from bci_stream.lsl.discovery import Choice, LiveStream, Scanner, fitting_stream
from bci_stream.lsl.inlets import EegInlet, MarkerInlet
from bci_stream.model import Model

# While EEG flows, new marker streams are looked for this often; but at once for a while at first.
_REST_S = 2.0
_EAGER_S = 5.0
# A stream that is silent for this long gets a fresh inlet, in case the connection is what died.
_REOPEN_S = 10.0
# Clocks that measure closer than this are one clock.
_SAME_CLOCK_S = 1e-3


class Finder:
    """The processing thread sets `settings` and `model`, calls `want`, and reads the rest."""

    def __init__(self, settings: Settings, wake: Callable[[], None], stop: threading.Event) -> None:
        self.settings = settings
        self.model: Model | None = None
        self.streams: list[LiveStream] = []
        self.choice = Choice(None)
        self.eeg: EegInlet | None = None
        self.markers: tuple[MarkerInlet, ...] = ()
        self._wake, self._stop = wake, stop
        self._wanted = threading.Event()
        self._wanted.set()
        self._since = time.monotonic()
        self._bystanders: set[str] = set()

    def want(self, wanted: bool) -> None:
        """Say whether another EEG stream is needed."""
        if wanted != self._wanted.is_set():
            self._since = time.monotonic()
            self._wanted.set() if wanted else self._wanted.clear()

    def run(self) -> None:
        scanner = Scanner()
        while not self._stop.is_set():
            self.streams = scanner.look()
            if self._wanted.is_set():
                self._find_eeg()
            elif self.eeg:
                own = self.eeg.stream.name
                self._bystanders = {s.uid for s in self.streams if s.name != own}
            if self.eeg:
                self._find_markers(self.eeg.stream)
                self._relate_clocks(self.eeg)
            if self.markers or time.monotonic() - self._since > _EAGER_S:
                self._wanted.wait(_REST_S)

    def close(self) -> None:
        """Close every inlet, and wait for their threads to leave liblsl."""
        inlets = [*self.markers, *filter(None, [self.eeg])]
        for inlet in inlets:
            inlet.close()
        for inlet in inlets:
            inlet.join()

    def _find_eeg(self) -> None:
        # A stream that ran beside ours is someone else's, not its successor.
        named = self.settings.stream
        streams = [s for s in self.streams if s.uid not in self._bystanders or s.name == named]
        silent = self.eeg.stream.uid if self.eeg and not self.eeg.lost else None
        choice = fitting_stream([s for s in streams if s.uid != silent], self.settings, self.model)
        if not choice.stream and silent and time.monotonic() - self._since > _REOPEN_S:
            choice = fitting_stream(streams, self.settings, self.model)
        if choice == Choice(None) and len(streams) < len(self.streams):
            beside = eeg_candidates([s for s in self.streams if s not in streams], named)
            problem = f"Not taken, as they ran beside it: {listing(beside)}. Choose with --stream."
            choice = Choice(None, problem if beside else None)
        self.choice = choice
        if choice.stream:
            # Markers first: a source may start as soon as its EEG has a consumer.
            self._find_markers(choice.stream)
            with suppress(ConnectionError):
                if self._wanted.is_set():
                    inlet = EegInlet(choice.stream, self._wake, self.settings.stall_s)
                    inlet.start()
                    self.eeg, self._since = inlet, time.monotonic()
        self._wake()

    def _find_markers(self, eeg: LiveStream) -> None:
        others = [
            s for s in self.streams if s.uid != eeg.uid and s.name != self.settings.lsl_outlet
        ]
        wanted = {s.uid: s for s in marker_streams(others, eeg, self.settings.markers)}
        unwanted = {s.uid for s in others} - wanted.keys()
        kept = []
        for inlet in self.markers:
            if inlet.stream.uid in unwanted or (inlet.lost and not inlet.arrivals):
                inlet.close()
            else:
                kept.append(inlet)
                wanted.pop(inlet.stream.uid, None)
        for stream in wanted.values():
            with suppress(ConnectionError):
                inlet = MarkerInlet(stream, self._wake, self.settings.trigger_mask)
                inlet.offset_s = 0.0 if stream.host == eeg.host else None
                inlet.start()
                kept.append(inlet)
        self.markers = tuple(kept)

    def _relate_clocks(self, eeg: EegInlet) -> None:
        for inlet in self.markers:
            if inlet.stream.host == eeg.stream.host:
                inlet.offset_s = 0.0
            elif not inlet.lost and not eeg.lost:
                theirs, ours = inlet.clock_offset(), eeg.clock_offset()
                if theirs is not None and ours is not None:
                    inlet.offset_s = theirs - ours if abs(theirs - ours) > _SAME_CLOCK_S else 0.0
            if inlet.offset_s is None:
                inlet.offset_s = 0.0  # the inlet's clock check still catches a gross difference
