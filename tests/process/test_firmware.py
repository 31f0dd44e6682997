"""The shipped sketch, compiled, on a simulated Uno: by itself, and behind the real driver."""

import shutil
import signal
import time
from itertools import pairwise
from pathlib import Path

import pytest
import serial

from bci_stream.config import Settings
from bci_stream.devices.profile import read_profile
from bci_stream.link.control import ask
from bci_stream.link.protocol import DeviceReport
from bci_stream.rig.choices import shipped_profiles
from bci_stream.service.control.movements import MovementLedger
from scripts import arduino
from tests.process.test_driver import Bench
from tests.support.rig import GRASP, cli, until
from tests.support.whole_rig import Started

HAS_TOOLS = shutil.which("avr-g++") and Path("/usr/include/simavr").is_dir()
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not HAS_TOOLS, reason="see docs/examples/arduino/Makefile for the tools"),
]


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    return arduino.build(tmp_path_factory.mktemp("sketch"))


@pytest.fixture
def board(rig, built):
    return rig.enter_context(arduino.Board(built, rig.folder / "uno"))


@pytest.fixture
def say(rig, board):
    """Sends lines at once, and gives all that the board says up to a last answer."""
    port = rig.enter_context(serial.Serial(str(board.port), timeout=30))

    def say(lines, last):
        port.write(lines)
        said = port.read_until(f"{last}\n".encode()).decode().splitlines()
        assert said[-1] == last
        return [line for line in said if "restarted" not in line]

    until(lambda: board.servo)  # it has started
    say(b"\nSTOP\n", "OK STOP")
    return say


def test_set_up_offers_the_sketchs_own_profile():
    assert read_profile(shipped_profiles()["sketch"]).model_dump(exclude={"name"}) == read_profile(
        arduino.SOURCE / "hand.toml"
    ).model_dump(exclude={"name"})


def test_it_answers_each_line_and_ignores_what_it_does_not_know(board, say):
    junk = b"close\nCLOSE\0\nCLOSE" + b"x" * 40 + b"\n\xff\xfe\n"
    assert say(junk + b"PING\r\n", "OK PING") == ["UNKNOWN"] * 4 + ["OK PING"]
    assert board.rises == []
    assert say(b"CLOSE\nCLOSE\nOPEN\n", "OK OPEN") == ["OK CLOSE", "OK CLOSE", "OK OPEN"]
    until(lambda: board.falls)
    assert len(board.rises) == 1


def test_it_lets_go_when_its_lease_runs_out_and_a_late_repeat_begins_nothing(board, say):
    say(b"CLOSE\n", "RELEASED its lease ran out")
    assert "OK CLOSE" not in say(b"CLOSE\n?\n", "UNKNOWN")
    assert until(lambda: board.held_s) == [pytest.approx(0.4, abs=0.005)]
    assert len(board.rises) == 1
    say(b"STOP\nCLOSE\n", "OK CLOSE")
    until(lambda: len(board.rises) == 2)


def test_it_limits_its_speed_and_its_longest_movement(board, say):
    def is_at_its_limit():
        """A busy machine may let a lease run out on the way. It then begins again."""
        said = say(b"CLOSE\nPING\n", "OK PING")
        if "RELEASED its lease ran out" in said:
            say(b"STOP\n", "OK STOP")
        return "RELEASED it reached its longest time" in said

    until(is_at_its_limit, patience_s=200)
    until(lambda: not board.is_closed and board.servo[-1][0] < 1200)
    assert board.held_s[-1] == pytest.approx(10, abs=0.005)
    assert max(board.servo)[0] > 1800
    for (before_us, before_s), (after_us, after_s) in pairwise(board.servo):
        assert 1000 <= after_us <= 2000
        assert abs(after_us - before_us) / (after_s - before_s) < 1.03 * 1000 / 0.8


class Driven(Bench):
    """The real driver at one end of a cable, and the board at the other."""

    def __init__(self, rig, board, hold_s, spoilt=0.0):
        self.cable = rig.enter_context(arduino.Cable(board, rig.folder / "cable", spoilt))
        super().__init__(rig, text=arduino.profile(self.cable.port, hold_s))
        self._ledger, self._messages, self._counted = MovementLedger(), [], 0

    def of(self, topic):
        for report in self.reports[self._counted :]:
            self._messages += self._ledger.hear(DeviceReport(**report))
        self._counted = len(self.reports)
        return [message for message in self._messages if message.topic == topic]

    def grasp(self):
        """Command until the driver takes it up."""
        before, again_at = len(self.of("outcome")), 0.0

        def is_taken_up():
            nonlocal again_at
            if self.reports[-1]["doing"] or len(self.of("outcome")) > before:
                return True
            if time.monotonic() > again_at:
                self.publisher.command("grasp")
                again_at = time.monotonic() + 1
            return False

        self.until(is_taken_up)


