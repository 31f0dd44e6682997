"""The parts of the benchmark that race the live service."""

import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci_stream.config import Settings
from bci_stream.evaluation.scoring import evaluate
from bci_stream.events import Marker
from bci_stream.link.sockets import free_endpoint
from bci_stream.recordings.recording import Recording
from bci_stream.recordings.simulate import IMAGERY_S, Participant
from bci_stream.store.models.file import load_model
from bci_stream.training.train import Plan
from scripts.harness import (
    CLASSES,
    COMMAND,
    process,
    saved_as_xdf,
    table,
    trained,
    until,
)
from scripts.speed.learning import FULL_TRIALS, GRASP, THERAPY, THERAPY_FLAGS, grasping
from scripts.speed.race import WARM_UP, Lane, pooled, race
from scripts.speed.scaling import SELF_PACED

CALIBRATION_TRIALS = 144
TURN_TRIALS = 8
DEFAULT = Plan(CLASSES)
# The console's effect is smaller than the scatter of a median of 40 trials.
CONSOLE_REPEATS = 3
# A 99th percentile needs about 200 trials.
LATENCY_REPEATS = 5
FEEDBACK_HZ = 16
# The race brings its own cues, so no protocol can run. This draws what one would, without a pause.
MOVING_FEEDBACK = """async (rate) => {
    const { show } = await import("/participant.js");
    const cue = { picture: "hand", side: "right", words: "Imagine closing your hand" };
    setInterval(() => show({ ...cue, level: Math.random() }), 1000 / rate);
}"""
TITLES = {
    "bci-stream": "bci-stream, adapting and recording",
    "plain": "Plain script, static CSP + LDA",
    "mne-lsl": "The same decoder behind mne-lsl",
    "ezmsg": "The same decoder behind ezmsg",
    "relay": "Bare relay",
}


def calibrated(folder: Path, calibration: Recording, plan: Plan) -> None:
    """Save a model, and the calibration for the peers."""
    trained(calibration, plan, folder / "model.bci")
    rate_hz = calibration.layout.rate_hz
    times, labels = zip(*calibration.markers, strict=True)
    cues = np.round(np.array(times) * rate_hz).astype(int)
    arrays = {"samples": calibration.samples, "cues": cues, "labels": np.array(labels)}
    np.savez(folder / "calibration.npz", allow_pickle=False, rate_hz=rate_hz, **arrays)


