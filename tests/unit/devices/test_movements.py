"""What the driver sends, and what it says that the device did, when lines go astray."""

import os
from types import SimpleNamespace

import pytest
from serial.tools import list_ports

from bci_stream import UserError
from bci_stream.config import validated
from bci_stream.devices import ports, usb
from bci_stream.devices.device import stop_in_place_of_driver
from bci_stream.devices.port_keeper import PortKeeper
from bci_stream.devices.profile import Profile, read_profile
from bci_stream.rig.choices import shipped_profiles
from tests.support.wired import ANSWERS, Wired, profile

CONFIRMING = profile(ping="PING", **ANSWERS)


def ready(own=CONFIRMING, **firmware):
    wired = Wired(own, **firmware)
    wired.wait(own.reset_s + 0.5)
    assert (wired.is_known, wired.problem) == (True, None)
    return wired


def without_pings(wired):
    return [line for line in wired.firmware.lines if line != "PING"]


def test_a_confirmed_movement_is_begun_and_completed():
    with ready() as wired:
        wired.driver.command("left")
        wired.wait(1.5)
        assert without_pings(wired) == ["STOP", "CLOSE", "OPEN"]
        assert [(own.stage, own.confirmed) for own in wired.news] == [
            ("begun", True),
            ("completed", True),
        ]
        assert wired.news[-1].held_s == pytest.approx(1, abs=0.01)


def test_without_confirm_a_movement_is_only_sent():
    with ready(profile(), has_lease=False) as wired:
        wired.driver.command("left")
        wired.wait(20)
        assert wired.firmware.lines == ["STOP", "CLOSE", "OPEN"]
        assert [(own.stage, own.confirmed) for own in wired.news] == [
            ("begun", False),
            ("completed", False),
        ]


def test_a_line_is_repeated_until_it_is_answered_and_no_other_is_sent_meanwhile():
    with ready() as wired:
        wired.firmware.unheard = ("CLOSE",)
        wired.driver.command("left")
        wired.wait(0.3)
        lines = wired.firmware.lines
        assert lines[lines.index("CLOSE") :] == ["CLOSE"] * lines.count("CLOSE")
        assert (lines.count("CLOSE") > 5, wired.news) == (True, [])
        wired.firmware.unheard = ()
        wired.wait(1.5)
        assert wired.stages == ["begun", "completed"]


def test_a_command_that_is_not_confirmed_in_time_never_begins_late():
    with ready() as wired:
        wired.firmware.unheard = ("CLOSE",)
        wired.driver.command("left")
        wired.wait(0.6)
        wired.firmware.unheard = ()
        wired.wait(2)
        assert (wired.firmware.closings, wired.stages) == ([], ["not-begun"])


def test_a_stop_waits_for_no_line_and_the_movement_that_it_overtook_is_counted():
    with ready() as wired:
        wired.firmware.delay_s = 0.03
        wired.wait(0.04)
        wired.driver.command("left")
        while not wired.firmware.is_closed:
            wired.wait(0.001)
        wired.driver.stop("Stop was pressed")
        assert not wired.firmware.is_closed
        wired.wait(0.5)
        assert (wired.stages, wired.news[-1].reason) == (["begun", "cut-short"], "Stop was pressed")


def test_a_bare_ok_for_a_repeat_does_not_confirm_the_next_line():
    with ready(profile(0.0, confirm="ok"), answer="ok", has_lease=False) as wired:
        wired.firmware.delay_s, wired.firmware.unheard = 0.15, ("OPEN",)
        wired.driver.command("left")
        wired.wait(0.6)
        assert (wired.firmware.is_closed, wired.stages) == (True, ["begun"])
        wired.firmware.unheard = ()
        wired.wait(0.6)
        assert (wired.firmware.is_closed, wired.stages) == (False, ["begun", "completed"])


@pytest.mark.parametrize("ping", ["PING", None])
def test_a_silent_device_is_lost_even_while_idle_and_is_stopped_before_it_is_back(ping):
    with ready(profile(ping=ping, **ANSWERS)) as wired:
        wired.firmware.is_mute = True
        wired.wait(2.5)
        assert "no line is confirmed" in wired.problem
        wired.driver.command("left")
        wired.firmware.is_mute = False
        wired.wait(1)
        assert (wired.problem, wired.firmware.closings, without_pings(wired)[-1]) == (
            None,
            [],
            "STOP",
        )


@pytest.mark.parametrize(
    ("upset", "reason"),
    [
        ({"unheard": ("PING",)}, "the device let go: its lease ran out"),
        ({"is_halted": True}, "the button"),
        ({"is_plugged_in": False}, "COM1 does not answer: it is not plugged in"),
    ],
)
def test_a_movement_that_the_device_ended_is_cut_short_with_its_reason(upset, reason):
    with ready() as wired:
        wired.driver.command("left")
        wired.wait(0.3)
        vars(wired.firmware).update(upset)
        wired.wait(1)
        assert (wired.stages, wired.news[-1].reason) == (["begun", "cut-short"], reason)
        assert not wired.firmware.is_closed


def test_a_halted_device_is_lost_for_as_long_as_it_says_so():
    with ready() as wired:
        wired.firmware.is_halted = True
        wired.wait(0.2)
        for _ in range(50):
            wired.wait(0.05)
            assert wired.problem == "the button"
        wired.firmware.is_halted = False
        wired.wait(1)
        assert wired.problem is None


