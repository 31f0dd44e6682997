"""bci-stream device, as a real process, on a pseudo-terminal and on a UDP socket."""

import json
import os
import signal
import socket
import sys
import termios
import time
from io import FileIO
from types import SimpleNamespace
from unittest.mock import Mock

import psutil
import pytest
import zmq

from bci_stream import UserError
from bci_stream.config import Settings
from bci_stream.devices import device, port_keeper, ports
from bci_stream.devices.profile import read_profile
from bci_stream.link.sockets import control_endpoint
from tests.process.test_device import Publisher
from tests.process.test_logs import broken
from tests.support import sources
from tests.support.forked import Forked
from tests.support.rig import PATIENCE_S, ROOT, cli, refusal, until
from tests.support.whole_rig import Terminal

ACTIONS = """
stop = "STOP"
[actions]
grasp = { send = "CLOSE", hold_s = 600, then = "OPEN" }
left = { send = "LEFT", hold_s = 0.05, then = "BACK" }
right = { send = "RIGHT" }
"""
RELEASING = 'after_stop = "LET-GO"'


def profile(rig, port, keys=""):
    path = rig.folder / "hand.toml"
    path.write_text(f'port = "{port}"\n{keys}\n{ACTIONS}')
    return path


def start(rig, *arguments):
    log = rig.folder / "device.log"
    return rig.enter_context(Forked(("device", *arguments), rig.folder, None, os.devnull, log))


class Bench:
    """The command between a terminal and a stand-in for the service."""

    def __init__(self, rig, keys="", reply=None, text=None, **afresh):
        self.hand, self.publisher, self.reports = Terminal(rig), Publisher(rig), []
        self.reply = reply or {"ok": True, "classes": None}
        self.answers = True
        self._log = rig.folder / "device.log"
        self._control = rig.enter_context(zmq.Context.instance().socket(zmq.ROUTER))
        self._control.linger = 0
        self._control.bind(control_endpoint(Settings(publish=self.publisher.endpoint)))
        path = profile(rig, self.hand.port, keys)
        path.write_text(text or path.read_text())
        arguments = (path, "--publish", self.publisher.endpoint)
        self.process = (
            rig.start("device", *arguments, **afresh) if afresh else start(rig, *arguments)
        )
        self.until(lambda: self.reports)

    def until(self, condition, beat=True):
        def step():
            if beat:
                self.publisher.beat()
            while self._control.poll(0):
                *envelope, body = self._control.recv_multipart()
                self.reports.append(json.loads(body)["device"])
                if self.answers:
                    self._control.send_multipart([*envelope, json.dumps(self.reply).encode()])
            return condition()

        return until(step)

    def move(self, action, line):
        """Commands are dropped until heartbeats are in step, so it may take several."""
        seen = len(self.hand.lines)
        self.until(lambda: line in self.hand.lines[seen:] or self.publisher.command(action))

    def ends_with(self, *lines, beat=True):
        self.until(lambda: self.hand.lines[-len(lines) :] == list(lines), beat)

    @property
    def log(self):
        return self._log.read_text()

    def logs(self, text):
        self.until(lambda: text in self.log)

    @property
    def delivered(self):
        told = {own["id"]: own for report in self.reports for own in report["movements"]}
        return [own["action"] for own in told.values()]


def test_a_hold_is_released_and_each_movement_is_reported_once(rig):
    bench = Bench(rig, 'line_ending = "\\r\\n"\nbaud = 9600')
    bench.move("left", "BACK")
    assert bench.hand.received.startswith(b"STOP\r\nLEFT\r\nBACK\r\n")
    assert termios.tcgetattr(bench.hand.theirs)[5] == termios.B9600
    bench.publisher.command("wave")
    bench.logs('"action": "wave", "reason": "the profile has no such action"')
    bench.move("grasp", "CLOSE")
    bench.until(lambda: bench.reports[-1]["doing"] == "grasp")
    bench.publisher.command("right")
    bench.logs('"action": "right", "reason": "grasp is being held"')
    bench.process.send_signal(signal.SIGTERM)
    bench.until(lambda: bench.reports[-1]["problem"])
    assert bench.process.wait(PATIENCE_S) == 0
    assert bench.hand.lines[-2:] == ["CLOSE", "STOP"]
    assert bench.delivered == ["left"] * bench.hand.lines.count("LEFT") + ["grasp"]


