"""The demo: a simulated participant, with the real service in a process of its own."""

import os
import subprocess
import sys
import tempfile
import threading
import time
import webbrowser
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import zmq

from bci_stream.config import PREFIX, Settings
from bci_stream.errors import UserError
from bci_stream.evaluation.scoring import evaluate
from bci_stream.link.control import ask
from bci_stream.link.protocol import unframe
from bci_stream.link.sockets import connect, free_endpoint
from bci_stream.lsl.network import confine
from bci_stream.lsl.replay import programme, replay
from bci_stream.lsl.simulated_amplifier import CueFollower, follow_cues
from bci_stream.recordings.simulate import Participant
from bci_stream.store.models.file import save_model
from bci_stream.therapy import records
from bci_stream.training.train import Plan, train

_CALIBRATION_TRIALS = 60
_TRIALS = 60
_SHIFT_AT = 20
_SPEED = 15.0
# At that speed a busy computer falls behind for a moment, which would withhold decisions.
_SPED_UP = ("--arm", "--no-record", "--set", "stall_s=10")
_PATIENCE_S = 50.0
_CLOSING_S = 3.0
_ASKING_S = 0.25


def run_demo(channels: int, stop: threading.Event) -> None:
    confine(network=False)
    settings = Settings()
    participant = Participant(channels, seed=1)
    print(f"A simulated participant ({channels} channels) imagines left and right hand movements.")
    calibration = participant.record(participant.cues(_CALIBRATION_TRIALS))
    model = train([calibration], Plan(["left=left", "right=right"]), settings).model
    print(
        f"Calibrated on {_CALIBRATION_TRIALS} trials: {model.score.accuracy:.0%} cross-validated."
    )
    print(f"Streaming over LSL at {_SPEED:g}× real time; decisions come back over ZeroMQ.\n")
    sitting = participant.record(participant.cues(_TRIALS), shift_at=_SHIFT_AT)
    with tempfile.TemporaryDirectory() as folder:
        save_model(model, path := Path(folder, "demo.bci"))
        with (
            _service("--model", str(path), *_SPED_UP) as (name, endpoint, process),
            connect(zmq.Context.instance(), zmq.SUB, endpoint, settings) as subscriber,
        ):
            played = programme([sitting], settings)
            player = threading.Thread(target=replay, args=(played, name, _SPEED, stop))
            right = _follow(subscriber, player, process, stop)
    if len(right) < _TRIALS:
        return
    static = evaluate([sitting], model, Settings(adapt=False)).trials
    print(f"\n{'Accuracy on simulated EEG':28}before the shift   after it")
    for title, hits in (
        ("with adaptation (live)", right),
        ("without adaptation", [trial["label"] == trial["truth"] for trial in static]),
    ):
        before, after = hits[:_SHIFT_AT], hits[_SHIFT_AT:]
        print(f"{title:28}{sum(before) / len(before):>16.0%}{sum(after) / len(after):>11.0%}")


def run_console_demo(settings: Settings, port: int, channels: int, stop: threading.Event) -> None:
    from bci_stream.cli.logs import configure_logs
    from bci_stream.console.server import run_console

    configure_logs("warning")
    confine(network=False)
    with _service("--sessions", str(settings.sessions)) as (name, endpoint, _):
        follower, own = CueFollower(Participant(channels, strength=0.5)), Settings(publish=endpoint)

        def session() -> str:
            return str(ask(own, "describe")["session"])

        def opened(address: str) -> None:
            print(f"A simulated participant follows the cues at {address}. Ctrl+C ends it.")
            print(f"To add a device: bci-stream device PROFILE --publish {endpoint}", flush=True)
            if sys.stdout.isatty():
                webbrowser.open(address)

        threads = (
            threading.Thread(target=follow_cues, args=(follower, name, stop, session)),
            threading.Thread(target=_simulate_selected, args=(follower, own, stop)),
        )
        for thread in threads:
            thread.start()
        try:
            run_console(own, port, stop, opened)
        finally:
            stop.set()
            for thread in threads:
                thread.join()


