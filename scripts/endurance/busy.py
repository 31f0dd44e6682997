"""Run ten minutes of therapy in a real browser, while other programs keep every core busy.

    python -m scripts.endurance.busy

The person is simulated. It fails if the protocol pauses, or the device is stopped, on the way. It
needs POSIX and Chromium.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from scripts.endurance.clinic import Clinic, clinic
from scripts.endurance.course import calibration

CODE = "P-01"
TRIALS_OF_EACH = 85


def keep_cores_busy(stack: ExitStack) -> None:
    for _ in range(os.cpu_count() or 1):
        spinner = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
        stack.callback(spinner.terminate)


def long_therapy(site: Clinic) -> None:
    site.page.locator("#protocol").select_option("short")
    site.page.get_by_label("Runs").fill("1")
    site.page.get_by_label("Times that each cue").fill(str(TRIALS_OF_EACH))
    site.press("Begin therapy")
    site.press("Arm and begin")
    for done in range(10, 2 * TRIALS_OF_EACH, 10):
        site.wait_for_trials(done)
    site.finish()


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        site = stack.enter_context(clinic(Path(folder), None))
        site.go("Participants")
        site.add(CODE, "right")
        site.press(f"Begin sitting with {CODE}")
        site.page.wait_for_url("**/#connect")  # the page goes there once the sitting has begun
        calibration(site)
        keep_cores_busy(stack)
        began = time.time()
        long_therapy(site)
        (journal,) = site.home(CODE).glob("sittings/*/sitting.jsonl")
        lines = map(json.loads, journal.read_text().splitlines())
        entries = [entry for entry in lines if entry["time"] > began]
    trials = [entry["time"] for entry in entries if entry["event"] == "trial"]
    pauses = sum(entry["event"] == "pause" for entry in entries)
    sent = [line for moment, line in site.hand if trials[0] < moment < trials[-1]]
    print(f"{len(trials)} trials in {(trials[-1] - began) / 60:.1f} minutes.")
    print(f"{sent.count('CLOSE')} movements, {pauses} pauses and {sent.count('STOP')} stops.")
    sys.exit(bool(pauses or "STOP" in sent or "CLOSE" not in sent))


if __name__ == "__main__":
    main()
