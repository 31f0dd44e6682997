"""Feed pipelines simulated EEG at real-time pace, and time each decision as a device would."""

import heapq
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from bci_stream.link.sockets import free_endpoint
from bci_stream.lsl.network import liblsl
from bci_stream.recordings.recording import Recording
from scripts.harness import COMMAND, Heard, cpu_s, memory_mb, process, until
from scripts.speed.peers import START_S, STOP_S

PEERS = Path(__file__).with_name("peers.py")
CHUNK_S = 0.04
WARM_UP = 2


@dataclass
class Lane:
    """One pipeline with streams of its own. `kind` is `bci-stream` or one of the peers.

    The service is started by `command`, and gets the `flags`. `decided_s` is each cue's, where that
    is not the window's end.
    """

    kind: str
    flags: Sequence[object] = ()
    decided_s: Sequence[float] = ()
    command: Sequence[object] = COMMAND
    endpoint: str = field(default_factory=free_endpoint)
    pushed: list[float] = field(default_factory=list)
    arrived: list[float] = field(default_factory=list)
    cpu: float = 0.0
    memory_mb: float = 0.0
    retrainings: int = 0
    lost_samples: int = 0
    seconds: float = 0.0

    @property
    def name(self) -> str:
        return f"lane-{self.endpoint[-5:]}"

    @property
    def latencies_ms(self) -> Any:
        if len(self.arrived) != len(self.pushed):
            raise RuntimeError(f"{self.kind}: {len(self.arrived)} of {len(self.pushed)} decisions")
        return 1000 * np.subtract(self.arrived, self.pushed)[WARM_UP:]


def pooled(turns: Sequence[Lane]) -> Lane:
    """One pipeline's turns as one lane, less each one's warm-up."""
    first, *later = turns
    return replace(
        first,
        pushed=first.pushed + [moment for lane in later for moment in lane.pushed[WARM_UP:]],
        arrived=first.arrived + [moment for lane in later for moment in lane.arrived[WARM_UP:]],
        cpu=fmean(lane.cpu for lane in turns),
        retrainings=sum(lane.retrainings for lane in turns),
    )


def race(
    kinds: Sequence[str | Lane],
    sitting: Recording,
    folder: Path,
    beside: Callable[[str], AbstractContextManager[object]] = lambda endpoint: nullcontext(),
) -> list[Lane]:
    """Run the pipelines side by side, out of step so that no two have work at the same moment.

    `beside` is entered with the first one's endpoint, for the length of the race.
    """
    lanes = [Lane(kind) if isinstance(kind, str) else kind for kind in kinds]
    with ExitStack() as stack, (folder / "arrivals.txt").open("w+") as arrivals:
        outlets = [_outlets(lane, sitting) for lane in lanes]
        pids = [stack.enter_context(_start(lane, folder)).pid for lane in lanes]
        command = [sys.executable, str(PEERS), "subscriber", *(lane.endpoint for lane in lanes)]
        subscriber = stack.enter_context(subprocess.Popen(command, stdout=arrivals))
        stack.callback(subscriber.terminate)
        until(lambda: all(outlet.have_consumers() for pair in outlets for outlet in pair), 600)
        stack.enter_context(beside(lanes[0].endpoint))
        time.sleep(2)  # for imports to finish, and ZeroMQ to connect
        before, began = [cpu_s(pid) for pid in pids], time.monotonic()
        # A share of a second in whole chunks, and a share of a chunk.
        apart_s = CHUNK_S * (int(1 / CHUNK_S / len(lanes)) + 1 / len(lanes))
        schedules = [
            _schedule(lane, sitting, pair, began + apart_s * i)
            for i, (lane, pair) in enumerate(zip(lanes, outlets, strict=True))
        ]
        for due, send in heapq.merge(*schedules, key=lambda step: step[0]):
            time.sleep(max(0.0, due - time.monotonic()))
            send()
        for lane, pid, spent in zip(lanes, pids, before, strict=True):
            lane.seconds = float(sitting.stamps[-1])
            lane.cpu, lane.memory_mb = (cpu_s(pid) - spent) / lane.seconds, memory_mb(pid)
        if lanes[0].kind == "bci-stream":
            with Heard(lanes[0].endpoint) as heard:
                until(lambda: heard.status)
            lanes[0].lost_samples = heard.status["lost_samples"]
        arrivals.seek(0)
        for endpoint, moment in map(str.split, arrivals):
            next(lane for lane in lanes if lane.endpoint == endpoint).arrived.append(float(moment))
    log = (folder / "log.txt").read_text()
    lanes[0].retrainings = log.count('"retrained"')
    (folder / "log.txt").unlink()
    return lanes


def _start(lane: Lane, folder: Path) -> AbstractContextManager[subprocess.Popen[bytes]]:
    if lane.kind != "bci-stream":
        return process(
            sys.executable, PEERS, lane.kind, lane.name, lane.endpoint, folder, folder=folder
        )
    flags = ("--model", "model.bci", "--stream", lane.name, "--publish", lane.endpoint, "--arm")
    return process(*lane.command, "run", *flags, *lane.flags, folder=folder)


def _outlets(lane: Lane, sitting: Recording) -> tuple[Any, Any]:
    lsl, layout = liblsl(), sitting.layout
    info = lsl.StreamInfo(
        lane.name, "EEG", len(layout.labels), layout.rate_hz, "float32", lane.name
    )
    info.set_channel_labels(list(layout.labels))
    info.set_channel_types("eeg")
    info.set_channel_units("microvolts")
    if lane.kind == "mne-lsl":  # it reads no strings
        cues = lsl.StreamInfo(f"{lane.name}-events", "misc", 1, 0.0, "float32", f"{lane.name}-e")
        cues.set_channel_labels(["cue"])
    else:
        cues = lsl.StreamInfo(f"{lane.name}-markers", "Markers", 1, 0.0, "string", f"{lane.name}-m")
    return lsl.StreamOutlet(info), lsl.StreamOutlet(cues)


def _schedule(
    lane: Lane, sitting: Recording, outlets: tuple[Any, Any], began: float
) -> Iterator[tuple[float, Callable[[], None]]]:
    """When to push each chunk. Every whole window's last sample is the last of its chunk."""
    rate_hz = sitting.layout.rate_hz
    size, samples = round(CHUNK_S * rate_hz), sitting.samples[:].astype(np.float32)
    origin = began + liblsl().local_clock() - time.monotonic()
    cues = {round(moment * rate_hz): text for moment, text in sitting.markers}
    ends = {cue + round(STOP_S * rate_hz) for cue in cues}
    lasts = {cue + round(s * rate_hz) for cue, s in zip(cues, lane.decided_s, strict=False)}
    lasts = lasts or {end - 1 for end in ends}

    def send(start: int, stop: int) -> None:
        for at in cues.keys() & range(start, stop):
            if lane.kind == "mne-lsl":  # its epochs start at the event
                outlets[1].push_sample([1.0], origin + START_S + (at - 0.5) / rate_hz)
            else:
                outlets[1].push_sample([cues[at]], origin + at / rate_hz)
        if not lasts.isdisjoint(range(start, stop)):
            lane.pushed.append(time.monotonic())
        outlets[0].push_chunk(samples[start:stop], origin + (stop - 1) / rate_hz)

    for start in range(min(ends, default=0) % size, len(samples) - size, size):
        yield began + (start + size) / rate_hz, partial(send, start, start + size)
