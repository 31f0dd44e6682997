"""A hand exoskeleton on a serial port: `bci-stream device`, with flags in place of a profile.

    python scripts/hand_exoskeleton.py /dev/ttyUSB0 --move grasp=CLOSE --after-stop OPEN

It sends the hand one line for each command, `OPEN` a while after each `CLOSE`, and `STOP` whenever
the client is in doubt. While the service is alive it also sends `PING` ten times a second: the
hand's firmware should stop by itself when those cease, which covers this program dying. None of
this replaces an emergency stop.
"""

import argparse
import sys

from bci_stream.cli.device import end_on_signals
from bci_stream.cli.log_stream import LogStream
from bci_stream.cli.logs import configure_logs
from bci_stream.config import Settings, validated
from bci_stream.devices.driving import drive
from bci_stream.devices.profile import Profile
from bci_stream.errors import UserError


def profile_of(options: argparse.Namespace) -> Profile:
    release = {"hold_s": options.hold, "then": options.open}
    moves = dict(move.split("=", 1) for move in options.move)
    actions = {
        name: {"send": line} | (release if line == options.close else {})
        for name, line in moves.items()
        if name != "stop"
    }
    fixed = {"name": "hand", "stop": "STOP", "ping": "PING", "during_hold": "replace"}
    given = {"port": options.port, "baud": options.baud, "after_stop": options.after_stop}
    return validated(Profile, fixed | given | {"actions": actions}, "the flags")


def main() -> None:
    parser = argparse.ArgumentParser(description="Drive a hand exoskeleton on a serial port.")
    parser.add_argument("port")
    parser.add_argument("--move", action="append", required=True, metavar="CLASS=LINE")
    parser.add_argument("--close", default="CLOSE", metavar="LINE", help="the line that is held")
    parser.add_argument("--hold", type=float, default=3.0, metavar="SECONDS")
    parser.add_argument("--open", default="OPEN", metavar="LINE", help="the line that ends a hold")
    parser.add_argument("--after-stop", metavar="LINE", help="the line that follows STOP")
    parser.add_argument("--baud", type=int, default=115_200)
    parser.add_argument("--endpoint", default="tcp://127.0.0.1:5556")
    parser.add_argument("--server-key")
    parser.add_argument("--secret-key")
    options = parser.parse_args()
    if not all("=" in move for move in options.move):
        parser.error("write each --move as CLASS=LINE")
    keys = {"server_key": options.server_key, "secret_key": options.secret_key}
    ending = end_on_signals()
    if sys.stderr:
        configure_logs("info")
    try:
        settings = validated(Settings, {"publish": options.endpoint} | keys, "the flags")
        drive(profile_of(options), settings, ending)
    except UserError as error:
        sys.exit(str(error))
    finally:
        if isinstance(sys.stderr, LogStream):
            sys.stderr.end()


if __name__ == "__main__":
    main()
