"""Measure latency and cost on simulated EEG. Only ratios within one run carry to other machines.

    python -m scripts.speed [PART...] [--trials 40] [--write]

Run it on an otherwise idle machine. The latency part needs the `peers` extra.
"""

import argparse
import tempfile
from pathlib import Path

from threadpoolctl import threadpool_limits

from bci_stream.lsl.network import confine
from scripts.harness import (
    DOCS,
    fill_in,
)
from scripts.speed.checkpoints import checkpoints
from scripts.speed.heartbeat import heartbeat
from scripts.speed.learning import learning
from scripts.speed.lists import lists
from scripts.speed.live import (
    CALIBRATION_TRIALS,
    console,
    deep,
    dense,
    early,
    latency,
    self_paced,
    therapy,
)
from scripts.speed.memory import memory
from scripts.speed.offline import offline
from scripts.speed.scaling import scaling_table
from scripts.speed.training import training


def scaling(folder: Path, trials: int) -> str:
    return scaling_table(CALIBRATION_TRIALS, min(trials, 20))


PARTS = {
    part.__name__.replace("_", "-"): part
    for part in (
        latency,
        therapy,
        heartbeat,
        learning,
        dense,
        early,
        deep,
        self_paced,
        console,
        scaling,
        checkpoints,
        training,
        offline,
        memory,
        lists,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure latency and cost.")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--write", action="store_true", help="put the tables in docs/speed.md")
    options = parser.parse_args()
    if unknown := set(options.parts) - PARTS.keys():
        parser.error(f"unknown part {unknown.pop()}")
    confine(network=False)
    for name in options.parts or PARTS:
        with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
            print(text := PARTS[name](Path(folder), options.trials), flush=True)
        if options.write:
            fill_in(DOCS / "speed.md", name, text)


if __name__ == "__main__":
    main()
