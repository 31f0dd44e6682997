"""Inlets, each read by its own thread. No liblsl post-processing is used: it hides dropouts."""

import math
import socket
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bci_stream import limits
from bci_stream.arrays import Array
from bci_stream.dsp.ring import Ring
from bci_stream.dsp.timing import in_seconds
from bci_stream.events import Marker
from bci_stream.lsl.clocks import Clock
from bci_stream.lsl.discovery import LiveStream
from bci_stream.lsl.network import liblsl
from bci_stream.sources.marker_reader import MarkerReader

_OPEN_S = 1.0
_PULL_S = 0.2
_PULL_SAMPLES = 1024
_PULL_VALUES = 2**20
_RING_S = 600
_RING_BYTES = 16 * 2**20
_LEAST_RING_S = 4
# A clock that is still not measured after this long is taken to be the EEG's.
_MEASURE_S = 4.0
# Clocks whose measured offset is less than this count as one clock. The limit is wider on the same
# host, because a busy machine measures its own clock less accurately.
_SAME_CLOCK_S = 1e-3
_SAME_HOST_S = 0.05
_DTYPES = {1: "float32", 2: "float64", 4: "int32", 5: "int16", 6: "int8", 7: "int64"}


class Inlet:
    """Raises ConnectionError if the stream cannot be opened. `lost` is set when it goes away.

    A stream in a format that pylsl cannot read is also `lost`, and `unreadable` gives the reason.
    """

    def __init__(self, stream: LiveStream, wake: Callable[[], None], buffer: int) -> None:
        self._lsl = lsl = liblsl()
        self.stream = stream
        self.lost = False
        self.unreadable: str | None = None
        self._most = min(_PULL_SAMPLES, _PULL_VALUES // len(stream.layout.labels))
        self._wake = wake
        self._closing = False
        try:
            # With recovery, liblsl would resume silently even if the source came back changed.
            self._inlet = lsl.StreamInlet(
                stream.info, max_buflen=buffer, recover=False, as_numpy=True
            )
            self._inlet.open_stream(_OPEN_S)
        except Exception as error:  # pylsl refuses odd streams in many ways
            raise ConnectionError(f"{stream.name} cannot be opened: {error}") from error
        self.opened_at: float = lsl.local_clock()
        self._thread = threading.Thread(target=self._run, name=f"inlet {stream.name}", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._closing = True

    def join(self) -> None:
        self._thread.join(10 * _PULL_S)

    def clock_offset(self) -> float | None:
        """What to add to the sender's LSL clock to get ours.

        It never waits, and so is None until about 0.6 s after the first call.
        """
        if self.lost:
            return None
        try:
            return float(self._inlet.time_correction(0.0))
        except (self._lsl.util.TimeoutError, self._lsl.util.LostError):
            return None

    def pull(self) -> None:
        """Wait briefly for samples, and take them."""
        try:
            rows, stamps = self._inlet.pull_chunk(_PULL_S, self._most, min_samples=1, as_numpy=True)
        except Exception as error:  # pylsl reports a lost stream with several kinds of error
            if isinstance(error, NotImplementedError):
                self.unreadable = (
                    f"{self.stream.name} sends int64, which pylsl cannot read on this system: "
                    "have it send int32 or double64"
                )
            self.lost = True
            self._wake()
            return
        if len(stamps):
            self._take(rows, in_seconds(stamps))

    def _run(self) -> None:
        try:
            while not self._closing and not self.lost:
                self.pull()
        finally:
            self._inlet.close_stream()

    def _take(self, rows: Any, stamps: Array) -> None:
        raise NotImplementedError


@dataclass(frozen=True)
class Chunk:
    """`taken_at` is when each sample was taken and `arrived` when it came, on our LSL clock."""

    samples: Array
    stamps: Array
    taken_at: Array
    arrived: Array


class EegInlet(Inlet):
    """Fills a preallocated ring, and wakes its reader once enough samples have come.

    If the ring overflows, the oldest samples go, and the gap in the stamps tells the engine.
    """

    def __init__(self, stream: LiveStream, wake: Callable[[], None]) -> None:
        layout = stream.layout
        rate_hz, channels = max(layout.rate_hz, 100.0), len(layout.labels)
        if (dtype := _DTYPES.get(stream.info.channel_format())) is None:
            raise ConnectionError(f"{stream.name} sends no numbers")
        rate_hz = min(rate_hz, limits.RATE_HZ)
        self.dtype = np.dtype(dtype)
        affordable = _RING_BYTES // (channels * self.dtype.itemsize + 24)
        capacity = int(max(_LEAST_RING_S * rate_hz, min(_RING_S * rate_hz, affordable)))
        super().__init__(stream, wake, math.ceil(capacity / rate_hz))
        self._samples = Ring(capacity, channels, dtype=self.dtype)
        self._times = Ring(capacity, 3)
        self._lock = threading.Lock()
        self.clock = Clock(layout.rate_hz or rate_hz, paced=stream.is_real_time)
        # On the same host, assume no offset until it has been measured.
        if stream.host == socket.gethostname():
            self.clock.set_offset(0.0)
        self.taken = 0
        self._wake_at = 1
        self.last_arrival: float = self._lsl.local_clock()

    @property
    def backlog(self) -> int:
        return self._samples.count - self.taken

    @property
    def has_delivered(self) -> bool:
        return self._samples.count > 0

    @property
    def worth_reading(self) -> bool:
        return self._samples.count >= self._wake_at

    def wake_at(self, count: int) -> None:
        """Let the reader sleep until `count` samples have come in all."""
        self._wake_at = count

    def measure_clock(self) -> float | None:
        """Tell `clock` the sender's offset, and return that as it was measured."""
        offset_s = self.clock_offset()
        if offset_s is not None:
            self.clock.set_offset(offset_s if abs(offset_s) > _SAME_HOST_S else 0.0)
        return offset_s

    def read(self, most: int, fresh_from: float) -> Chunk | None:
        """Up to `most` samples. A chunk is cut at `fresh_from`, to keep stale samples apart."""
        with self._lock:
            start = max(self.taken, self._samples.oldest)
            stop = min(self._samples.count, start + most)
            if stop == start:
                return None
            times = self._times.read(start, stop).copy()
            if times[0, 1] < fresh_from <= times[-1, 1]:
                times = times[: np.argmax(times[:, 1] >= fresh_from)]
            self.taken = start + len(times)
            samples = self._samples.read(start, self.taken).copy()
        return Chunk(samples, times[:, 0], times[:, 1], times[:, 2])

    def _take(self, rows: Array, stamps: Array) -> None:
        now = self._lsl.local_clock()
        times = np.empty((len(stamps), 3))
        times[:, 0], times[:, 1], times[:, 2] = stamps, self.clock.sample_times(stamps, now), now
        with self._lock:
            self._samples.write(rows)
            self._times.write(times)
        self.last_arrival = now
        if self.worth_reading:
            self._wake()


class Arrival(NamedTuple):
    """A marker, and our LSL clock when it `arrived`."""

    marker: Marker
    arrived: float


class MarkerInlet(Inlet):
    """Queues each marker as it arrives. `refused` says why any were dropped."""

    def __init__(
        self, stream: LiveStream, wake: Callable[[], None], mask: int, field: str | None = None
    ) -> None:
        if stream.layout.rate_hz > limits.RATE_HZ:  # liblsl would allocate a buffer for that rate
            raise ConnectionError(f"{stream.name} is too fast for a marker stream")
        super().__init__(stream, wake, 360)
        self.arrivals: deque[Arrival] = deque()
        self.has_spoken = False
        self.refused: str | None = None
        # From this sender's clock to the EEG sender's; None until it is measured.
        self.offset_s: float | None = None
        # How long this stream existed, while EEG was being read, before this inlet opened. Any cues
        # that it sent in that time were missed.
        self.unheard_s = 0.0
        self._read = MarkerReader(stream, mask, field)
        self._second, self._count = 0, 0

    def assume_same_clock(self) -> None:
        self.offset_s = 0.0

    def relate_clock(self, eeg: EegInlet, eeg_offset_s: float | None) -> None:
        """Measure this sender's clock against the EEG's, which is `eeg_offset_s` behind ours.

        This is done even when the host names match, because cloned computers share a name.
        """
        own_s = self.clock_offset()
        if own_s is not None and eeg_offset_s is not None:
            least = _SAME_HOST_S if self.stream.host == eeg.stream.host else _SAME_CLOCK_S
            self.offset_s = own_s - eeg_offset_s if abs(own_s - eeg_offset_s) > least else 0.0
        if own_s is not None:
            began = max(self.stream.info.created_at() + own_s, eeg.opened_at)
            self.unheard_s = self.opened_at - began
        waited_s = self._lsl.local_clock() - max(self.opened_at, eeg.opened_at)
        if self.offset_s is None and (self.lost or eeg.lost or waited_s > _MEASURE_S):
            self.assume_same_clock()  # each cue is still checked against its arrival

    def _take(self, rows: Any, stamps: Array) -> None:
        now = self._lsl.local_clock()
        if int(now) != self._second:
            self._second, self._count = int(now), 0
        markers = self._read(rows, stamps)
        for marker in markers:
            self._count += 1
            if len(marker.text) > limits.MARKER_CHARACTERS:
                self.refused = f"a marker over the limit of {limits.MARKER_CHARACTERS} characters"
            elif max(self._count, len(self.arrivals) / 10) > limits.MARKERS_PER_S:
                self.refused = f"markers over the limit of {limits.MARKERS_PER_S} a second"
            else:
                self.arrivals.append(Arrival(marker, now))
                self.has_spoken = True
        if markers:
            self._wake()
