"""Play many hours of simulated EEG to the service at speed, with faults, and watch its cost.

    python -m scripts.endurance.soak --hours 12

It passes if every cue got one decision, and if memory and processor time for each decision in the
last hour are within 10% of the second hour's.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from bci_stream.lsl.network import confine, liblsl
from bci_stream.lsl.outlets import eeg_outlet, push, text_outlet
from bci_stream.recordings.simulate import Participant
from bci_stream.training.train import Plan
from scripts.harness import CLASSES, Heard, cpu_s, memory_mb, service, trained, until

NAME = "soak"
TRIAL_S = 5
RATE_HZ = 125
# The source runs at most this many trials ahead of the decisions, which sets the speed.
AHEAD = 4


class Amplifier:
    """Each hour brings the same faults, so that hours can be compared."""

    def __init__(self, participant: Participant, heard: Heard) -> None:
        self._participant, self._heard = participant, heard
        self.cues = 0
        self._markers: Any = None
        self._outlet: Any = None
        self._time = 0.0

    def restart(self) -> None:
        self._markers = self._outlet = None
        self._markers = text_outlet(f"{NAME}-markers")
        self._outlet = eeg_outlet(NAME, self._participant.layout, speed=200)
        until(lambda: self._outlet.has_consumers and self._markers.have_consumers())
        self._time = liblsl().local_clock()
        self._send(self._participant.eeg(2 * RATE_HZ))

    def play(self, trials: int) -> None:
        participant = self._participant
        self.restart()
        for trial, cue in enumerate(participant.cues(trials)):
            if trial % 60 == 30:
                participant.shift_cap(6.0 if trial % 120 == 30 else -6.0, contact=False)
            samples = participant.eeg(TRIAL_S * RATE_HZ, cue)
            lost = slice(0)
            match trial % 120:
                case 10:
                    samples[200, 2] = np.nan
                case 20:
                    samples[200:260] *= 300
                case 50 | 51 | 52:
                    samples[:, 5] = 0
                case 70:
                    lost = slice(200, 300)
                case 80:
                    samples[:] = 187_500
            if trial == trials // 2:
                until(lambda: self._heard.status["state"] == "stalled")
            self._markers.push_sample([cue], self._time)
            self._send(samples, lost)
            self.cues += 1
            until(lambda: len(self._heard.decisions) >= self.cues - AHEAD)
        until(lambda: len(self._heard.decisions) >= self.cues)

    def _send(self, samples: Any, lost: slice = slice(0)) -> None:
        stamps = self._time + np.arange(len(samples)) / RATE_HZ
        self._time += len(samples) / RATE_HZ
        push(self._outlet, np.delete(samples, lost, axis=0), np.delete(stamps, lost))


def main() -> None:
    parser = argparse.ArgumentParser(description="Soak the service in simulated EEG.")
    parser.add_argument("--hours", type=int, default=12)
    parser.add_argument("--trials", type=int, default=3600 // TRIAL_S, help="in each hour")
    options = parser.parse_args()
    confine(network=False)
    participant = Participant(16, RATE_HZ)
    hours: list[tuple[float, float]] = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        model = trained(participant.record(participant.cues(144)), Plan(CLASSES), folder / "m.bci")
        with service(folder, "--model", model, "--stream", NAME) as (process, heard):
            until(lambda: heard.status)
            amplifier = Amplifier(participant, heard)
            print("hour  memory MB  CPU ms/decision  withheld  retrainings  wall s")
            for hour in range(1, options.hours + 1):
                before_s, began, shifts = cpu_s(process.pid), time.monotonic(), len(heard.shifts)
                amplifier.play(options.trials)
                cost_ms = 1000 * (cpu_s(process.pid) - before_s) / options.trials
                hours.append((memory_mb(process.pid), cost_ms))
                withheld = sum(not d["label"] for d in heard.decisions[-options.trials :])
                retrained = sum(shift["stage"] == "retrained" for shift in heard.shifts[shifts:])
                print(
                    f"{hour:>4}{hours[-1][0]:>11.0f}{cost_ms:>17.1f}{withheld:>10}{retrained:>13}"
                    f"{time.monotonic() - began:>8.0f}",
                    flush=True,
                )
    memory, cost = np.divide(hours[-1], hours[min(1, len(hours) - 1)])
    print(f"{amplifier.cues} cues, {len(heard.decisions)} decisions.")
    print(f"Last hour over second hour: memory {memory:.2f}, time for each decision {cost:.2f}.")
    sys.exit(bool(amplifier.cues != len(heard.decisions) or max(memory, cost) > 1.1))


if __name__ == "__main__":
    main()
