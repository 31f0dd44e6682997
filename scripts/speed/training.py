"""How long a person waits for `train`, on real EEG. To compare with another checkout:

python -m scripts.speed.training FOLDER
"""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path
from statistics import median

from scripts.accuracy.splits import cohorts, more_cohorts
from scripts.harness import COMMAND, DOCS, table

_REPEATS = 5


def training(folder: Path, trials: int, other: Path | None = None) -> str:
    """The checkouts take turns, so that the machine's changes of pace fall on both alike."""
    if "BCI_STREAM_TEST_DATA" not in os.environ:
        return "Not measured: it needs `BCI_STREAM_TEST_DATA`.\n"
    data = Path(os.environ["BCI_STREAM_TEST_DATA"]).absolute() / "data"
    checkouts = [DOCS.parent, *filter(None, [other])]
    rows = []
    for name, channels, cohort in (
        ("grasp", 15, cohorts(data)["grasp"]),
        ("more/physionet", 64, more_cohorts(data)["physionet"]),
    ):
        files = map(str, cohort.people[0].train)
        arguments = [*files, *(f"--class={own}" for own in cohort.classes), "--idle=rest"]
        turns = [[_wall_s(own, arguments, folder) for own in checkouts] for _ in range(_REPEATS)]
        row = [f"`{name}`", channels, *(f"{median(own):.1f}" for own in zip(*turns, strict=True))]
        if other:
            row.append(f"{median(ours / theirs for ours, theirs in turns):.2f}")
        rows.append(row)
    compared = ("The other's (s)", "Ratio") if other else ()
    return table(("The first person of", "Channels", "`train` (s)", *compared), rows)


def _wall_s(checkout: Path, arguments: list[str], folder: Path) -> float:
    command = [*COMMAND, "train", *arguments, "--out=model.bci"]
    environment = os.environ | {"PYTHONPATH": str(checkout.absolute())}
    began = time.monotonic()
    subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
    return time.monotonic() - began


def main() -> None:
    parser = argparse.ArgumentParser(description="Compare train's wall time with another checkout.")
    parser.add_argument("other", type=Path, metavar="FOLDER")
    other = parser.parse_args().other
    if not (other / "bci_stream").is_dir():  # the installed package would be timed instead
        parser.error(f"{other} is no checkout of bci-stream")
    with tempfile.TemporaryDirectory() as folder:
        print(training(Path(folder), 0, other))


if __name__ == "__main__":
    main()
