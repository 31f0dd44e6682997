"""How quickly the program starts, and reads and evaluates recordings."""

import os
import statistics
import subprocess
import sys
import timeit
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from bci_stream.config import Settings
from bci_stream.evaluation.scoring import evaluate
from bci_stream.events import Marker
from bci_stream.recordings.read import read_recording
from bci_stream.recordings.recording import Recording
from bci_stream.training.train import Plan, train
from scripts.harness import (
    COMMAND,
    saved_as_xdf,
    table,
)


def offline(folder: Path, trials: int) -> str:
    def seconds(work: Callable[[], object], repeats: int) -> float:
        return statistics.median(timeit.repeat(work, number=1, repeat=repeats))

    def running(*command: str) -> float:
        return seconds(lambda: subprocess.run(command, capture_output=True, check=True), 21)

    ratio = running(*COMMAND, "--help") / running(sys.executable, "-c", "import numpy")
    rows = [("`--help` over importing numpy", f"{ratio:.2f}")]
    if data := os.environ.get("BCI_STREAM_TEST_DATA"):
        runs = sorted(Path(data).glob("data/grasp/sub-04/*.edf"))
        plan = Plan(("grasp=OVTK_GDF_Right", "rest=OVTK_GDF_Tongue"))
        model = train([read_recording(run, Settings()) for run in runs[:2]], plan, Settings()).model

        def read_and_evaluate(path: Path) -> None:
            evaluate([read_recording(path, Settings())], model, Settings())

        later = read_recording(runs[2], Settings())
        speed = later.stamps[-1] / seconds(lambda: read_and_evaluate(runs[2]), 5)
        rows.append(("Evaluating a 15-channel run of `grasp`, times real time", f"{speed:.0f}"))
        for suffix in (".xdf", ".csv"):
            once, tenfold = (
                seconds(partial(read_and_evaluate, _repeated(later, n, folder / f"a{suffix}")), 3)
                for n in (1, 10)
            )
            rows.append((f"Ten times the length over once, as {suffix}", f"{tenfold / once:.1f}"))
    return table(("Measure", "Ratio"), rows)


def _repeated(recording: Recording, times: int, path: Path) -> Path:
    """Write a recording so many times end to end, less its flat last second."""
    rate_hz = recording.layout.rate_hz
    samples = np.tile(recording.samples[: -round(rate_hz)], (times, 1))
    stamps = np.arange(len(samples)) / rate_hz
    period_s = len(samples) / times / rate_hz
    cues = [marker for marker in recording.markers if marker.text.endswith(("Right", "Tongue"))]
    markers = [Marker(t + i * period_s, text) for i in range(times) for t, text in cues]
    if path.suffix == ".csv":
        texts = {round(moment * rate_hz): text for moment, text in markers}
        rows = (
            f"{i / rate_hz},{','.join(map(str, row))},{texts.get(i, '')}"
            for i, row in enumerate(samples.round(3))
        )
        path.write_text("\n".join([f"time,{','.join(recording.layout.labels)},marker", *rows]))
        return path
    return saved_as_xdf(
        replace(recording, samples=samples, stamps=stamps, markers=tuple(markers)), path
    )
