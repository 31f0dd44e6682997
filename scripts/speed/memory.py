"""The memory and time that commands take on a long, dense recording. It needs Linux or macOS."""

import multiprocessing
import os
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

from bci_stream.recordings.simulate import Participant
from scripts.harness import COMMAND, ONE_THREAD, table

CHANNELS, RATE_HZ, TRIAL_S = 64, 1000, 5
SHORT_MIN, LONG_MIN = 6, 60
_PEAK_UNIT_BYTES = 1 if sys.platform == "darwin" else 1024


class Cost(NamedTuple):
    peak_gb: float
    cpu_s: float


class _Repeating(mne.io.BaseRaw):  # type: ignore[misc]
    """The same (channels, time) over and over, so that MNE writes a long file piece by piece."""

    def __init__(self, volts: Any, info: Any, times: int) -> None:
        last = times * volts.shape[1] - 1
        super().__init__(info, last_samps=[last], raw_extras=[{"volts": volts}], verbose="error")

    def _read_segment_file(
        self, data: Any, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any
    ) -> None:
        volts = self._raw_extras[fi]["volts"]
        data[:] = volts[:, np.arange(start, stop) % volts.shape[1]][idx]


def write_fif(path: Path, minutes: int) -> None:
    """One simulated minute, repeated."""
    person = Participant(CHANNELS, RATE_HZ)
    cues = person.cues(60 // TRIAL_S)
    volts = np.concatenate([person.eeg(TRIAL_S * RATE_HZ, cue) for cue in cues]).T * 1e-6
    raw = _Repeating(volts, mne.create_info(list(person.layout.labels), RATE_HZ, "eeg"), minutes)
    onsets = TRIAL_S * np.arange(minutes * len(cues)) + 0.1
    raw.set_annotations(mne.Annotations(onsets, 0, cues * minutes))
    raw.save(path, buffer_size_sec=1, verbose="error")


def cost(*arguments: object) -> Cost:
    if sys.platform == "win32":
        raise SystemExit("Windows does not report a child's peak memory.")
    command = [*COMMAND, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, env=os.environ | ONE_THREAD) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"{arguments[0]} failed")
    return Cost(usage.ru_maxrss * _PEAK_UNIT_BYTES / 1e9, usage.ru_utime + usage.ru_stime)


def costs(folder: Path, minutes: int) -> dict[str, Cost]:
    path, model = folder / "long_raw.fif", folder / f"{minutes}.bci"
    # A child's peak starts from its parent's, so the simulation gets a process of its own.
    writer = multiprocessing.get_context("spawn").Process(target=write_fif, args=(path, minutes))
    writer.start()
    writer.join()
    options = ("--class", "left=left", "--class", "right=right", "--preset", "csp", "--out", model)
    measured = {
        "`inspect`": cost("inspect", path),
        "`train --preset csp`": cost("train", path, *options),
        "`evaluate`": cost("evaluate", path, "--model", model),
    }
    path.unlink()
    return measured


def memory(folder: Path, trials: int) -> str:
    short, long = costs(folder, SHORT_MIN), costs(folder, LONG_MIN)
    rows = [
        (
            name,
            f"{short[name].peak_gb:.2f}",
            f"{long[name].peak_gb:.2f}",
            f"{long[name].cpu_s:.0f}",
            f"{long[name].cpu_s / short[name].cpu_s:.1f}",
        )
        for name in short
    ]
    sizes = (f"{SHORT_MIN} minutes (GB)", "An hour (GB)", "An hour (s)")
    return table(("Command", *sizes, "Time, ten times the length over once"), rows)
