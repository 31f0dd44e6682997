"""How the engine's cost grows with the channels. It runs alone, fed 40 ms at a time."""

import time
from collections.abc import Iterator

import numpy as np

from bci_stream.config import Settings
from bci_stream.engine.engine import Engine
from bci_stream.engine.model import Model
from bci_stream.events import Decision
from bci_stream.recordings.recording import Recording
from bci_stream.recordings.simulate import Participant
from bci_stream.training.train import Plan, train
from scripts.harness import CLASSES, table
from scripts.speed.race import CHUNK_S

SIZES = ((8, 250), (16, 250), (32, 250), (64, 1000), (128, 1000), (256, 1000))
SELF_PACED = Plan(["grasp=right"], preset="self-paced", idle="rest")


def chunk_costs(
    model: Model, sitting: Recording, engine: Engine
) -> Iterator[tuple[float, float | None]]:
    """The seconds that each chunk takes, and how many of them passed before any decision."""
    run = sitting.engine_input(Settings(), model.montage)
    engine.load(model)
    engine.open(run.intake.rate_hz, run.intake.names)
    for marker in run.markers:
        list(engine.mark(marker))
    eeg = run.eeg[:]
    size = round(CHUNK_S * run.intake.rate_hz)
    for start in range(size // 2, len(run.stamps), size):
        began, decided = time.perf_counter(), None
        for event in engine.feed(eeg[start:][:size], run.stamps[start:][:size]):
            if isinstance(event, Decision) and event.label:
                decided = time.perf_counter() - began
        yield time.perf_counter() - began, decided


def cued(channels: int, rate_hz: float, calibration_trials: int, trials: int) -> list[str]:
    person = Participant(channels, rate_hz)
    calibration = person.record(person.cues(calibration_trials), rest_s=0)
    began = time.perf_counter()
    model = train([calibration], Plan(CLASSES), Settings()).model
    training_s = time.perf_counter() - began
    sitting = person.record(person.cues(trials), rest_s=0)
    costs, decided = zip(*chunk_costs(model, sitting, Engine(Settings())), strict=True)
    steps = [(max(costs[i - 5 : i]), s, costs[i] - s) for i, s in enumerate(decided) if s]
    medians = (f"{1000 * cost:.1f}" for cost in np.median(steps, axis=0))
    return [f"{training_s:.0f}", *medians, f"{sum(costs) / sitting.stamps[-1]:.1%}"]


def fullest_rate(channels: int, rate_hz: float) -> float:
    """The self-paced decisions a second that would fill a core."""
    person = Participant(channels, rate_hz, strength=0.4)
    model = train([person.record(["right"] * 8, rest_s=6)], SELF_PACED, Settings()).model
    sitting = person.record(["right"] * 3, rest_s=6)
    costs, decided = zip(*chunk_costs(model, sitting, Engine(Settings())), strict=True)
    return sum(map(bool, decided)) / float(sum(costs))


def scaling_table(calibration_trials: int, trials: int) -> str:
    rows = [
        (*size, *cued(*size, calibration_trials, trials), f"{fullest_rate(*size):.0f}")
        for size in SIZES
    ]
    steps = ("Training (s)", "Prepare (ms)", "Decide (ms)", "Adapt (ms)", "CPU")
    return table(("Channels", "Hz", *steps, "Self-paced decisions a second on a full core"), rows)
