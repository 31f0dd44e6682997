"""What the measuring scripts share: a model, the service as a process, and a subscriber."""

import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psutil
import zmq

from bci_stream.config import Settings
from bci_stream.link.sockets import connect, free_endpoint
from bci_stream.recordings.recording import Recording
from bci_stream.store.models.file import save_model
from bci_stream.store.sessions.xdf_writer import XdfWriter
from bci_stream.training.train import Plan, train

CLASSES = ("left=left", "right=right")
DOCS = Path(__file__).parents[1] / "docs"
COMMAND = (sys.executable, "-m", "bci_stream")
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


def trained(calibration: Recording, plan: Plan, path: Path, **decoder: Any) -> Path:
    save_model(train([calibration], plan, Settings(decoder=decoder)).model, path)
    return path


def saved_as_xdf(recording: Recording, path: Path) -> Path:
    samples, stamps = recording.samples[:], recording.stamps
    with path.open("wb") as file:
        writer = XdfWriter(file)
        writer.write_samples(writer.add_signal(recording.layout, samples.dtype), samples, stamps)
        writer.write_texts(writer.add_texts("cues", "Markers"), recording.markers)
        writer.finish()
    return path


@contextmanager
def process(*command: object, folder: Path) -> Iterator[subprocess.Popen[bytes]]:
    with (folder / "log.txt").open("ab") as log:
        started = subprocess.Popen(
            list(map(str, command)), cwd=folder, stderr=log, env=os.environ | ONE_THREAD
        )
    with started:
        try:
            yield started
        finally:
            started.terminate()


@contextmanager
def service(folder: Path, *flags: object) -> Iterator[tuple[subprocess.Popen[bytes], "Heard"]]:
    endpoint = free_endpoint()
    with (
        Heard(endpoint) as heard,
        process(*COMMAND, "run", "--publish", endpoint, *flags, folder=folder) as started,
    ):
        yield started, heard


def cpu_s(pid: int) -> float:
    times = psutil.Process(pid).cpu_times()
    return float(times.user + times.system)


def memory_mb(pid: int) -> float:
    return float(psutil.Process(pid).memory_info().rss / 1e6)


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """Markdown."""
    lines = (header, ["---"] * len(header), *rows)
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def fill_in(page: Path, name: str, text: str) -> None:
    """Replace what stands between a page's `<!-- name -->` and `<!-- end -->`."""
    before, mark, rest = page.read_text().partition(f"<!-- {name} -->\n")
    if not mark:
        raise LookupError(f"{page} has no place for {name}")
    page.write_text(f"{before}{mark}{text}{rest[rest.index('<!-- end -->') :]}")


def until(condition: Callable[[], object], seconds: float = 120) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("the service did not get there in time")
        time.sleep(0.01)


class Heard:
    """Keeps the decisions and shifts, and the latest status."""

    def __init__(self, endpoint: str) -> None:
        self.endpoint = endpoint
        self.decisions: list[dict[str, Any]] = []
        self.shifts: list[dict[str, Any]] = []
        self.status: dict[str, Any] = {}
        self.connected_at: float | None = None
        self._closing = False
        self._thread = threading.Thread(target=self._read)

    def __enter__(self) -> "Heard":
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._closing = True
        self._thread.join()

    def _read(self) -> None:
        with connect(zmq.Context.instance(), zmq.SUB, self.endpoint, Settings()) as socket:
            while (waiting := socket.poll(100)) or not self._closing:
                if waiting:
                    topic, body = socket.recv_string().split(" ", 1)
                    if topic == "status":
                        self.status = json.loads(body)
                        if self.status["stream"] and self.connected_at is None:
                            self.connected_at = self.status["clock"]
                    elif topic in ("decision", "shift"):
                        getattr(self, f"{topic}s").append(json.loads(body))
