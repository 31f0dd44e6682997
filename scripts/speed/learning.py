"""What learning from a cue costs with a full training set, against one of 40 trials."""

import time
from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import Any

from bci_stream.config import Settings
from bci_stream.engine.engine import Engine
from bci_stream.engine.model import Model
from bci_stream.engine.updates import Job, run_now
from bci_stream.recordings.recording import Recording
from bci_stream.recordings.simulate import Participant
from bci_stream.training.train import Plan, train
from scripts.harness import table
from scripts.speed.scaling import chunk_costs

# Those of the built-in protocols.
THERAPY = Settings(early=True, supervised=True, cued_only=True, false_rate=0.1, feedback_hz=16)
THERAPY_FLAGS = ("--early", "--supervised", "--cued-only", "--false-rate=0.1", "--feedback-hz=16")
GRASP = Plan(("grasp=right", "rest=rest"), idle="rest")
FULL_TRIALS = 400
_FEW_TRIALS = 40
# Each round starts again from the trained model, so that the small set stays small.
_ROUND_TRIALS = 8


def grasping(person: Participant, trials: int) -> Recording:
    return person.record(person.cues(trials, ("right", "rest")), rest_s=0)


def learning(folder: Path, trials: int) -> str:
    person = Participant(32, 250)
    calibration = grasping(person, FULL_TRIALS)
    few = train([calibration], replace(GRASP, first=_FEW_TRIALS), Settings()).model
    full = train([calibration], GRASP, Settings()).model
    rounds = [grasping(person, _ROUND_TRIALS) for _ in range(max(1, trials // _ROUND_TRIALS))]
    rows = []
    for name, early in (("Deciding early, as the protocols do", True), ("Whole windows", False)):
        settings = THERAPY.model_copy(update={"early": early})
        costs = [[_costs(model, own, settings) for model in (few, full)] for own in rounds]
        for part, what in enumerate(("all that follows a decision", "the refit alone")):
            small, large = (median(s for own in costs for s in own[i][part]) for i in (0, 1))
            figures = (f"{1000 * small:.1f}", f"{1000 * large:.1f}", f"{large / small:.1f}")
            rows.append((f"{name}: {what}", *figures))
    header = ("One cue", f"At {_FEW_TRIALS} trials (ms)", f"At {FULL_TRIALS} trials (ms)", "Ratio")
    return f"32 channels, 250 Hz\n\n{table(header, rows)}"


def _costs(model: Model, sitting: Recording, settings: Settings) -> tuple[list[float], list[float]]:
    """For each cue that is learnt, the seconds after its decision, and those of its refit."""
    refits_s: list[float] = []

    def timed(job: Job) -> Future[Any]:
        began = time.perf_counter()
        result = run_now(job)
        refits_s.append(time.perf_counter() - began)
        return result

    after_s: list[float] = []
    for chunk_s, decided_s in chunk_costs(model, sitting, Engine(settings, timed)):
        if decided_s and len(refits_s) > len(after_s):
            after_s.append(chunk_s - decided_s)
    return after_s, refits_s