def test_a_command_can_replace_a_hold_which_is_released_first(rig):
    bench = Bench(rig, 'during_hold = "replace"')
    bench.move("grasp", "CLOSE")
    bench.publisher.command("right")
    bench.ends_with("CLOSE", "OPEN", "RIGHT")


def test_a_stop_or_a_lost_service_cancels_the_hold_and_lets_go(rig):
    bench = Bench(rig, RELEASING)
    assert bench.hand.lines == ["STOP"]  # nothing has moved, so nothing is let go
    bench.move("grasp", "CLOSE")
    bench.publisher.command("stop")
    bench.ends_with("STOP", "LET-GO")
    bench.move("grasp", "CLOSE")
    bench.ends_with("STOP", "LET-GO", beat=False)
    bench.until(lambda: bench.reports[-1]["doing"] is None)
    assert "OPEN" not in bench.hand.lines


@pytest.mark.parametrize("ending", ["SIGINT", "SIGQUIT", "SIGTSTP"])
def test_a_signal_stops_it(rig, ending):
    bench = Bench(rig, RELEASING)
    bench.move("grasp", "CLOSE")
    bench.process.send_signal(getattr(signal, ending))
    bench.until(lambda: bench.reports[-1]["problem"] == "its program has ended")
    assert bench.process.wait(PATIENCE_S) == 0
    assert bench.hand.lines[-3:] == ["CLOSE", "STOP", "LET-GO"]


def test_a_crash_stops_it_even_with_a_closed_terminal(rig):
    code = (
        "import signal, sys, bci_stream.cli.app as app\n"
        "def crash(*_): raise SystemExit(9) if 'numpy' in sys.modules else RuntimeError\n"
        "signal.signal(signal.SIGUSR1, crash)\n"
        "app.main()"
    )
    bench = Bench(rig, command=(sys.executable, "-c", code), stderr=broken(rig, "closed terminal"))
    bench.move("grasp", "CLOSE")
    bench.process.send_signal(signal.SIGUSR1)
    bench.until(lambda: bench.process.poll() is not None)
    assert bench.process.returncode == 1  # 9 would mean a heavy import
    assert bench.hand.lines[-2:] == ["CLOSE", "STOP"]


def test_a_stalled_process_replays_nothing(rig):
    bench = Bench(rig)
    bench.move("grasp", "CLOSE")
    # Once a later command has been heard, no repeat of that one is still on its way.
    bench.until(lambda: "last" in bench.log or bench.publisher.command("last"))
    bench.process.send_signal(signal.SIGSTOP)
    bench.until(lambda: psutil.Process(bench.process.pid).status() == psutil.STATUS_STOPPED)
    wake_at = time.monotonic() + 1
    bench.publisher.send("command", action="left", ttl_ms=300)
    bench.until(lambda: time.monotonic() > wake_at)
    bench.process.send_signal(signal.SIGCONT)
    bench.move("right", "RIGHT")
    assert bench.hand.lines[bench.hand.lines.index("CLOSE") + 1] == "STOP"
    assert not {"LEFT", "OPEN"} & set(bench.hand.lines)


@pytest.mark.parametrize("answers", [True, False], ids=["refusing", "silent"])
def test_it_drives_whatever_the_control_socket_does(rig, answers):
    bench = Bench(rig, reply={"ok": False, "error": "Bad value 'device' for 'do'."})
    bench.logs("does not watch this device")
    bench.answers = answers
    bench.move("left", "BACK")
    bench.process.send_signal(signal.SIGTERM)
    assert (bench.process.wait(PATIENCE_S), bench.hand.lines[-1]) == (0, "STOP")


