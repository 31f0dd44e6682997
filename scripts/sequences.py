"""Run the stateful property test at length: python scripts/sequences.py --sequences 10000"""

import argparse
import os
import subprocess
import sys
from pathlib import Path


def main() -> None:
    parser = argparse.ArgumentParser(description="Drive the loop through events in any order.")
    parser.add_argument("--sequences", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=os.cpu_count() or 1)
    options = parser.parse_args()
    command = [sys.executable, "-m", "pytest", "tests/test_any_order.py", "-q", "--timeout=0"]
    each = -(-options.sequences // options.jobs)
    runs = [
        subprocess.Popen(
            [*command, "--hypothesis-show-statistics"],
            cwd=Path(__file__).parents[1],
            env=os.environ
            | {"BCI_STREAM_TEST_SEQUENCES": str(each), "BCI_STREAM_TEST_SEED": str(seed)},
        )
        for seed in range(options.seed, options.seed + options.jobs)
    ]
    sys.exit(max(abs(run.wait()) for run in runs))


if __name__ == "__main__":
    main()
