"""How long the loop goes without a chance to send a heartbeat, under the protocols' settings.

python -m scripts.speed.heartbeat [CHECKOUT]    compares with another checkout, in the same run
"""

import sys
import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np

from bci_stream.evaluation.scoring import evaluate
from bci_stream.lsl.network import confine
from bci_stream.recordings.simulate import Participant
from bci_stream.store.models.file import load_model
from scripts.harness import table
from scripts.speed.learning import GRASP, THERAPY, THERAPY_FLAGS, grasping
from scripts.speed.live import CALIBRATION_TRIALS, calibrated
from scripts.speed.race import WARM_UP, Lane, race

HERE = Path(__file__).parents[2]
_WATCHED = Path(__file__).with_name("watched_service.py")
_SIZES = ((16, 250), (64, 1000))
_TRIALS = 40


def heartbeat(folder: Path, trials: int, other: Path | None = None) -> str:
    checkouts = {"This checkout": HERE} | ({other.name: other} if other else {})
    rows = []
    for channels, rate_hz in _SIZES:
        person = Participant(channels, rate_hz)
        calibrated(folder, grasping(person, CALIBRATION_TRIALS), GRASP)
        sitting = grasping(person, trials)
        offline = evaluate([sitting], load_model(folder / "model.bci"), THERAPY)
        decided_s = [trial["decided_s"] for trial in offline.trials]
        files = [folder / f"stretches-{number}.txt" for number in range(len(checkouts))]
        lanes = [
            Lane("bci-stream", THERAPY_FLAGS, decided_s, (sys.executable, _WATCHED, checkout, file))
            for checkout, file in zip(checkouts.values(), files, strict=True)
        ]
        race(lanes, sitting, folder)
        for name, lane, file in zip(checkouts, lanes, files, strict=True):
            longest_ms = _longest_in_each_trial_ms(file, lane)
            figures = np.median(longest_ms), max(longest_ms), np.median(lane.latencies_ms)
            rows.append((channels, name, *(f"{ms:.2f}" for ms in figures), f"{lane.cpu:.1%}"))
    stretches = ("A trial's longest stretch, median (ms)", "The longest of all (ms)")
    return table(("Channels", "Code", *stretches, "Latency (ms)", "CPU"), rows)


def _longest_in_each_trial_ms(file: Path, lane: Lane) -> list[float]:
    ended, lengths_s = np.loadtxt(file, ndmin=2).T
    return [
        1000 * float(lengths_s[(start <= ended) & (ended < stop)].max(initial=0.0))
        for start, stop in pairwise(lane.pushed[WARM_UP:])
    ]


if __name__ == "__main__":
    confine(network=False)
    with tempfile.TemporaryDirectory() as temporary:
        print(heartbeat(Path(temporary), _TRIALS, *(Path(own).absolute() for own in sys.argv[1:2])))
