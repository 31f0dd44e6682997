"""Watch the pin of the shipped sketch, on a simulated Uno, while things go wrong.

    python -m scripts.endurance.hand upsets    kills, a frozen driver and a pulled cable
    python -m scripts.endurance.hand busy      other programs crowd every core

`upsets` replays real EEG through `start`, and needs `BCI_STREAM_TEST_DATA`. `busy` uses simulated
EEG. Both need the tools that docs/examples/arduino/Makefile names.
"""

import argparse
import os
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

import psutil

import bci_stream
from bci_stream.config import Settings
from bci_stream.errors import UserError
from bci_stream.link.control import ask
from bci_stream.link.sockets import free_endpoint
from bci_stream.lsl.network import confine
from bci_stream.recordings.simulate import Participant
from scripts import arduino
from scripts.harness import COMMAND, Heard, process, saved_as_xdf, service, table, trained, until
from scripts.speed.learning import GRASP, THERAPY_FLAGS, grasping

assert sys.platform != "win32", "it needs pseudo-terminals"
HOLD_S = 2.0
WITHIN_S = 0.5
MOVEMENTS = 30
# Channels, their rate, and busy programs for each core.
LOADS = ((16, 250, 16), (64, 1000, 6))
UPSETS = ("run", "device", "console", "replay", "start", "frozen driver", "pulled cable")


def upsets(folder: Path, built: Path) -> bool:
    runs = Path(os.environ["BCI_STREAM_TEST_DATA"], "data/grasp/sub-05")
    classes = {"grasp": "OVTK_GDF_Right", "rest": "OVTK_GDF_Tongue"}
    earlier = [runs / "run-1.edf", runs / "run-2.edf"]
    bci_stream.train(earlier, classes=classes, idle="rest").save(folder / "model.bci")
    released_s = [_release_after(name, folder, built, runs / "run-3.edf") for name in UPSETS]
    rows = zip(UPSETS, (f"{seconds:.2f}" for seconds in released_s), strict=True)
    print(table(("Killed, or done", "The pin falls after (s)"), rows))
    return max(released_s) <= WITHIN_S


def _release_after(upset: str, folder: Path, built: Path, recording: Path) -> float:
    with ExitStack() as stack:
        board = stack.enter_context(arduino.Board(built, folder / "uno"))
        cable = stack.enter_context(arduino.Cable(board, folder / "cable"))
        (folder / "hand.toml").write_text(arduino.profile(cable.port, HOLD_S))
        (folder / "rig.toml").write_text('devices = ["hand.toml"]')
        heard = stack.enter_context(Heard(endpoint := free_endpoint()))
        flags = ("--no-browser", "--publish", endpoint, "--port", free_endpoint()[-5:])
        start = stack.enter_context(process(*COMMAND, "start", *flags, folder=folder))
        until(lambda: (heard.status.get("device") or {}).get("present"))
        ask(Settings(publish=endpoint), "load", path=str(folder / "model.bci"))
        replay = stack.enter_context(
            process(*COMMAND, "replay", recording, "--speed", 4, folder=folder)
        )
        until(lambda: _keep_armed(heard) and board.is_closed)
        parts = {own.cmdline()[-1]: own for own in psutil.Process(start.pid).children()}
        deeds: dict[str, Callable[[], object]] = {name: own.kill for name, own in parts.items()}
        deeds |= {"replay": replay.kill, "start": start.kill, "pulled cable": cable.close}
        deeds["frozen driver"] = parts["device"].suspend
        time.sleep(0.3)
        upset_at = time.monotonic()
        deeds[upset]()
        until(lambda: not board.is_closed)
        with suppress(psutil.NoSuchProcess):
            parts["device"].resume()
        return board.falls[0].computer_s - upset_at


def _keep_armed(heard: Heard) -> bool:
    if heard.status.get("state") == "ready" and not heard.status["armed"]:
        with suppress(UserError):
            ask(Settings(publish=heard.endpoint), "arm")
    return True


def busy(folder: Path, built: Path) -> bool:
    rows = [_under_load(folder, built, *load) for load in LOADS]
    print(table(("Channels", "Busy programs", "Movements", "Cut short"), rows))
    return not any(cut_short for *_, cut_short in rows)


def _under_load(
    folder: Path, built: Path, channels: int, rate_hz: int, each_core: int
) -> tuple[int, ...]:
    person, spinners = (
        Participant(channels, rate_hz, strength=0.5),
        each_core * (os.cpu_count() or 1),
    )
    model = trained(grasping(person, 80), GRASP, folder / "model.bci")
    cues = ["right", "right", "right", "rest"] * MOVEMENTS
    recording = saved_as_xdf(person.record(cues, rest_s=3), folder / "sitting.xdf")
    with ExitStack() as stack:
        board = stack.enter_context(arduino.Board(built, folder / "uno"))
        (folder / "hand.toml").write_text(arduino.profile(board.port, HOLD_S))
        _, heard = stack.enter_context(service(folder, "--model", model, *THERAPY_FLAGS))
        launch = partial(process, folder=folder)
        stack.enter_context(launch(*COMMAND, "device", "hand.toml", "--publish", heard.endpoint))
        stack.enter_context(launch(*COMMAND, "replay", recording))
        until(lambda: heard.status.get("state") == "ready" and heard.status["device"])
        for _ in range(spinners):
            stack.enter_context(launch(sys.executable, "-c", "while True: pass"))
        until(lambda: _keep_armed(heard) and len(board.falls) >= MOVEMENTS, seconds=900)
        # The simulator is starved too, and its clock falls behind. So go by the computer's.
        edges = zip(board.rises, board.falls, strict=False)
        cut_short = sum(fall.computer_s - rise.computer_s < 0.9 * HOLD_S for rise, fall in edges)
        return channels, spinners, len(board.falls), cut_short


def main() -> None:
    parser = argparse.ArgumentParser(description="Watch a simulated Arduino's pin.")
    parser.add_argument("part", choices=["upsets", "busy"])
    part = {"upsets": upsets, "busy": busy}[parser.parse_args().part]
    confine(network=False)
    with tempfile.TemporaryDirectory() as folder:
        has_passed = part(Path(folder), arduino.build(Path(folder, "build")))
    sys.exit(not has_passed)


if __name__ == "__main__":
    main()
