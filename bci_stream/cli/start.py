"""The commands for a whole rig: start and shortcut."""

import sys
import threading
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bci_stream.cli.device import end_on_signals
from bci_stream.cli.live import CONSOLE_PORT, Port
from bci_stream.cli.options import LINK, Settings, with_settings
from bci_stream.errors import UserError, listing, printable

RigFile = Annotated[
    Path | None,
    Argument(metavar="[RIG]", help="Without it, rig.toml here, which the page can write."),
]


@with_settings(*LINK, "network", "sessions")
def start(
    settings: Settings,
    rig: RigFile = None,
    port: Port = CONSOLE_PORT,
    browser: Annotated[bool, Option("--browser/--no-browser", help="Open the page.")] = True,
) -> None:
    """Start a whole rig: the amplifier, the service, the console and the devices."""
    stop = end_on_signals()
    from bci_stream.cli.logs import configure_logs
    from bci_stream.rig.instance import claimed
    from bci_stream.rig.supervisor import Supervisor, as_own_rig

    def opened() -> None:
        print(f"The rig {own.rig} publishes at {own.publish}.", file=sys.stderr)
        print(f"The console is at {_address(port)}. Ctrl+C ends everything.", file=sys.stderr)
        if browser:  # a browser may not return until it is closed
            threading.Thread(target=_browse, args=(port,), daemon=True).start()

    path = _rig_path(rig)
    configure_logs(settings.log_level)
    with claimed(path, port, any_rig=not path.exists()) as running_on:
        if running_on is None:
            with as_own_rig(path, settings.with_absolute_paths()) as own:
                Supervisor(path, own, port, opened).run(stop)
            return
    print(f"It is running already, at {_address(running_on)}", file=sys.stderr)
    if given := sorted(settings.model_dump(exclude_defaults=True)):
        print(f"It keeps its own {listing(given)}. Switch it off to change that.", file=sys.stderr)
    if browser:
        _browse(running_on)


def shortcut(
    rig: RigFile = None,
    port: Port = CONSOLE_PORT,
    folder: Annotated[
        Path | None, Option("--folder", metavar="FOLDER", help="In place of the desktop.")
    ] = None,
) -> None:
    """Put a shortcut on the desktop that starts the rig."""
    from bci_stream.rig.shortcut import make_shortcut

    path = _rig_path(rig)
    arguments = [str(path)] if rig else []
    arguments += ["--port", str(port)] if port != CONSOLE_PORT else []
    for made in make_shortcut(arguments, path.parent, folder):
        print(printable(f"Wrote {made}"))


def _rig_path(rig: Path | None) -> Path:
    from bci_stream.rig.file import DEFAULT_NAME
    from bci_stream.typed_toml import as_saved

    path = as_saved(rig or Path(DEFAULT_NAME))
    if rig and not path.is_file():
        raise UserError(
            f"There is no rig file {rig}. Check the path, or leave it out to set one up."
        )
    return path.resolve()


def _address(port: int) -> str:
    return f"http://127.0.0.1:{port}/"


def _browse(port: int) -> None:
    import webbrowser

    webbrowser.open(_address(port))
