"""The real driver on a virtual clock, with a model of a firmware behind an unreliable wire."""

import math
import random
from contextlib import ExitStack
from types import SimpleNamespace
from unittest.mock import patch

import structlog

from bci_stream.devices import device, driver, outbox, port_keeper
from bci_stream.devices.profile import Profile

ANSWERS = {"confirm": "OK {line}", "released": "RELEASED {why}", "halted": "HALTED {why}"}
LEASE_S = 0.4


def profile(hold_s=1.0, **keys):
    action = {"send": "CLOSE", "hold_s": hold_s, "then": "OPEN"}
    given = {"name": "hand", "port": "COM1", "stop": "STOP", "actions": {"left": action}}
    return Profile(**given | keys)


class Firmware:
    """A port with a board behind it. `closings` has when each movement began and ended.

    A share of all lines is `lost` each way, and those in `unheard` always are. Its answers take
    `delay_s`. With `has_lease`, it lets go as the shipped sketch does.
    """

    proving_s, shows_loss, usb_id = 0.1, True, None

    def __init__(self, now, answer="OK {line}", has_lease=True):
        self._now, self._answer, self._has_lease = now, answer, has_lease
        self.lost, self.unheard, self.delay_s, self.is_mute = 0.0, (), 0.0, False
        self.is_plugged_in, self.is_halted = True, False
        self.written, self.closings, self.has_lost_a_warning = [], [], False
        self._chance, self._answers = random.Random(0), []
        self._renewed_at, self._has_let_go = 0.0, False

    def watch_lease(self):
        if self._is_closing and self._has_lease and self._now() > self._renewed_at + LEASE_S:
            self.closings[-1][1], self._has_let_go = self._renewed_at + LEASE_S, True

    @property
    def is_closed(self):
        self.watch_lease()
        return self._is_closing

    @property
    def lines(self):
        return [line for _, line in self.written]

    def opened(self, *_):
        self._check()
        return self

    def write(self, data):
        self._check()
        for line in data.decode().split():
            self.written.append((self._now(), line))
            if line not in self.unheard and self._chance.random() >= self.lost:
                self._obey(line)

    def read(self):
        self._check()
        due = [text for at, text in self._answers if at <= self._now()]
        del self._answers[: len(due)]
        return "".join(f"{text}\r\n" for text in due).encode()

    def close(self, drain):
        self._answers = []

    @property
    def _is_closing(self):
        return bool(self.closings) and self.closings[-1][1] == math.inf

    def _check(self):
        if not self.is_plugged_in:
            raise OSError("it is not plugged in")

    def _obey(self, line):
        was_closed = self.is_closed
        if self.is_halted or self._has_let_go:
            self._say("HALTED the button" if self.is_halted else "RELEASED its lease ran out")
            if line == "CLOSE":
                return
        self._renewed_at = self._now()
        if line == "CLOSE" and not was_closed:
            self.closings.append([self._now(), math.inf])
        elif line in ("OPEN", "STOP"):
            self._has_let_go = False
            if was_closed:
                self.closings[-1][1] = self._now()
        self._say(self._answer.format(line=line))

    def _say(self, text):
        if not self.is_mute and self._chance.random() >= self.lost:
            self._answers.append((self._now() + self.delay_s, text))
        elif text.startswith("RELEASED"):
            self.has_lost_a_warning = True


class Wired(ExitStack):
    """It stands for the driver's reporter too: `news` has what that was told of movements."""

    def __init__(self, own, now=None, **firmware):
        super().__init__()
        self.time, self.news, self.doing, self.problem, self.is_known = 0.0, [], None, None, False
        self.now = now or (lambda: self.time)
        self.firmware = Firmware(self.now, **firmware)
        clock = SimpleNamespace(monotonic=self.now, sleep=self._sleep)
        for module in (device, driver, outbox, port_keeper):
            self.enter_context(patch.object(module, "time", clock))
        at_once = SimpleNamespace(Thread=lambda target, **_: SimpleNamespace(start=target))
        self.enter_context(patch.object(port_keeper, "threading", at_once))
        self.enter_context(patch.object(port_keeper, "open_port", self.firmware.opened))
        self.enter_context(structlog.testing.capture_logs())
        self.driver = driver.Driver(own, device.Device(own, port_keeper.PortKeeper(own)), self)

    def update(self, doing, problem):
        self.doing, self.problem, self.is_known = doing, problem, True

    def tell(self, movement):
        self.news.append(movement)

    @property
    def stages(self):
        return [own.stage for own in self.news]

    def wait(self, seconds):
        until = self.time + seconds
        while self.time < until:
            self.time += self.driver.wait_s
            self.driver.tick(service_is_alive=True)

    def _sleep(self, seconds):
        self.time += seconds


class Hand(Wired):
    """In a virtual lab, where it obeys and reports to the real service."""

    artefact = 1.0

    def __init__(self, lab, hold_s):
        super().__init__(profile(hold_s, ping="PING", **ANSWERS), lambda: lab.now)
        self.lab, self.id = lab, f"hand-{lab.now}"
        self._heard, self._was_alive = len(lab.messages), False
        lab.devices.append(self)
        self.callback(lab.devices.remove, self)

    def tick(self):
        lab = self.lab
        fresh, self._heard = lab.messages[self._heard :], len(lab.messages)
        is_alive = lab.now - lab.status["at"] < 0.35
        if self._was_alive and not is_alive:
            self.driver.stop("heartbeats ceased")
        self._was_alive = is_alive
        for command in (message for message in fresh if message["topic"] == "command"):
            if command["action"] == "stop":
                self.driver.stop(command["reason"])
            else:
                self.driver.command(command["action"])
        self.driver.tick(is_alive)
        if self.is_known:  # it repeats its news, as after a lost reply
            report = {"id": self.id, "name": "hand", "doing": self.doing, "problem": self.problem}
            lab.send("device", device=report | {"movements": self.news[-4:]})