def _simulate_selected(follower: CueFollower, service: Settings, stop: threading.Event) -> None:
    """Simulate whichever participant the service has selected, each with their own EEG."""
    selected, channels = None, len(follower.participant.layout.labels)
    while not stop.wait(_ASKING_S):
        with suppress(UserError):
            described = ask(service, "describe")
            root, code = Path(described["root"]), described["participant"]
            if code:
                side = records.participant(root, code)["side"]
                follower.grasp_with("left" if side == "left" else "right")
            if code and code != selected:
                sitting = len(records.sittings(root, code))
                person = Participant.with_code(code, channels, sitting)
                follower.swap(person, partial(_tell_of_lapse, code))
            selected = code


def _tell_of_lapse(code: str, cue: str, instead: str | None) -> None:
    print(f"{code} was cued {cue}, and imagined {instead or 'nothing'}.", flush=True)


def _follow(
    subscriber: Any,
    player: threading.Thread,
    service: subprocess.Popen[bytes],
    stop: threading.Event,
) -> list[bool]:
    """Show messages until every cue is decided. The replay starts once the service is heard."""
    right: list[bool] = []
    deadline = time.monotonic() + _PATIENCE_S
    try:
        while len(right) < _TRIALS and not stop.is_set():
            if service.poll() is not None or time.monotonic() > deadline:
                raise UserError("The demo's service stopped or heard no stream. Check LSLAPICFG.")
            if not subscriber.poll(200):
                continue
            if player.ident is None:
                player.start()
            topic, message = unframe(subscriber.recv())
            if topic == "decision":
                if len(right) == _SHIFT_AT:
                    print("     >>> the cap slips")
                right.append(message["label"] == message["cue"])
                print(_decision_line(message), flush=True)
            elif topic == "shift" and message["stage"] == "confirmed":
                print(f"     >>> shift confirmed (p = {message['p_value']:.1g})")
            elif topic == "shift" and message["stage"] == "retrained":
                print(f"     >>> retrained on {message['training_trials']} trials")
            if topic != "status":  # a paused terminal may have held up those lines
                deadline = time.monotonic() + _PATIENCE_S
    finally:
        stop.set()
        if player.ident is not None:
            player.join()
    return right


def _decision_line(decision: dict[str, Any]) -> str:
    start = f"{decision['trial'] + 1:>3}  cue {decision['cue']:<6}"
    if (label := decision["label"]) is None:
        return f"{start}withheld: {decision['reason']}"
    verdict = "ok" if label == decision["cue"] else "wrong"
    outcome = f"no command: {decision['no_command']}" if decision["no_command"] else "command sent"
    return (
        f"{start} decoded {label:<6}{decision['probabilities'][label]:>4.0%}  {verdict:<6}{outcome}"
    )


@contextmanager
def _service(*flags: str) -> Iterator[tuple[str, str, subprocess.Popen[bytes]]]:
    """Start `bci-stream run` on free ports. Yields its stream's name, endpoint and process."""
    name, endpoint = f"simulated-{os.getpid()}", free_endpoint()
    command = [sys.executable, "-m", "bci_stream", "run", "--stream", name, "--publish", endpoint]
    # The user's own settings describe their rig, not the demo's.
    environment = {k: v for k, v in os.environ.items() if not k.startswith(PREFIX)}
    with subprocess.Popen(
        [*command, *flags], env=environment | {f"{PREFIX}LOG_LEVEL": "error"}
    ) as process:
        try:
            yield name, endpoint, process
        finally:
            # On Windows, `terminate` kills at once. The service has had the Ctrl+C too, so give it
            # time to close its files.
            if sys.platform == "win32" and "--no-record" not in flags:
                with suppress(subprocess.TimeoutExpired):
                    process.wait(_CLOSING_S)
            process.terminate()
