"""One part of a rig, as `start` runs it: python -m bci_stream.cli.part COMMAND

It does what that command does, but waits for its hardware, and says why. `rig/part.py` describes
how it talks to the supervisor.
"""

import json
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from bci_stream.cli.app import finish, prepare
from bci_stream.cli.device import end_on_signals
from bci_stream.cli.options import quick_exit
from bci_stream.config import Settings
from bci_stream.errors import UserError

Json = dict[str, Any]
_RETRY_S = 1.0
# If the supervisor has been killed, nobody else can end a part that hangs.
_ENDING_S = 15.0


class SupervisorLink:
    def __init__(self, stop: threading.Event) -> None:
        self.troubles: dict[str, str] = {}
        # Take standard output for ourselves, so that no library can print into the messages.
        self._output = os.fdopen(os.dup(1), "wb", buffering=0)
        os.dup2(2, 1)
        self._input = os.fdopen(os.dup(0), "rb", buffering=0)
        self.job: Json = json.loads(self._input.readline() or sys.exit())
        threading.Thread(target=self._listen, args=(stop,), daemon=True).start()

    def tell(self, **message: str | None) -> None:
        with suppress(OSError):
            self._output.write(json.dumps(message).encode() + b"\n")

    def _listen(self, stop: threading.Event) -> None:
        for line in self._input:
            with suppress(ValueError, KeyError):
                self.troubles = json.loads(line)["troubles"]
        stop.set()
        threading.Event().wait(_ENDING_S)
        os._exit(1)


def _bridge(settings: Settings, link: SupervisorLink, stop: threading.Event) -> None:
    import structlog

    from bci_stream.bridge.boards import Board, show_brainflow_log
    from bci_stream.bridge.forwarding import bridge
    from bci_stream.lsl.network import confine
    from bci_stream.rig.file import Amplifier
    from bci_stream.sources.layout import as_configured

    amplifier, trouble = Amplifier(**link.job["amplifier"]), None
    own = Settings(names=amplifier.names, rate_hz=settings.rate_hz)
    confine(settings.network)
    show_brainflow_log(settings.log_level == "debug")
    while not stop.is_set():
        try:
            board = Board(amplifier.board, amplifier.connection, amplifier.configure)
            layout, name = as_configured(board.layout, own), amplifier.name or board.name
            bridge(board, layout, name, stop, lambda: link.tell(trouble=None), settings.rig)
        except UserError as error:
            if str(error) != trouble:
                structlog.get_logger().warning("waiting for the board", cause=str(error))
            trouble = str(error)
            link.tell(trouble=trouble.partition("; --set")[0].rstrip(".") + ".")
            stop.wait(_RETRY_S)


def _run(settings: Settings, link: SupervisorLink, stop: threading.Event) -> None:
    from bci_stream.service.service import run_service

    if not run_service(settings, None, stop, lambda: link.tell(trouble=None)):
        raise SystemExit(1)


def _console(settings: Settings, link: SupervisorLink, stop: threading.Event) -> None:
    from bci_stream.console.server import run_console
    from bci_stream.console.web.setup import Supervision

    supervision = Supervision(
        Path(link.job["rig"]), lambda: link.troubles, lambda event: link.tell(event=event)
    )
    run_console(settings, link.job["port"], stop, lambda _: link.tell(event="serving"), supervision)


def _device(settings: Settings, link: SupervisorLink, stop: threading.Event) -> None:
    from bci_stream.devices.driving import drive
    from bci_stream.devices.profile import Profile

    link.tell(trouble=None)
    drive(
        Profile(**link.job["profile"]),
        settings,
        stop,
        may_wait=True,
        may_be_closed=link.job["is_restart"],
        identified=lambda usb_id: link.tell(usb_id=usb_id),
    )


_PARTS: dict[str, Callable[[Settings, SupervisorLink, threading.Event], None]] = {
    "bridge": _bridge,
    "run": _run,
    "console": _console,
    "device": _device,
}


def main() -> None:
    prepare()
    stop = end_on_signals()
    link = SupervisorLink(stop)
    from bci_stream.cli.logs import configure_logs

    settings = Settings(**link.job["settings"])
    configure_logs(settings.log_level)
    try:
        with quick_exit():
            _PARTS[sys.argv[1]](settings, link, stop)
    except UserError as error:
        link.tell(trouble=str(error))
        print(f"Error: {error}", file=sys.stderr)
        raise SystemExit(2) from error
    finally:
        finish()


if __name__ == "__main__":
    main()
