"""Run the stateful property test at length.

python -m scripts.endurance.sequences --sequences 10000
"""

import argparse
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

# Hypothesis remembers each sequence that it has tried, so a process runs no more than these.
BATCH = 500


def run(seed: int, sequences: int) -> int:
    command = [
        sys.executable,
        "-m",
        "pytest",
        "tests/unit/service/test_any_order.py",
        "-q",
        "--timeout=0",
    ]
    given = {"BCI_STREAM_TEST_SEQUENCES": str(sequences), "BCI_STREAM_TEST_SEED": str(seed)}
    status = subprocess.call(
        [*command, "--hypothesis-show-statistics"],
        cwd=Path(__file__).parents[2],
        env=os.environ | given,
    )
    print(f"Seed {seed}, {sequences} sequences: {'FAILED' if status else 'passed'}", flush=True)
    return abs(status)


def main() -> None:
    parser = argparse.ArgumentParser(description="Drive the loop through events in any order.")
    parser.add_argument("--sequences", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=os.cpu_count() or 1)
    options = parser.parse_args()
    total = options.sequences
    each = min(BATCH, -(-total // options.jobs))
    sizes = [min(each, total - done) for done in range(0, total, each)]
    with ThreadPoolExecutor(options.jobs) as pool:
        sys.exit(max(pool.map(run, range(options.seed, options.seed + len(sizes)), sizes)))


if __name__ == "__main__":
    main()
