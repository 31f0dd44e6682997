"""`DeviceClient` across sleeps, delays and steps of the clocks, in virtual time."""

import json
from dataclasses import dataclass

import pytest
import zmq

from bci_stream.link import client as client_module
from bci_stream.link.client import DeviceClient

BEAT_S = 0.1


@dataclass
class Computer:
    clock: float
    wall: float

    def monotonic(self):
        return self.clock

    def time(self):
        return self.wall


class Link:
    """Each tick, the service sends a heartbeat and a command that is named by the true time."""

    def __init__(self, rig, monkeypatch):
        self.service, self.device = Computer(86_400.0, 1.8e9), Computer(50.0, 1.7e9)
        monkeypatch.setattr(client_module, "time", self.device)
        self.now = self.delay_s = 0.0
        self.ages, self.stops, self.fields = [], [], {}
        self._seq, self._under_way = 0, []
        # Within one process, a message is in the client's queue as soon as it is sent.
        endpoint = f"inproc://clocks-{id(rig)}"
        self._socket = rig.enter_context(zmq.Context.instance().socket(zmq.XPUB))
        self._socket.bind(endpoint)
        self.client = rig.enter_context(DeviceClient(endpoint, self._move, self.stops.append))
        self._socket.recv()

    def _move(self, action):
        self.ages.append(self.now - float(action))

    def run(self, seconds, asleep=(), polling=True):
        """The true ages of the commands that were obeyed."""
        self.ages = []
        for _ in range(round(seconds / BEAT_S)):
            self.now += BEAT_S
            for name in ("service", "device"):
                computer = getattr(self, name)
                computer.wall += BEAT_S
                computer.clock += 0 if name in asleep else BEAT_S
            if "service" not in asleep:
                self._send("status", state="ready", armed=True)
                self._send("command", action=str(self.now), ttl_ms=500, **self.fields)
            while self._under_way and self._under_way[0][0] <= self.now + 1e-6:
                self._socket.send_string(self._under_way.pop(0)[1])
            if polling and "device" not in asleep:
                self.client.poll(0)
        return self.ages

    def _send(self, topic, **fields):
        times = {"time": self.service.wall, "clock": self.service.clock}
        body = {"v": 1, "session": "one", "seq": self._seq} | times | fields
        self._seq += 1
        self._under_way.append((self.now + self.delay_s, f"{topic} {json.dumps(body)}"))

    def assert_recovers(self):
        assert set(self.run(0.5)) <= {0}
        assert self.run(1) == [0] * 10


@pytest.fixture
def link(rig, monkeypatch):
    link = Link(rig, monkeypatch)
    link.assert_recovers()
    assert link.stops == []
    return link


@pytest.mark.parametrize("seconds", [0.3, 4, 30])
def test_after_the_devices_sleep_it_stops_and_obeys_nothing_that_was_queued(link, seconds):
    link.run(seconds, asleep=["device"])
    assert link.run(BEAT_S) == []
    assert len(link.stops) == 1
    link.assert_recovers()


def test_a_sleep_that_the_wall_clock_misses_is_seen_in_the_rush_that_follows(link):
    link.run(4, asleep=["device"])
    link.device.wall -= 4
    assert len(link.run(BEAT_S)) <= 3
    assert link.stops == ["the clocks jumped"]
    link.assert_recovers()


@pytest.mark.parametrize("seconds", [0.2, 3, 600])
@pytest.mark.parametrize("asleep", [["service"], ["service", "device"]], ids=["service", "both"])
def test_after_the_services_sleep_it_stops_once_and_then_obeys_again(link, asleep, seconds):
    link.run(seconds, asleep)
    assert link.run(BEAT_S) == []
    link.assert_recovers()
    assert len(link.stops) == 1


@pytest.mark.parametrize("step_s", [0, 2, -2, 3600])
def test_a_steady_delay_is_no_sleep_even_if_the_services_wall_clock_steps(link, step_s):
    link.delay_s = 2
    assert link.run(5) == []
    link.service.wall += step_s
    assert link.run(20) == []
    assert link.stops == ["heartbeats ceased"]


@pytest.mark.parametrize("step_s", [0, 2, -2, 3600])
def test_nor_if_the_devices_does(link, step_s):
    link.delay_s = 2
    link.run(5)
    link.device.wall += step_s
    assert link.run(20) == []


@pytest.mark.parametrize("longer", ["service", "device"])
def test_both_computers_sleep_and_one_wakes_first(link, longer):
    link.run(5, asleep=["service", "device"])
    link.run(3, asleep=[longer])
    link.assert_recovers()


def test_a_delay_that_began_during_the_services_sleep_still_counts(link):
    link.run(3, asleep=["service"])
    link.delay_s = 1
    assert link.run(10) == []


@pytest.mark.parametrize("step_s", [-3600, -3, 0.5, 3, 3600])
@pytest.mark.parametrize("computer", ["service", "device"])
def test_it_recovers_from_a_step_of_either_wall_clock(link, computer, step_s):
    getattr(link, computer).wall += step_s
    link.assert_recovers()
    assert len(link.stops) <= 1


@pytest.mark.parametrize("computer", ["service", "device"])
def test_a_step_does_not_make_a_backlog_fresh(link, computer):
    getattr(link, computer).wall += 4
    link.run(4, polling=False)
    assert all(age <= 0.51 for age in link.run(1))
    link.assert_recovers()


@pytest.mark.parametrize(
    ("age_ms", "obeyed"),
    [(None, True), (250, True), (350, False), (-900, True), (float("nan"), False), ("old", False)],
)
def test_the_windows_age_adds_to_the_messages(link, age_ms, obeyed):
    link.fields, link.delay_s = {"age_ms": age_ms}, 0.2
    assert bool(link.run(2)) == obeyed
