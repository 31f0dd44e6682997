"""An example device: a hand exoskeleton on a serial port.

    python scripts/hand_exoskeleton.py /dev/ttyUSB0 --move grasp=CLOSE --move release=OPEN

It sends the hand one line for each command, and `STOP` whenever the client is in doubt. While the
service is alive it also sends `PING` ten times a second: the hand's firmware should stop by itself
when those cease, which covers this program dying. None of this replaces an emergency stop.
"""

import argparse
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import serial

from bci_stream import DeviceClient

PING_S = 0.1
# Ctrl+Z ends it too: a suspended program could not stop the hand.
ENDINGS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP", "SIGBREAK")


def drive(hand: serial.Serial, options: argparse.Namespace, signals: list[int]) -> None:
    moves = dict(move.split("=", 1) for move in options.move)
    say = start_printer()
    torn = False

    def send(line: str) -> None:
        nonlocal torn
        start = "\n" if torn else ""  # half a line must not swallow the STOP that follows it
        torn = True
        hand.write(f"{start}{line}\n".encode())
        torn = False

    def on_command(action: str) -> None:
        if action in moves and not signals:
            send(moves[action])

    def on_stop(reason: str) -> None:
        send("STOP")
        say(f"stopped: {reason!r}")

    send("STOP")
    keys = {"server_key": options.server_key, "secret_key": options.secret_key}
    # However this block is left, the client calls on_stop.
    with DeviceClient(options.endpoint, on_command, on_stop, **keys) as client:
        ping_at = 0.0
        while not signals:
            client.poll()
            if client.alive and time.monotonic() > ping_at:
                send("PING")
                ping_at = time.monotonic() + PING_S


def start_printer() -> Callable[[str], None]:
    """Print on another thread, so that a paused or closed terminal never holds up the hand."""
    lines: queue.Queue[str] = queue.Queue(100)

    def print_lines() -> None:
        while line := lines.get():
            with suppress(OSError):
                os.write(sys.stderr.fileno(), f"{line}\n".encode(errors="replace"))

    def say(line: str) -> None:
        with suppress(queue.Full):
            lines.put_nowait(line)

    if sys.stderr:
        threading.Thread(target=print_lines, daemon=True).start()
    return say


def catch_signals() -> list[int]:
    """A list that they are added to. An exception could interrupt the STOP itself."""
    signals: list[int] = []
    for name in ENDINGS:
        if not hasattr(signal, name):
            continue
        ending = getattr(signal, name)
        under_nohup = name == "SIGHUP" and signal.getsignal(ending) == signal.SIG_IGN
        if not under_nohup:
            signal.signal(ending, lambda number, _: signals.append(number))
    if hasattr(signal, "SIGTTOU"):  # printing from the background could suspend it
        signal.signal(signal.SIGTTOU, signal.SIG_IGN)
    return signals


def main() -> None:
    parser = argparse.ArgumentParser(description="Drive a hand exoskeleton on a serial port.")
    parser.add_argument("port")
    parser.add_argument("--move", action="append", required=True, metavar="CLASS=LINE")
    parser.add_argument("--baud", type=int, default=115_200)
    parser.add_argument("--endpoint", default="tcp://127.0.0.1:5556")
    parser.add_argument("--server-key")
    parser.add_argument("--secret-key")
    options = parser.parse_args()
    if not all("=" in move for move in options.move):
        parser.error("write each --move as CLASS=LINE")
    signals = catch_signals()
    try:
        with serial.Serial(options.port, options.baud, write_timeout=0.2) as hand:
            drive(hand, options, signals)
    except serial.SerialException as error:
        sys.exit(f"The hand is not answering: {error}")


if __name__ == "__main__":
    main()