def test_a_blocked_port_is_a_problem_and_does_not_hang_it(rig):
    bench = Bench(rig)
    bench.move("grasp", "CLOSE")
    termios.tcflow(bench.hand.theirs, termios.TCOOFF)
    bench.publisher.command("stop")
    bench.until(lambda: "takes no more data" in (bench.reports[-1]["problem"] or ""))
    bench.publisher.command("right")
    bench.process.send_signal(signal.SIGTERM)
    assert bench.process.wait(PATIENCE_S) == 0
    bench.logs("could not be stopped")
    assert bench.delivered == ["grasp"]


def test_a_board_is_left_to_restart(rig):
    hand = Terminal(rig)
    began = time.monotonic()
    start(rig, profile(rig, hand.port, "reset_s = 1.5"), "--publish", Publisher(rig).endpoint)
    assert until(lambda: hand.lines) == ["STOP"]
    assert time.monotonic() - began >= 1.5


def test_unplugging_disarms_the_service_and_the_port_is_reopened(rig, model_file, calibration):
    hand = Terminal(rig)
    service = rig.service("--model", model_file, "--arm")
    path = profile(rig, hand.port, RELEASING)
    start(rig, path, "--publish", service.endpoint)

    def device(**fields):
        status = service.next("status")
        return fields.items() <= (status["device"] or {}).items() and status

    until(lambda: device(name="hand", present=True))
    assert "another program" in refusal("device", path, "--publish", service.endpoint)
    rig.source(sources.eeg(calibration), sources.cues(calibration), speed=8)
    moved = [movement["action"].upper() for movement in service.wait("movement", 2)[:2]]
    assert [line for line in hand.lines if line in ("LEFT", "RIGHT")][:2] == moved
    hand.unplug()
    assert "does not answer" in until(lambda: device(present=False))["device"]["problem"]
    hand.received = b""
    hand.plug()
    assert not until(lambda: device(present=True))["armed"]
    assert hand.lines[:2] == ["STOP", "LET-GO"]


def test_udp_under_curve_with_a_class_that_the_profile_lacks(rig, model_file):
    for name in ("service", "hand"):
        cli("keys", name, cwd=rig.folder)
    keys = {path.name: path for path in rig.folder.rglob("*.key*")}
    own = ("--set", f"secret_key={keys['service.key_secret']}")
    allowed = ("--set", f"allowed_keys={keys['hand.key'].parent}")
    service = rig.service("--model", model_file, *own, *allowed, wait=False)
    trigger = rig.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    trigger.bind(("127.0.0.1", 0))
    trigger.settimeout(PATIENCE_S)
    path = profile(rig, f"udp://127.0.0.1:{trigger.getsockname()[1]}", 'ping = "PING"')
    path.write_text(path.read_text().replace("right =", "up ="))
    server = ("--set", f"server_key={keys['service.key']}")
    secret = ("--set", f"secret_key={keys['hand.key_secret']}")
    start(rig, path, "--publish", service.endpoint, *server, *secret)
    assert [trigger.recv(100), trigger.recv(100)] == [b"STOP\n", b"PING\n"]
    log = rig.folder / "device.log"
    until(lambda: '"classes": "right"' in log.read_text())
    trigger.close()
    until(lambda: "Connection refused" in log.read_text())


@pytest.mark.parametrize(
    ("right", "wrong", "words"),
    [
        ('"CLOSE"', r'"CLOSE\nOPEN"', "one line"),
        ('"STOP"', r'"\u001b"', "control characters"),
        ('stop = "STOP"', "", "'stop' is missing"),
        (', then = "OPEN"', "", "both hold_s and then"),
        ("600", "inf", "hold_s"),
        ("right =", "stop =", "not an action"),
        ("COM3", "udp://127.0.0.1:99999", "udp://127.0.0.1:9000"),
    ],
)
def test_a_bad_profile_is_refused(rig, right, wrong, words):
    path = profile(rig, "COM3")
    path.write_text(path.read_text().replace(right, wrong))
    with pytest.raises(UserError, match=words):
        read_profile(path)


