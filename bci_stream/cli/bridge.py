"""The bridge command, with BrainFlow's connection parameters as flags."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bci_stream.cli.options import Settings, stop_on_signals, with_settings
from bci_stream.errors import UserError, listing, printable


@with_settings("names", "rate_hz", "network")
def bridge(
    settings: Settings,
    board: Annotated[str, Argument(help="BrainFlow's name or id, such as cyton or synthetic.")],
    name: Annotated[
        str | None,
        Option("--name", metavar="NAME", help="Opens NAME and NAME-markers; else the board's."),
    ] = None,
    serial_port: Annotated[str | None, Option(metavar="PORT", help="Such as COM3.")] = None,
    mac_address: Annotated[str | None, Option(metavar="MAC", help="For Bluetooth.")] = None,
    ip_address: Annotated[str | None, Option(metavar="ADDRESS", help="For Wi-Fi.")] = None,
    ip_port: Annotated[int | None, Option(min=1, max=65535, metavar="N", help="Its port.")] = None,
    serial_number: Annotated[str | None, Option(metavar="TEXT", help="One of several.")] = None,
    other_info: Annotated[str | None, Option(metavar="TEXT", help="A board's own options.")] = None,
    timeout: Annotated[
        int | None, Option(min=1, max=600, metavar="SECONDS", help="To look for the board.")
    ] = None,
    file: Annotated[Path | None, Option("--file", metavar="FILE", help="For playback.")] = None,
    master_board: Annotated[
        str | None, Option(metavar="BOARD", help="The board that made the data to play back.")
    ] = None,
    configure: Annotated[
        list[str] | None,
        Option(metavar="COMMAND", help="One of the board's own commands. It may repeat."),
    ] = None,
) -> None:
    """Put a BrainFlow board on LSL, with its labels and markers."""
    stop = stop_on_signals()
    from bci_stream.bridge.boards import Board, show_brainflow_log
    from bci_stream.bridge.forwarding import bridge as stream
    from bci_stream.cli.logs import configure_logs
    from bci_stream.lsl.network import confine
    from bci_stream.sources.layout import as_configured

    if name is not None and not name.strip():
        raise UserError("--name cannot be empty. Give one, or leave it out.")
    configure_logs(settings.log_level)
    confine(settings.network)
    show_brainflow_log(settings.log_level == "debug")
    connection = {
        "serial_port": serial_port,
        "mac_address": mac_address,
        "ip_address": ip_address,
        "ip_port": ip_port,
        "serial_number": serial_number,
        "other_info": other_info,
        "timeout": timeout,
        "file": file,
        "master_board": master_board,
    }
    source = Board(board, connection, configure or ())
    layout = as_configured(source.layout, settings)
    name = name or source.name
    line = f"Streaming {name} and {name}-markers at {layout.rate_hz:g} Hz: {listing(layout.labels)}"
    stream(source, layout, name, stop, lambda: print(printable(line), file=sys.stderr))