def test_a_hold_that_ran_out_while_the_driver_was_frozen_is_not_completed():
    with ready(profile(ping="PING")) as wired:
        wired.driver.command("left")
        wired.time += 3
        wired.wait(0.1)
        assert (wired.stages[-1], wired.news[-1].reason) == (
            "cut-short",
            "the device's driver stalled",
        )


@pytest.mark.parametrize("name", [name for name in shipped_profiles() if name != "sketch"])
@pytest.mark.parametrize("is_stopped", [False, True])
def test_a_shipped_profile_heals_a_lost_release(name, is_stopped):
    own = read_profile(shipped_profiles()[name])
    release = own.actions["grasp"].then
    with ready(own) as wired:
        wired.driver.command("grasp")
        if is_stopped:
            wired.driver.stop("asked")
        wired.wait(30)
        heard = len(wired.firmware.written)
        wired.wait(0.6)
        assert set(release.split()) <= set(wired.firmware.lines[heard:])
        wired.driver.command("grasp")
        heard = len(wired.firmware.written)
        wired.wait(1.4)
        assert set(wired.firmware.lines[heard:]) <= {"PING"}  # no repeat cuts the next movement


@pytest.mark.parametrize(("after_stop", "releases"), [("OPEN", 6), (None, 1)])
def test_a_labs_own_pings_do_not_crowd_out_a_release_that_is_safe_to_repeat(after_stop, releases):
    with ready(profile(ping="PING", after_stop=after_stop)) as wired:
        wired.driver.command("left")
        wired.wait(20)
        assert wired.firmware.lines.count("OPEN") == releases


def test_a_port_that_cannot_show_a_loss_is_probed_but_never_during_a_movement():
    with ready(profile(), has_lease=False) as wired:
        wired.firmware.shows_loss = False
        wired.driver.command("left")
        wired.wait(3.9)
        assert wired.firmware.lines == ["STOP", "CLOSE", "OPEN"]
        wired.wait(2)
        assert wired.firmware.lines[3:] == ["STOP", "STOP"]


def test_a_stop_in_place_of_a_dead_driver_waits_for_the_board_and_its_answer():
    own = profile(reset_s=2, after_stop="OPEN", **ANSWERS)
    with Wired(own) as wired:
        wired.firmware.lost = 0.5
        stop_in_place_of_driver(own)
        assert wired.firmware.written[0][0] >= 2
        assert list(dict.fromkeys(wired.firmware.lines)) == ["STOP", "OPEN"]
        assert len(wired.firmware.lines) > 2


def test_a_driver_that_ends_while_its_board_restarts_still_stops_it():
    with Wired(profile(reset_s=2)) as wired:
        wired.driver.close()
        assert wired.firmware.written == [(pytest.approx(2, abs=0.01), "STOP")]


def test_over_a_lossy_wire_the_counts_are_the_devices():
    with ready(profile(0.3, ping="PING", **ANSWERS)) as wired:
        wired.firmware.lost = 0.2
        for _ in range(1000):
            wired.driver.command("left")
            wired.wait(0.4)
            while wired.doing:
                wired.wait(0.05)
            assert not wired.firmware.is_closed
        assert wired.stages.count("begun") == len(wired.firmware.closings) == 1000
        assert wired.stages.count("completed") == 1000


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"confirm": "OK {lines}"}, "only {line}"),
        ({"halted": "HALT {line}"}, "only {why}"),
        ({"confirm": "OK", "repeat_s": 1}, "drop repeat_s"),
        ({"usb_id": "Arduino"}, "usb_id"),
    ],
)
def test_a_bad_key_is_refused(keys, words):
    with pytest.raises(UserError, match=words):
        validated(Profile, profile().model_dump() | keys, "hand.toml")


class TestUsbIdentity:
    @pytest.fixture
    def plugged(self, monkeypatch):
        def comports():
            facts = {"vid": 0x2341, "pid": 0x43}
            return [SimpleNamespace(device=n, serial_number=s, **facts) for n, s in plugged.items()]

        plugged = {}
        monkeypatch.setattr(list_ports, "comports", comports)
        return plugged

    def test_it_is_followed_to_another_port_and_a_stranger_is_left_alone(self, plugged):
        plugged["COM3"] = "ours"
        assert usb.locate("com3", None) == ("com3", "2341:0043:ours")
        plugged["COM3"] = "theirs"
        with pytest.raises(OSError, match="another device"):
            usb.locate("COM3", "2341:0043:ours")
        plugged["COM4"] = "ours"
        assert usb.locate("COM3", "2341:0043:ours")[0] == "COM4"

    def test_one_without_a_serial_number_is_not_looked_for_elsewhere(self, plugged):
        plugged["COM4"] = None
        with pytest.raises(OSError, match="not plugged in"):
            usb.locate("COM3", "2341:0043")

    @pytest.mark.skipif(not hasattr(os, "openpty"), reason="it needs a pseudo-terminal")
    def test_a_port_is_not_reopened_on_another_device(self, plugged, rig, monkeypatch):
        ours, theirs = os.openpty()
        rig.callback(os.close, ours), rig.callback(os.close, theirs)
        plugged[name := os.ttyname(theirs)] = "ours"
        keeper = PortKeeper(profile(port=name))
        plugged[name] = "theirs"
        with monkeypatch.context() as unplugged:
            unplugged.setattr(ports.SerialPort, "read", lambda port: os.read(-1, 1))
            keeper.read()
        keeper.reopen_now()
        assert not keeper.write("STOP")
        assert "another device has taken its name" in keeper.problem