def test_its_stop_button_lets_go_and_makes_the_device_lost(rig, board):
    driven = Driven(rig, board, hold_s=9)
    driven.grasp()
    driven.until(lambda: board.is_closed)
    board.set_button(is_pressed=True)
    driven.until(lambda: driven.reports[-1]["problem"] == "its stop button was pressed")
    driven.until(lambda: not board.is_closed)
    assert [own.ending for own in driven.of("outcome")] == ["cut-short"]
    board.set_button(is_pressed=False)
    driven.until(lambda: not driven.reports[-1]["problem"])
    assert len(board.rises) == 1


@pytest.mark.parametrize("upset", ["SIGKILL", "SIGSTOP", "cable"])
def test_it_lets_go_without_the_driver(rig, board, upset):
    driven = Driven(rig, board, hold_s=9)
    driven.grasp()
    driven.until(lambda: board.is_closed)
    if upset == "cable":
        driven.cable.close()
    else:
        driven.process.send_signal(getattr(signal, upset))
    driven.until(lambda: not board.is_closed)
    assert board.held_s[0] < 8
    if upset != "SIGKILL":
        driven.process.send_signal(signal.SIGCONT)
        assert driven.until(lambda: driven.of("outcome"))[0].ending == "cut-short"


def test_with_a_fifth_of_the_lines_spoilt_every_movement_is_released_and_counted(rig, board):
    driven = Driven(rig, board, hold_s=0.1, spoilt=0.2)
    while len(driven.of("movement")) < 200:
        driven.grasp()
        driven.until(lambda: not driven.reports[-1]["doing"])
    driven.until(lambda: not board.is_closed and len(board.falls) >= 200)
    endings = [outcome.ending for outcome in driven.of("outcome")]
    print(f"{len(board.rises)} on the pin;", {own: endings.count(own) for own in set(endings)})
    assert 0.15 < driven.cable.spoilt_lines / driven.cable.lines < 0.25
    # A stall of this machine can stop a command before its answer, so that it is not counted.
    assert 200 <= len(board.rises) <= 200 + endings.count("not-begun")
    assert len(endings) - endings.count("not-begun") == 200
    assert 180 <= endings.count("completed") <= sum(held_s > 0.09 for held_s in board.held_s)


def test_real_eeg_through_start_moves_the_pin_for_each_command_and_at_no_other_time(
    rig, board, shared
):
    runs = [shared / f"data/grasp/sub-05/run-{number}.edf" for number in (1, 2)]
    cli(
        "train",
        runs[0],
        *GRASP,
        "--idle",
        "rest",
        "--preset",
        "tangent-lda",
        "--out",
        "m.bci",
        cwd=rig.folder,
    )
    (rig.folder / "hand.toml").write_text(arduino.profile(board.port, hold_s=0.2))
    unhurried = "stall_s = 60\nttl_ms = 5000"
    (rig.folder / "rig.toml").write_text(f'devices = ["hand.toml"]\n[settings]\n{unhurried}')
    started = Started(rig)
    service, settings = started.service, Settings(publish=started.endpoint)
    until(lambda: (service.next("status")["device"] or {}).get("present"))
    ask(settings, "load", path=str(rig.folder / "m.bci"))
    rig.start("replay", runs[1], "--speed", 8)
    service.next("status", state="ready")
    ask(settings, "arm")
    until(lambda: len(service.of("outcome")) >= 5, patience_s=200)
    ask(settings, "disarm")
    until(lambda: not service.next("status")["device"]["doing"] and not board.is_closed)
    commands = [own["clock"] for own in service.of("command", action="grasp")]
    # Each rise follows a command of its own. A stall of this machine may rightly drop a command.
    causes = [max(at for at in commands if at < rise.computer_s + 0.001) for rise in board.rises]
    assert len(set(causes)) == len(causes) >= len(service.of("movement", confirmed=True)) >= 4
    assert len(causes) >= len(commands) - 2
