"""Real LSL outlets that mimic amplifiers and cue programs."""

import threading
import time
from dataclasses import dataclass, field

import numpy as np

from bci_stream.lsl.network import liblsl


@dataclass
class Outlet:
    """Sends `rows` when they are `due`, in seconds of the recording, stamped by `stamp`.

    Without `due`, rows are sent at their `times`. A `decoy` is not waited for.
    """

    name: str
    kind: str
    rate_hz: float
    rows: object
    times: object
    form: str = "float32"
    labels: tuple = ()
    unit: str = ""
    due: object = None
    stamp: object = field(default=lambda origin, times: origin + times)
    decoy: bool = False

    def open(self):
        lsl = liblsl()
        count = len(self.rows[0]) if len(self.rows) else 1
        # One source_id for all, as most connectors have.
        info = lsl.StreamInfo(self.name, self.kind, count, self.rate_hz, self.form, "shared-id")
        channels = info.desc().append_child("channels")
        for label in self.labels:
            channel = channels.append_child("channel")
            channel.append_child_value("label", label).append_child_value("unit", self.unit)
        return lsl.StreamOutlet(info)


def eeg(recording, name="amplifier", **changes):
    layout = recording.layout
    fields = {"rows": recording.samples, "times": recording.stamps, "form": "double64"}
    fields |= {"kind": "EEG", "rate_hz": layout.rate_hz, "labels": layout.labels}
    return Outlet(name, **fields | {"unit": layout.units[0]} | changes)


def cues(recording, name="cues", spell=str, **changes):
    times = np.array([marker.time for marker in recording.markers])
    rows = [[spell(marker.text)] for marker in recording.markers]
    fields = {"kind": "Markers", "rate_hz": 0.0, "rows": rows, "times": times, "form": "string"}
    return Outlet(name, **fields | changes)


class Source:
    """Plays outlets on one clock once each has a consumer. After a `pause` it catches up."""

    def __init__(self, outlets, speed=20.0):
        self._outlets, self._speed = outlets, speed
        self._closing, self.done, self.pause = (threading.Event() for _ in range(3))
        self._thread = threading.Thread(target=self._play)
        self.position_s = 0.0

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *error):
        self.close()

    def close(self):
        self._closing.set()
        self._thread.join()

    def _play(self):
        opened = [outlet.open() for outlet in reversed(self._outlets)][::-1]
        for outlet, live in zip(self._outlets, opened, strict=True):
            while not (outlet.decoy or live.wait_for_consumers(0.1) or self._closing.is_set()):
                pass
        origin, began = liblsl().local_clock(), time.monotonic()
        sent = [0] * len(opened)
        while not self._closing.wait(0.01):
            if self.pause.is_set():
                continue
            self.position_s = (time.monotonic() - began) * self._speed
            for i in reversed(range(len(opened))):
                outlet = self._outlets[i]
                due = outlet.times if outlet.due is None else outlet.due
                upto = int(np.searchsorted(due, self.position_s, "right"))
                stamps = outlet.stamp(origin, np.asarray(outlet.times[sent[i] : upto], float))
                for row, stamp in zip(outlet.rows[sent[i] : upto], stamps, strict=True):
                    opened[i].push_sample(row if isinstance(row, list) else row.tolist(), stamp)
                sent[i] = upto
            if all(n == len(outlet.times) for n, outlet in zip(sent, self._outlets, strict=True)):
                self.done.set()
