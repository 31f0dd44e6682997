"""An example device: a hand exoskeleton on a serial port.

    python scripts/hand_exoskeleton.py /dev/ttyUSB0 --move grasp=CLOSE --move release=OPEN

It sends the hand one line for each command, and `STOP` whenever the client is in doubt. While the
service is alive it also sends `PING` ten times a second: the hand's firmware should stop by itself
when those cease, which covers this program dying. None of this replaces an emergency stop.
"""

import argparse
import signal
import sys
import time

import serial

from bci_stream import DeviceClient

PING_S = 0.1


def drive(hand: serial.Serial, options: argparse.Namespace) -> None:
    moves = dict(move.split("=", 1) for move in options.move)

    def send(line: str) -> None:
        hand.write(f"{line}\n".encode())

    def on_command(action: str) -> None:
        if action in moves:
            send(moves[action])

    def on_stop(reason: str) -> None:
        send("STOP")
        print(f"stopped: {reason!r}", file=sys.stderr)

    keys = {"server_key": options.server_key, "secret_key": options.secret_key}
    with DeviceClient(options.endpoint, on_command, on_stop, **keys) as client:
        send("STOP")
        ping_at = 0.0
        while True:
            client.poll()
            if client.alive and time.monotonic() > ping_at:
                send("PING")
                ping_at = time.monotonic() + PING_S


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
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with serial.Serial(options.port, options.baud, write_timeout=0.2) as hand:
            drive(hand, options)
    except KeyboardInterrupt:
        pass
    except serial.SerialException as error:
        sys.exit(f"The hand is not answering: {error}")


if __name__ == "__main__":
    main()
