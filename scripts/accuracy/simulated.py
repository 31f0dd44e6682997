"""What needs a known truth, on simulated EEG: shifts, runs of one class and artefacts."""

from dataclasses import replace

import numpy as np

from bci_stream.config import Settings
from bci_stream.evaluation.scoring import Evaluation, evaluate
from bci_stream.recordings.recording import Recording
from bci_stream.recordings.simulate import Participant
from bci_stream.training.train import Plan, train

SHIFT_DEGREES = 5.0
_RATE_HZ = 125


def simulated_checks(seed: int) -> dict[str, float]:
    person, settings = Participant(16, _RATE_HZ, seed), Settings()

    def record(cues: list[str]) -> Recording:
        return person.record(cues, rest_s=0.2)

    model = train([record(person.cues(60))], Plan(("left=left", "right=right")), settings).model
    before, mixed = record(person.cues(40)), record(person.cues(40))
    usual, after_run, after_burst = (
        evaluate([first, mixed], model, settings)
        for first in (before, record(["left"] * 40), _with_artefacts(before, seed))
    )
    steady = record(person.cues(20))
    person.shift_cap(SHIFT_DEGREES, contact=False)
    shifted = evaluate([steady, record(person.cues(10))], model, settings)
    return {
        "false": 100 * len(_confirmed(usual)) / len(usual.trials),
        "caught": float(any(trial >= 20 for trial in _confirmed(shifted))),
        "usual": _last_forty(usual),
        "run": _last_forty(after_run),
        "burst": _last_forty(after_burst),
    }


def _with_artefacts(recording: Recording, seed: int) -> Recording:
    """Twelve trials in a row get 2 s of noise, from slight to huge, strongest on one side."""
    random, samples = np.random.default_rng(seed), np.array(recording.samples[:])
    spread = random.permutation(np.linspace(1, 0, samples.shape[1]))
    sizes_uv = random.permutation(np.geomspace(10, 1000, 12))
    for marker, size in zip(recording.markers[-12:], sizes_uv, strict=True):
        start = round((marker.time + 1) * _RATE_HZ)
        samples[start : start + 2 * _RATE_HZ] += random.normal(0, size, (2 * _RATE_HZ, 1)) * spread
    return replace(recording, samples=samples)


def _confirmed(result: Evaluation) -> list[int]:
    return [shift.trial for shift in result.shifts if shift.stage == "confirmed"]


def _last_forty(result: Evaluation) -> float:
    return float(np.mean([trial["label"] == trial["truth"] for trial in result.trials[-40:]]))
