"""Kill the service at random moments while simulated EEG flows, and see what was lost.

    python -m scripts.endurance.kills --kills 100

Each restart must resume. After each kill the checkpoint must load with at most one trial missing,
and the recording must open with at most one second missing.
"""

import argparse
import random
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from bci_stream.config import Settings
from bci_stream.lsl.network import confine, liblsl
from bci_stream.lsl.outlets import eeg_outlet, push, text_outlet
from bci_stream.recordings.read import read_recording
from bci_stream.recordings.recording import NoEegError
from bci_stream.recordings.simulate import Participant
from bci_stream.store.models.file import load_model
from bci_stream.store.sessions.layout import CHECKPOINT
from bci_stream.training.train import Plan
from scripts.harness import CLASSES, service, trained, until

NAME = "kills"
CHUNK, CHUNKS_PER_TRIAL = 10, 25


def amplifier(participant: Participant, stop: threading.Event) -> None:
    """Real time, with a cue each second."""
    markers, outlet = text_outlet(f"{NAME}-markers"), eeg_outlet(NAME, participant.layout)
    clock, rate_hz = liblsl().local_clock, participant.layout.rate_hz
    origin, chunk, cue = clock(), 0, "left"
    while not stop.wait(origin + (chunk + 1) * CHUNK / rate_hz - clock()):
        stamps = [origin + (chunk * CHUNK + i) / rate_hz for i in range(CHUNK)]
        if chunk % CHUNKS_PER_TRIAL == 0:
            markers.push_sample([cue := random.choice(("left", "right"))], stamps[0])
        push(outlet, participant.eeg(CHUNK, cue), np.array(stamps))
        chunk += 1


def count_learnt(decisions: list[dict[str, Any]]) -> int:
    return sum(bool(d["label"]) and "no artefact" not in d["refusals"] for d in decisions)


def kill_once(folder: Path, model: Path, adapted: int) -> tuple[int, int, float]:
    """The trials in the checkpoint now, the trials that it misses, and the seconds of EEG lost."""
    before = set(folder.glob("sessions/*/eeg-001.xdf"))
    clock_offset = liblsl().local_clock() - time.monotonic()
    with service(folder, "--model", model, "--stream", NAME) as (process, heard):
        # Until something has been learnt, a kill has nothing to lose.
        until(lambda: heard.status and (adapted or count_learnt(heard.decisions) > 1))
        time.sleep(random.uniform(0, 4))
        process.kill()
        killed_at = liblsl().local_clock()
        process.wait()
    checkpoints = sorted(folder.glob(f"sessions/*/{CHECKPOINT}"))
    kept = load_model(checkpoints[-1]).decoder.adapted if checkpoints else 0
    # EEG counts as received from the moment of connecting, and as lost until it is in the file.
    saved_until = killed_at if heard.connected_at is None else heard.connected_at + clock_offset
    for path in set(folder.glob("sessions/*/eeg-001.xdf")) - before:
        with suppress(NoEegError):
            saved_until = read_recording(path, Settings()).stamps[-1]
    return kept, adapted + count_learnt(heard.decisions) - kept, killed_at - saved_until


def main() -> None:
    parser = argparse.ArgumentParser(description="Kill the service at random moments.")
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    random.seed(options.seed)
    confine(network=False)
    participant, stop = Participant(8, strength=0.5), threading.Event()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        calibration = participant.record(participant.cues(40))
        model = trained(calibration, Plan(CLASSES, (0.1, 0.9)), folder / "model.bci")
        thread = threading.Thread(target=amplifier, args=(participant, stop))
        thread.start()
        adapted, most_trials, most_s = 0, 0, 0.0
        try:
            for _ in range(options.kills):
                adapted, trials, seconds = kill_once(folder, model, adapted)
                most_trials, most_s = max(most_trials, trials), max(most_s, seconds)
        finally:
            stop.set()
            thread.join()
    print(f"{options.kills} kills; {adapted} trials of adaptation were carried through them.")
    print(f"The most that one kill lost: {most_trials} trials and {most_s:.2f} s of EEG.")
    sys.exit(most_trials > 1 or most_s > 1 or not adapted)


if __name__ == "__main__":
    main()
