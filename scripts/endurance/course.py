"""Take simulated people through a course of therapy, in a real browser with two windows.

    python -m scripts.endurance.course [--pictures FOLDER]

It starts `bci-stream demo --console` and a hand on a pseudo-terminal in an empty folder, and from
then on uses only the pages, by keyboard. It takes about a quarter of an hour, and needs POSIX and
Chromium. To try a wheel, install that and run this from outside the checkout.
"""

import argparse
import hashlib
import json
import signal
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from playwright.sync_api import expect

from scripts.endurance.clinic import Clinic, clinic

FIRST, DONOR, NEWCOMER = "P-01", "P-02", "P-03"
STALL_S = 2.0


def fingerprint(folder: Path) -> dict[Path, tuple[int, str]]:
    files = (path for path in folder.rglob("*") if path.is_file())
    return {f: (f.stat().st_mtime_ns, hashlib.sha256(f.read_bytes()).hexdigest()) for f in files}


def sitting(site: Clinic, code: str, work: Callable[[Clinic], None]) -> None:
    """Nothing of the others may change, be sent to either window, or be fetched."""
    others = [other for other in (FIRST, DONOR, NEWCOMER) if other != code]
    before = [fingerprint(site.home(other)) for other in others]
    site.go("Participants")
    site.press(f"Begin sitting with {code}")
    expect(site.page.locator("#who")).to_have_text(f"Participant {code}")
    expect(site.screen.locator("#code")).to_have_text(code)
    site.received.clear()
    work(site)
    for view in ("Participants", "Connect", "Calibrate", "Run", "Review", "Progress"):
        site.go(view)
        if view == "Connect":
            expect(site.page.locator("#advice")).to_contain_text("electrodes are good")
        if view == "Review":
            site.expect_framed("#report", code)
        if view == "Progress":
            site.expect_framed("#progress-page", code)
        site.picture(view.lower())
        site.received += [frame.content() for frame in (*site.page.frames, *site.screen.frames)]
    for other in others:
        assert not any(other in text for text in site.received), f"{other} appeared"
        assert site.page.request.get(f"{site.address}records/{other}/progress.csv").status == 404
    site.press("Next participant")
    expect(site.page.locator("#who")).to_have_text("Nobody is chosen")
    assert before == [fingerprint(site.home(other)) for other in others]
    print(f"{code}: {work.__name__}; nothing of the others changed or appeared", flush=True)


def calibration(site: Clinic, cut_short: bool = False) -> None:
    site.go("Calibrate")
    site.begin("Begin calibration")
    if cut_short:
        site.wait_for_trials(3)
        site.press("End…")
        site.press("End it")
        site.expect_state("Cut short")
        site.picture("cut-short")
        site.press("Continue")
    site.finish()
    expect(site.page.locator("#verdict")).to_contain_text("Better than chance")
    site.picture("trained")
    site.press("Use this model")
    expect(site.page.locator("#run")).to_be_visible()


def therapy(site: Clinic, meanwhile: Callable[[Clinic], None] | None = None) -> None:
    site.begin("Begin therapy")
    if meanwhile:
        meanwhile(site)
    site.finish()


def calibrated(site: Clinic) -> None:
    calibration(site, cut_short=True)
    therapy(site)


def from_a_starter(site: Clinic) -> None:
    site.use("Starter")
    therapy(site)


def from_yesterday(site: Clinic) -> None:
    site.use("Adapted")
    therapy(site, with_a_new_threshold)


def interrupted(site: Clinic) -> None:
    site.use("Adapted")
    therapy(site, interruptions)


def with_a_new_threshold(site: Clinic) -> None:
    site.wait_for_trials(5)
    expect(site.page.locator("#hand-state")).to_contain_text("Moving")
    site.picture("moving")
    site.press("Pause")
    site.expect_state("Paused")
    site.page.get_by_text("Details", exact=True).press("Enter")
    site.page.get_by_label("Threshold (%)").fill("85")
    site.page.keyboard.press("Enter")
    site.resume()
    expect(site.page.locator("#evidence .mark").first).to_have_attribute("style", "left: 85%;")


