"""The serial example sends STOP on every way out, whatever has become of its terminal."""

import os
import select
import signal
import sys

import pytest

from tests.process.test_device import Publisher
from tests.process.test_logs import broken
from tests.support.rig import PATIENCE_S, ROOT, until


class Hand:
    def __init__(self, rig, terminal, *flags):
        self._port, theirs = os.openpty()
        rig.callback(os.close, self._port)
        rig.callback(os.close, theirs)
        self._received = b""
        self.publisher = Publisher(rig)
        self.process = rig.start(
            *(os.ttyname(theirs), "--move", "grasp=CLOSE", "--endpoint", self.publisher.endpoint),
            *flags,
            command=(sys.executable, ROOT / "scripts/hand_exoskeleton.py"),
            stderr=broken(rig, terminal),
            preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
        )

    def last_is(self, line):
        self.publisher.beat()
        while select.select([self._port], [], [], 0)[0]:
            self._received += os.read(self._port, 4096)
        return [word for word in self._received.decode().split() if word != "PING"][-1:] == [line]

    def close(self):
        until(lambda: self.publisher.command("grasp") or self.last_is("CLOSE"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ending", "terminal"),
    [
        ("SIGHUP", "closed terminal"),
        ("SIGTERM", "paused terminal"),
        ("SIGINT", "closed pipe"),
        ("SIGQUIT", "full disk"),
        ("SIGTSTP", "paused terminal"),
    ],
)
def test_the_hand_is_stopped(rig, ending, terminal):
    hand = Hand(rig, terminal)
    hand.close()
    hand.publisher.command("stop")  # which it tries to print
    until(lambda: hand.last_is("STOP"))
    hand.close()
    hand.process.send_signal(getattr(signal, ending))
    assert hand.process.wait(PATIENCE_S) == 0
    until(lambda: hand.last_is("STOP"))


def test_the_hand_reopens(rig):
    hand = Hand(rig, "closed pipe", "--hold", "0.5")
    hand.close()
    until(lambda: hand.last_is("OPEN"))
