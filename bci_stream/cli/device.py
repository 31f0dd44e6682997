"""The device command."""

import signal
import threading
from pathlib import Path
from typing import Annotated

from typer import Argument

from bci_stream.cli.options import LINK, Settings, stop_on_signals, with_settings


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


def end_on_signals() -> threading.Event:
    """Like `stop_on_signals`, with Ctrl+Z too: a suspended program could not stop the device."""
    ending = stop_on_signals()
    if suspend := getattr(signal, "SIGTSTP", None):
        signal.signal(suspend, signal.getsignal(signal.SIGTERM))
    return ending