def test_a_missing_port_is_named(rig):
    path = profile(rig, rig.folder / "absent")
    line = refusal("device", path, "--publish", Publisher(rig).endpoint)
    assert "absent: it is not plugged in" in line


@pytest.mark.parametrize("name", ["hand", "arduino", "stimulator"])
def test_the_examples_let_go_after_a_hold_and_after_a_stop(name):
    example = read_profile(ROOT / f"configs/devices/{name}.toml")
    assert {action.then for action in example.actions.values()} == {
        example.after_stop or example.stop
    }


def test_a_restarted_driver_lets_go_on_the_next_stop(rig):
    bench = Bench(rig, RELEASING)
    bench.until(
        lambda: bench.hand.lines[-2:] == ["STOP", "LET-GO"] or bench.publisher.command("stop")
    )
    assert bench.reports[-1]["actions"] == ["grasp", "left", "right"]


def test_a_port_that_another_program_has_set_up_is_a_problem_and_is_set_right(rig):
    bench = Bench(rig, "baud = 9600")
    line = termios.tcgetattr(bench.hand.theirs)
    termios.tcsetattr(bench.hand.theirs, termios.TCSANOW, [*line[:4], *[termios.B300] * 2, line[6]])
    bench.until(lambda: any("another program" in (own["problem"] or "") for own in bench.reports))
    bench.until(lambda: not bench.reports[-1]["problem"])
    assert termios.tcgetattr(bench.hand.theirs)[5] == termios.B9600


def test_a_port_that_is_no_terminal_is_written_to(tmp_path, monkeypatch):
    monkeypatch.setattr(ports.serial, "Serial", lambda name, *_, **__: FileIO(name, "w"))
    port = ports.SerialPort(str(tmp_path / "port"), 9600)
    port.write(b"STOP\n")
    assert port.read() == b""
    port.close(drain=True)
    assert (tmp_path / "port").read_bytes() == b"STOP\n"


def test_a_dead_host_that_refuses_only_once_a_second_never_counts_as_ready(rig, monkeypatch):
    """Linux limits its refusals so. The socket and the clock are stand-ins: nothing is sent."""
    clock, host = SimpleNamespace(monotonic=lambda: now), SimpleNamespace(refused_at=-1, owed=False)

    def send(data):
        if is_dead and now - host.refused_at >= 1:
            host.refused_at, host.owed = now, True

    def recv(size):
        owed, host.owed = host.owed, False
        raise ConnectionRefusedError if owed else BlockingIOError

    stand_in = Mock(send=send, recv=recv)
    monkeypatch.setattr(ports.socket, "socket", lambda *kinds: stand_in)
    monkeypatch.setattr(port_keeper, "time", clock)
    monkeypatch.setattr(device, "time", clock)
    monkeypatch.setattr(device, "log", Mock())
    now, is_dead, readiness = 0.0, True, []
    remote = read_profile(profile(rig, "udp://192.0.2.1:9000"))
    link = device.Device(remote, keeper := port_keeper.PortKeeper(remote))
    for step in range(600):
        now, is_dead = step / 20, step < 400
        until(lambda: keeper._opening is None or keeper._opening.done())
        link.tend()
        readiness.append(link.ready)
    assert (any(readiness[:400]), readiness[-1]) == (False, True)


@pytest.mark.parametrize("keys", ["", 'confirm = "OK {line}"'], ids=["ended", "silent"])
def test_an_idle_udp_device_that_goes_is_lost_without_a_ping(rig, keys):
    hand = rig.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    hand.bind(("127.0.0.1", 0))
    hand.settimeout(PATIENCE_S)
    service = rig.service()
    start(
        rig,
        profile(rig, f"udp://127.0.0.1:{hand.getsockname()[1]}", keys),
        "--publish",
        service.endpoint,
    )
    line, driver = hand.recvfrom(100)
    hand.sendto(b"OK " + line.strip(), driver)
    until(lambda: any((own["device"] or {}).get("present") for own in service.of("status")))
    if not keys:
        hand.close()
    until(lambda: not service.next("status")["device"]["present"])