def interruptions(site: Clinic) -> None:
    def stall() -> None:
        if sys.platform == "win32":
            raise SystemExit("Windows cannot freeze a process.")
        site.demo.send_signal(signal.SIGSTOP)  # the console and the amplifier, not the service
        time.sleep(STALL_S)
        site.demo.send_signal(signal.SIGCONT)

    ways: dict[str, Callable[[], object]] = {
        "Pause": lambda: site.press("Pause"),
        "a reload of the operator's window": site.page.reload,
        "a reload of the participant's screen": site.screen.reload,
        "a stall of 2 s": stall,
        "Stop on the participant's screen": lambda: site.screen.locator("#stop").press("Enter"),
        "Escape in the operator's window": lambda: site.page.keyboard.press("Escape"),
    }
    for way, interrupt in ways.items():
        done = site.wait_for_trials(site.trials_done() + 1)
        expect(site.screen.locator("body")).to_have_attribute("data-picture", "cross")
        interrupt()
        site.expect_state("Paused")
        expect(site.page.locator("#state")).to_contain_text("Ready, disarmed")
        expect(site.screen.locator("body")).to_have_attribute("data-picture", "paused")
        assert site.trials_done() >= done
        print(f"  {way}: disarmed and paused, with {site.trials_done()} trials kept", flush=True)
        site.picture("paused")
        site.resume()


def remake_reports(site: Clinic, code: str) -> None:
    site.go("Participants")
    site.press(f"Records of {code}")
    site.picture("records")
    site.go("Review")
    for number in (1, 2):
        site.press(f"Open Sitting {number}")
        site.expect_framed("#report", f"{code}, no. {number}")
    print(f"{code}: both reports were opened again")


def check_the_hand(site: Clinic) -> None:
    """Each CLOSE must follow a grasp cue in which the person did not lapse, and be undone."""
    journals = site.root.glob("participants/*/sittings/*/sitting.jsonl")
    entries = [json.loads(line) for path in journals for line in path.read_text().splitlines()]
    cues = sorted((entry["time"], entry["cue"]) for entry in entries if entry["event"] == "cue")

    def cue_before(moment: float) -> tuple[float, str]:
        return max(cue for cue in cues if cue[0] <= moment + 0.1)

    lapses = {cue_before(moment) for moment, line in site.printed if "was cued" in line}
    moves = [(moment, line) for moment, line in site.hand if line != "STOP"]
    closed = [cue_before(moment) for moment, line in moves if line == "CLOSE"]
    wrong = [cue for cue in closed if cue[1] != "grasp" or cue in lapses]
    print(f"{len(cues)} cues, {len(lapses)} lapses; {len(closed)} closings, {len(wrong)} wrongly")
    assert closed
    assert not wrong
    following = [line for _, line in moves[1:]] + [None]
    assert all(b == "OPEN" for (_, a), b in zip(moves, following, strict=True) if a == "CLOSE")


def run_course(site: Clinic) -> None:
    site.go("Participants")
    for code in (FIRST, DONOR, NEWCOMER):
        site.add(code, "right")
    sitting(site, FIRST, calibrated)
    sitting(site, DONOR, calibration)
    site.press("Build a starter")
    expect(site.page.locator("#starter-note")).to_contain_text("Built from 2 people. It scores")
    site.picture("everyone")
    sitting(site, NEWCOMER, from_a_starter)
    sitting(site, FIRST, from_yesterday)
    sitting(site, NEWCOMER, interrupted)
    for code in (FIRST, NEWCOMER):
        remake_reports(site, code)
    check_the_hand(site)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pictures", type=Path, help="Save each view here, at two sizes.")
    parser.add_argument("--keep", type=Path, help="Work in this new folder, and leave it.")
    arguments = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as temporary,
        clinic(arguments.keep or Path(temporary), arguments.pictures) as site,
    ):
        run_course(site)


if __name__ == "__main__":
    main()