def prepared(
    folder: Path, channels: int, rate_hz: float, trials: int, plan: Plan = DEFAULT
) -> Recording:
    """Calibrate, and return a sitting during which the cap slips."""
    person = Participant(channels, rate_hz)
    calibrated(folder, person.record(person.cues(CALIBRATION_TRIALS), rest_s=0), plan)
    return person.record(person.cues(trials), shift_at=trials // 3, rest_s=0)


def compared(title: str, lanes: list[Lane], names: list[str] | None = None) -> str:
    reference = next((lane for lane in lanes if lane.kind == "plain"), lanes[0])
    title += f"; trials: {len(reference.latencies_ms)}; retrainings: {lanes[0].retrainings}"
    rows = [
        (
            name,
            f"{np.median(lane.latencies_ms):.2f}",
            f"{np.median(lane.latencies_ms) / np.median(reference.latencies_ms):.2f}",
            f"{np.percentile(lane.latencies_ms, 99):.2f}",
            f"{lane.cpu:.1%}",
            f"{lane.cpu / reference.cpu:.1f}",
        )
        for lane, name in zip(lanes, names or [TITLES[lane.kind] for lane in lanes], strict=True)
    ]
    header = ("Pipeline", "Median (ms)", "Ratio", "99th percentile (ms)", "CPU", "Ratio")
    return f"{title}\n\n{table(header, rows)}"


def with_a_cue_each_second(sitting: Recording) -> Recording:
    """The windows then overlap, which changes nothing in the work that each of them takes."""
    seconds = range(round(IMAGERY_S))
    cues = [Marker(time + s, text) for time, text in sitting.markers for s in seconds]
    return replace(sitting, markers=tuple(cues[: 1 - len(seconds)]))


def latency(folder: Path, trials: int) -> str:
    sitting = with_a_cue_each_second(prepared(folder, 22, 250, LATENCY_REPEATS * trials // 4 + 2))
    # mne-lsl polls, which would keep a core awake for the others, so it runs after them.
    lanes = race(["bci-stream", "plain", "relay", "ezmsg"], sitting, folder)
    title = "22 channels, 250 Hz, a cue each second"
    return compared(title, lanes + race(["mne-lsl"], sitting, folder))


def therapy(folder: Path, trials: int) -> str:
    person = Participant(32, 250)
    calibrated(folder, grasping(person, FULL_TRIALS), GRASP)
    sitting = grasping(person, trials)
    offline = evaluate([sitting], load_model(folder / "model.bci"), THERAPY)
    ours = Lane("bci-stream", THERAPY_FLAGS, [trial["decided_s"] for trial in offline.trials])
    names = [f"bci-stream, learning each cue on a set of {FULL_TRIALS} trials", TITLES["plain"]]
    return compared("32 channels, 250 Hz", race([ours, "plain"], sitting, folder), names)


def dense(folder: Path, trials: int) -> str:
    sitting = prepared(folder, 64, 1000, trials)
    return compared(
        "64 channels, 1,000 Hz", race(["bci-stream", "plain", "relay"], sitting, folder)
    )


def early(folder: Path, trials: int) -> str:
    sitting = prepared(folder, 64, 1000, trials)
    offline = evaluate([sitting], load_model(folder / "model.bci"), Settings(early=True))
    decided_s = [trial["decided_s"] for trial in offline.trials]
    ours = Lane("bci-stream", ("--early", "--feedback-hz", 16), decided_s)
    names = ["bci-stream, with `--early` and 16 feedback messages a second", TITLES["plain"]]
    return compared("64 channels, 1,000 Hz", race([ours, "plain"], sitting, folder), names)


def deep(folder: Path, trials: int) -> str:
    """A starter from six simulated people, tuned to a seventh."""
    manifest = ['classes = { left = "left", right = "right" }']
    for seed in range(1, 7):
        subject = Participant(22, 250, seed)
        saved_as_xdf(
            subject.record(subject.cues(CALIBRATION_TRIALS), rest_s=0), folder / f"{seed}.xdf"
        )
        manifest += [f"[people.{seed}]", f'train = ["{seed}.xdf"]']
    (folder / "lab.toml").write_text("\n".join(manifest))
    rows = []
    for preset in ("default", "deep"):
        began = time.monotonic()
        command = [*COMMAND, "train", "--cohort=lab.toml", f"--preset={preset}", "--out=lab.bci"]
        subprocess.run(command, cwd=folder, capture_output=True, check=True)
        size_mb = (folder / "lab.bci").stat().st_size / 1e6
        rows.append((f"`{preset}`", f"{time.monotonic() - began:.0f}", f"{size_mb:.1f}"))
    plan = Plan(CLASSES, preset="deep", history=[load_model(folder / "lab.bci")])
    sitting = prepared(folder, 22, 250, trials, plan)
    names = ["bci-stream, `deep`", TITLES["plain"]]
    latencies = compared(
        "22 channels, 250 Hz", race(["bci-stream", "plain"], sitting, folder), names
    )
    return f"{table(('A starter of six people', 'Training (s)', 'Size (MB)'), rows)}\n{latencies}"


def self_paced(folder: Path, trials: int) -> str:
    person = Participant(64, 1000, strength=0.4)
    calibration = person.record(["right"] * 16, rest_s=6)
    trained(calibration, SELF_PACED, folder / "model.bci", decisions_hz=16)
    sitting = replace(person.record(["right"] * max(1, trials // 5), rest_s=6), markers=())
    (lane,) = race(["bci-stream"], sitting, folder)
    rate = len(lane.arrived) / (lane.seconds - 4)  # the first window takes 4 s to fill
    row = (f"{rate:.1f}", f"{lane.cpu:.0%}", lane.lost_samples, f"{lane.memory_mb:.0f}")
    header = ("Decisions a second", "CPU", "Lost samples", "Memory (MB)")
    return f"Self-paced, 64 channels, 1,000 Hz, for {lane.seconds:.0f} s\n\n{table(header, [row])}"


def console(folder: Path, trials: int) -> str:
    from playwright.sync_api import sync_playwright

    @contextmanager
    def watched(endpoint: str) -> Iterator[None]:
        port = free_endpoint()[-5:]
        command = (*COMMAND, "console", "--publish", endpoint, "--port", port)
        with process(*command, folder=folder), sync_playwright() as playwright:
            until(lambda: f":{port}" in (folder / "log.txt").read_text())
            flags = ["--disable-background-networking"]
            browser = playwright.chromium.launch(
                executable_path=shutil.which("chromium"), args=flags
            )
            browser.new_page().goto(f"http://127.0.0.1:{port}/#run")
            screen = browser.new_page()
            screen.goto(f"http://127.0.0.1:{port}/participant")
            screen.evaluate(MOVING_FEEDBACK, FEEDBACK_HZ)
            yield

    def lane() -> list[Lane]:
        return [Lane("bci-stream", ("--feedback-hz", FEEDBACK_HZ))]

    # Short turns, so that the machine's own changes of pace fall on both alike.
    sitting = prepared(folder, 22, 250, WARM_UP + TURN_TRIALS)
    turns = [
        race(lane(), sitting, folder) + race(lane(), sitting, folder, watched)
        for _ in range(max(1, CONSOLE_REPEATS * trials // TURN_TRIALS))
    ]
    lanes = [pooled(own) for own in zip(*turns, strict=True)]
    names = ["Without the console", "With its Run view and the participant's screen open"]
    return compared(f"22 channels, 250 Hz, feedback at {FEEDBACK_HZ} Hz", lanes, names)
