"""`bci-stream start`: late hardware, parts that die, and endings. The EEG is simulated."""

import json
import signal
from contextlib import suppress

import numpy as np
import psutil
import pytest
from websockets.sync.client import connect

from bci_stream.config import Settings
from bci_stream.errors import UserError
from bci_stream.link.control import ask
from tests.support.rig import PATIENCE_S, cli, refusal, until
from tests.support.whole_rig import Started, Terminal, cyton_file

pytestmark = pytest.mark.slow
PROFILE = """
port = "{}"
stop = "STOP"
after_stop = "OPEN"
actions.left = {{ send = "CLOSE", hold_s = 600, then = "OPEN" }}
actions.right = {{ send = "CLOSE", hold_s = 600, then = "OPEN" }}
"""
RIG = """
devices = ["hand.toml"]
[amplifier]
board = "playback"
master_board = "cyton"
file = "simulated.csv"
names = {}
[settings]
armed = true
"""


class Lab(Started):
    """It is started from another folder, before the board or the hand is there."""

    def __init__(self, rig, names):
        self.hand, self.folder = Terminal(rig), rig.folder / "lab"
        self.hand.unplug()
        self.folder.mkdir()
        (self.folder / "hand.toml").write_text(PROFILE.format(self.hand.port))
        (self.folder / "rig.toml").write_text(RIG.format(list(names)))
        super().__init__(rig, "lab/rig.toml")

    def ask(self, do, **fields):
        return ask(Settings(publish=self.endpoint), do, **fields)

    def accepts(self, do, **fields):
        try:
            return self.ask(do, **fields)
        except UserError:
            return None

    def page_state(self):
        own = f"127.0.0.1:{self.port}"
        with connect(f"ws://{own}/ws", origin=f"http://{own}", proxy=None) as link:
            return json.loads(link.recv(PATIENCE_S))

    def close_the_hand(self):
        before = len(self.hand.lines)

        def has_closed():
            self.accepts("test", label="left")
            return self.hand.lines[before:][-1:] == ["CLOSE"]

        until(has_closed, "the hand to close")

    def has_let_go(self):
        return self.hand.lines[-2:] == ["STOP", "OPEN"]


@pytest.fixture
def lab(rig, sitting):
    return Lab(rig, sitting.layout.labels)


def test_late_hardware_and_dying_parts_never_arm_or_leave_the_hand_closed(lab, sitting, model_file):
    until(lambda: "playback" in str(lab.page_state()["rig"]["troubles"]).lower())
    lab.hand.plug()
    cyton_file(whole := lab.folder / "whole.csv", np.tile(sitting.samples, (6, 1)))
    whole.rename(lab.folder / "simulated.csv")
    lab.service.wait("status", state="ready")
    assert not lab.service.of("status", armed=True)
    assert (lab.folder / "sessions").is_dir()

    for name in ("bridge", "run", "console", "device"):
        lab.close_the_hand()
        until(lambda: lab.accepts("load", path=str(model_file)))
        until(lambda: lab.accepts("arm"))
        lab.service.next("status", armed=True)
        lab.parts()[name].kill()
        until(lab.has_let_go, f"a stop after {name} was killed")
        lab.service.next("status", armed=False)
        heard = len(lab.service.messages)
        lab.service.next("status", state="ready")
        until(lambda: lab.service.next("status")["device"]["present"])
        assert not lab.service.of("status", heard, armed=True)
    assert lab.opened == [lab.address]


@pytest.mark.parametrize("ending", ["SIGKILL", "SIGHUP"])
def test_any_ending_stops_the_hand_and_leaves_nothing(lab, ending):
    lab.hand.plug()
    lab.close_the_hand()
    with pytest.raises(UserError, match="still moving"):
        lab.ask("test", label="right")
    parts = list(lab.parts().values())
    assert len(parts) == 4
    lab.process.send_signal(getattr(signal, ending))
    until(lab.has_let_go)

    def has_ended(part):
        try:
            return part.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    until(lambda: all(map(has_ended, parts)), "every part to end")


def test_a_second_start_opens_the_first_and_a_sitting_allows_no_test(lab, rig):
    second = cli("start", "rig.toml", cwd=lab.folder, env=lab.env)
    assert lab.address in second.stderr
    assert lab.opened == [lab.address] * 2
    assert f"The console is at {lab.address}" in lab.log
    assert '"ignored": "armed"' in lab.log
    other = cli("start", "rig.toml", "--sessions", "x", "--no-browser", cwd=lab.folder)
    assert "keeps its own sessions" in other.stderr
    (rig.folder / "other.toml").touch()
    assert "in use" in refusal("start", "other.toml", "--port", lab.port, cwd=rig.folder)

    lab.hand.plug()
    lab.close_the_hand()
    lab.ask("disarm")
    until(lab.has_let_go)
    lab.ask("participant", participant="P1")
    with pytest.raises(UserError, match="only between sittings"):
        lab.ask("test", label="left")


def test_a_missing_rig_is_one_line(tmp_path):
    assert "no rig file" in refusal("start", "absent.toml", cwd=tmp_path)


def test_a_killed_driver_is_stopped_for_whatever_has_become_of_its_profile(lab):
    lab.hand.plug()
    lab.close_the_hand()
    (lab.folder / "hand.toml").write_text("hold_s = 2 s")
    lab.parts()["device"].kill()
    until(lab.has_let_go)
    lab.close_the_hand()  # its successor runs too


def test_a_driver_that_is_killed_as_the_rig_ends_is_stopped_for(lab):
    lab.hand.plug()
    lab.close_the_hand()
    parts = lab.parts()
    parts["device"].suspend()
    lab.process.terminate()
    until(lambda: not parts["console"].is_running(), "the rig to be ending")
    parts["device"].kill()
    assert lab.process.wait(PATIENCE_S) == 0
    assert lab.has_let_go()


def test_every_part_may_be_told_to_end_at_once_as_systemd_does(lab):
    lab.hand.plug()
    lab.close_the_hand()
    parts = lab.parts().values()
    lab.process.kill()
    for part in parts:
        with suppress(psutil.NoSuchProcess):
            part.terminate()
    until(lab.has_let_go)
