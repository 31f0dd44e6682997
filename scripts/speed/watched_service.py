"""`bci-stream` from a checkout, timing its loop: python watched_service.py CHECKOUT OUT ARGUMENT...

OUT gets a line for each *stretch* over a millisecond: its end, and its length in seconds. A stretch
is the time for which the loop is awake without a chance to send a heartbeat.
"""

import sys
import time
from pathlib import Path
from typing import Any

_LEAST_S = 0.001


def main() -> None:
    checkout, out, *arguments = sys.argv[1:]
    sys.path.insert(0, checkout)
    from bci_stream.cli.app import main as bci_stream
    from bci_stream.service.control.inbox import Inbox
    from bci_stream.service.heartbeat import Heartbeat

    take, beat, lines = Inbox.take, Heartbeat.beat, Path(out).open("w", buffering=1)  # noqa: SIM115
    began = time.monotonic()

    def end_stretch() -> None:
        nonlocal began
        if (now := time.monotonic()) - began > _LEAST_S:
            print(now, now - began, file=lines)
        began = time.monotonic()

    def timed_take(inbox: Inbox, wait_s: float | None = None) -> Any:
        nonlocal began
        if wait_s is None:  # it does not sleep
            return take(inbox)
        end_stretch()
        jobs = take(inbox, wait_s)
        began = time.monotonic()
        return jobs

    def timed_beat(heartbeat: Heartbeat) -> None:
        end_stretch()
        beat(heartbeat)

    Inbox.take, Heartbeat.beat = timed_take, timed_beat  # type: ignore[assignment,method-assign]
    sys.argv = ["bci-stream", *arguments]
    bci_stream()


if __name__ == "__main__":
    main()
