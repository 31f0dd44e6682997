"""Count the cues that command when simulated white noise takes the place of real EEG."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci_stream.config import Settings
from bci_stream.engine.model import Model
from bci_stream.evaluation.cohort import opened
from bci_stream.evaluation.scoring import evaluate
from bci_stream.recordings.recording import Recording
from bci_stream.training.train import Plan, train
from scripts.accuracy.splits import cohorts
from scripts.harness import table

# The share of each test file that is still EEG, and whether to decide early.
STARTS = {
    "From the start": (0.0, False),
    "From a third of each run": (1 / 3, False),
    "The same, with `--early`": (1 / 3, True),
}
IDLE = {"bciiv2b": None, "grasp": "rest"}


def cap_off(recording: Recording, model: Model, first: int, seed: int) -> Recording:
    """From sample `first` on, each channel holds its last value plus white noise.

    The noise has the calibration's size in the first band, so that size cannot give it away.
    """
    intake = recording.engine_input(Settings(), model.montage).intake
    low_hz, high_hz = model.decoder.bands[0]
    in_band = (high_hz - low_hz) / (recording.layout.rate_hz / 2)
    size = np.median(model.baseline.levels_uv) / np.sqrt(in_band) / (intake.scale or 1.0)
    samples = recording.samples[:].astype(float)
    noise = np.random.default_rng(seed).normal(0, size, samples[first:].shape)
    samples[first:, intake.picks] = (samples[first] + noise)[:, intake.picks]
    return replace(recording, samples=samples)


def commanding(
    recordings: Sequence[Recording], model: Model, share: float, early: bool
) -> Counter[str]:
    """How many cues come after the EEG has ended, and how many of them command."""
    firsts = [int(share * len(recording.stamps)) for recording in recordings]
    pairs = list(zip(recordings, firsts, strict=True))
    noisy = [cap_off(r, model, first, seed) for seed, (r, first) in enumerate(pairs)]
    ended_s = [recording.stamps[first] - recording.stamps[0] for recording, first in pairs]
    trials = evaluate(noisy, model, Settings(early=early)).trials
    after = [trial for trial in trials if trial["onset"] >= ended_s[trial["file"]]]
    return Counter(cues=len(after), commands=sum(not trial["no_command"] for trial in after))


def noise(data: Path) -> str:
    counts = {(start, dataset): Counter[str]() for start in STARTS for dataset in IDLE}
    for dataset, idle in IDLE.items():
        cohort = cohorts(data)[dataset]
        plan = Plan(cohort.classes, cohort.window_s, idle=idle)
        for person in cohort.people:
            model = train(opened(person.train, Settings()), plan, Settings()).model
            later = opened(person.test, Settings())
            for start, (share, early) in STARTS.items():
                counts[start, dataset] += commanding(later, model, share, early)
    rows = [
        (start, *("{0[commands]} of {0[cues]}".format(counts[start, name]) for name in IDLE))
        for start in STARTS
    ]
    return table(("Cues that command on simulated white noise", *IDLE), rows)
