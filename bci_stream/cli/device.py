"""The commands for a device: device and check-client."""

import signal
import threading
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit

from bci_stream.cli.options import LINK, Settings, stop_on_signals, with_settings
from bci_stream.errors import printable


@with_settings(*LINK)
def device(
    settings: Settings,
    profile: Annotated[Path, Argument(help="A TOML file: the port, and each action's lines.")],
) -> None:
    """Drive a hand, an Arduino or a trigger over serial or UDP."""
    ending = end_on_signals()
    from bci_stream.cli.logs import configure_logs
    from bci_stream.devices.driving import drive
    from bci_stream.devices.profile import read_profile

    configure_logs(settings.log_level)
    drive(read_profile(profile), settings, ending)


def check_client(
    command: Annotated[
        list[str],
        Argument(metavar="-- COMMAND...", help="Starts the client. {endpoint} is replaced."),
    ],
) -> None:
    """Play the service to a client that prints "move ACTION" and "stop", and judge it."""
    from bci_stream.devices.conformance import check

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the client is ended too
    verdicts = []
    for verdict in check.check_client(command):
        verdicts.append(verdict)
        detail = f" Here {verdict.detail.rstrip('.')}." if verdict.detail else ""
        print(
            printable(f"{verdict.outcome:<10}{verdict.rule:<17}{verdict.words}{detail}"), flush=True
        )
    has_passed = check.has_passed(verdicts)
    print("It passes." if has_passed else "It fails, and must not move a person.")
    raise Exit(0 if has_passed else 1)


def end_on_signals() -> threading.Event:
    """Like `stop_on_signals`, with Ctrl+Z too: a suspended program could not stop the device."""
    ending = stop_on_signals()
    if suspend := getattr(signal, "SIGTSTP", None):
        signal.signal(suspend, signal.getsignal(signal.SIGTERM))
    return ending
