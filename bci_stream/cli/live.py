"""Commands on live streams: demo, replay, run, listen and console."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from bci_stream.cli.offline import Files
from bci_stream.cli.options import (
    DECODING,
    FILE,
    LINK,
    SOURCE,
    Settings,
    quick_exit,
    stop_on_signals,
    with_settings,
)
from bci_stream.errors import UserError, printable

Port = Annotated[int, Option(min=1, max=65535, metavar="N", help="The console's port.")]
CONSOLE_PORT = 8765


@with_settings("sessions")
def demo(
    settings: Settings,
    console: Annotated[
        bool, Option("--console", help="Open the console; the participant follows its cues.")
    ] = False,
    port: Port = CONSOLE_PORT,
    electrodes: Annotated[int, Option(min=2, max=128, metavar="N", help="Channels.")] = 16,
) -> None:
    """Calibrate and decode a simulated participant, through real LSL and ZeroMQ."""
    stop = stop_on_signals()
    from bci_stream.cli.demo import run_console_demo, run_demo

    if console:
        run_console_demo(settings, port, electrodes, stop)
    else:
        run_demo(electrodes, stop)


@with_settings(*FILE, "network")
def replay(
    settings: Settings,
    files: Files,
    name: Annotated[
        str, Option("--name", metavar="NAME", help="Opens NAME and NAME-markers.")
    ] = "replay",
    speed: Annotated[float, Option(metavar="X", help="Times real time.")] = 1.0,
) -> None:
    """Play recordings over LSL, once, as an amplifier would send them."""
    stop = stop_on_signals()
    from bci_stream.cli import show
    from bci_stream.lsl.network import confine
    from bci_stream.lsl.replay import programme
    from bci_stream.lsl.replay import replay as play
    from bci_stream.recordings.read import read_all

    if not speed > 0 or not name.strip():
        raise UserError("--speed must be above 0, and --name cannot be empty.")
    confine(settings.network)
    played = programme(read_all(files, settings), settings)
    with show.progress() as step:
        step(f"Waiting for a consumer of {name}")
        total_s = played.due[-1]
        play(played, name, speed, stop, lambda s: step(f"Playing: {s // (total_s / 10):.0f}0%"))


@with_settings(
    *SOURCE,
    "network",
    *DECODING,
    *("feedback_hz", "armed"),
    *LINK,
    *("insecure", "sessions", "participant", "record", "resume"),
)
def run(
    settings: Settings,
    model: Annotated[
        Path | None, Option("--model", metavar="MODEL", help="Without it, only record.")
    ] = None,
) -> None:
    """Run the service: EEG in over LSL, decisions and commands out over ZeroMQ."""
    stop = stop_on_signals()
    from bci_stream.cli.logs import configure_logs
    from bci_stream.service.service import run_service

    configure_logs(settings.log_level)
    if not run_service(settings, model, stop):
        raise typer.Exit(1)


@with_settings()
def listen(
    settings: Settings,
    endpoint: Annotated[str | None, Argument(help="Without it, the publish setting.")] = None,
    every_status: Annotated[bool, Option("--all", help="Show unchanged heartbeats too.")] = False,
) -> None:
    """Print the service's messages, one a line."""
    stop = stop_on_signals()
    import zmq

    from bci_stream.link.protocol import unframe
    from bci_stream.link.sockets import connect

    shown = None
    with connect(zmq.Context.instance(), zmq.SUB, endpoint or settings.publish, settings) as socket:
        while not stop.is_set():
            if not socket.poll(200):
                continue
            frame = socket.recv()
            if frame.startswith(b"status ") and not every_status:
                try:
                    fields = unframe(frame)[1]
                except ValueError:
                    fields = {"reason": frame}
                keys = ("session", "state", "reason", "armed", "adapting", "warnings")
                shown, before = [fields.get(key) for key in keys], shown
                if shown == before:
                    continue
            print(_safe(frame), flush=True)


def _safe(frame: bytes) -> str:
    """The frame as text, with terminal control characters escaped so that it is still JSON."""
    text = frame.decode(errors="replace")
    return "".join(c if c == printable(c) else f"\\u{min(ord(c), 0xFFFD):04x}" for c in text)


@with_settings(*LINK, "network")
def console(settings: Settings, port: Port = CONSOLE_PORT) -> None:
    """Serve the operator's console on this machine."""
    stop = stop_on_signals()
    from bci_stream.cli.logs import configure_logs
    from bci_stream.console.server import run_console

    configure_logs(settings.log_level)
    with quick_exit():
        run_console(settings, port, stop)
