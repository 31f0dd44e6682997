"""Turn the service's commands into a profile's lines: send, hold, release and stop."""

import math
import threading
import time
from contextlib import ExitStack
from dataclasses import dataclass

import structlog
import zmq

from bci_stream.config import Settings
from bci_stream.devices.port_keeper import PortKeeper
from bci_stream.devices.profile import Profile
from bci_stream.devices.reporter import DeviceReporter, DeviceTest
from bci_stream.link.client import DeviceClient
from bci_stream.link.sockets import connect, control_endpoint, dialled

_POLL_S = 0.05
_PING_S = 0.1
_TEST_WITHIN_S = 1.0
log = structlog.get_logger()


@dataclass(frozen=True)
class _Hold:
    action: str
    then: str
    until: float


class Driver:
    """Sends each command's lines to the device. It holds one action at most, with no queue."""

    def __init__(self, profile: Profile, port: PortKeeper, reporter: DeviceReporter) -> None:
        self._profile, self._port, self._reporter = profile, port, reporter
        self._hold: _Hold | None = None
        self._ping_at = 0.0
        self._stopped_at = -math.inf

    @property
    def wait_s(self) -> float:
        """The longest that the caller may wait before the next `tick`."""
        left_s = self._hold.until - time.monotonic() if self._hold else _POLL_S
        return min(max(left_s, 0.001), _POLL_S)

    def command(self, name: str) -> None:
        if refusal := self._refusal(name) or self._send(name):
            log.warning("not sent", action=name, reason=refusal)
        else:
            log.info("sent", action=name)
        self._report(delivered=None if refusal else name)

    def stop(self, reason: str) -> None:
        self._port.stop()
        self._stopped_at = time.monotonic()
        held, self._hold = self._hold, None
        log.info("stopped", reason=reason)
        if held and not self._profile.after_stop:
            log.warning("the hold was stopped, not released: see after_stop", action=held.action)

    def tick(self, service_is_alive: bool) -> None:
        self._port.tend()
        now = time.monotonic()
        if self._hold and (now >= self._hold.until or not self._port.ready):
            self._port.send(self._hold.then)
            self._hold = None
        if (test := self._reporter.take_test()) and service_is_alive:
            self._test(test)
        if self._profile.ping and service_is_alive and now >= self._ping_at:
            self._port.send(self._profile.ping)
            self._ping_at = now + _PING_S
        self._report()

    def _test(self, test: DeviceTest) -> None:
        """Make one movement for the set-up page, unless a stop may have overtaken the request."""
        is_fresh = self._stopped_at < test.asked_at > time.monotonic() - _TEST_WITHIN_S
        if is_fresh and not (self._refusal(test.action) or self._send(test.action)):
            log.info("sent as a test", action=test.action)

    def _refusal(self, name: str) -> str | None:
        if name not in self._profile.actions:
            return "the profile has no such action"
        if not self._port.ready:
            return self._port.problem or "the device is starting"
        if self._hold and self._profile.during_hold == "ignore":
            return f"{self._hold.action} is being held"
        return None

    def _send(self, name: str) -> str | None:
        """Send an action. Returns the problem if it could not be written, and otherwise None."""
        action = self._profile.actions[name]
        held, self._hold = self._hold, None
        if held and held.action != name and held.then != action.send:
            self._port.send(held.then)
        if not self._port.move(action.send):
            return self._port.problem
        if action.then and action.hold_s is not None:
            self._hold = _Hold(name, action.then, time.monotonic() + action.hold_s)
        return None

    def _report(self, delivered: str | None = None) -> None:
        if self._port.ready or self._port.problem:  # or else it is still starting
            doing = self._hold.action if self._hold else None
            self._reporter.update(doing, self._port.problem, delivered)


def drive(
    profile: Profile,
    settings: Settings,
    ending: threading.Event,
    wait: bool = False,
    may_be_closed: bool = False,
) -> None:
    """Drive the device until `ending` is set. The device is stopped on any exit, even an error.

    `wait` and `may_be_closed` are as for `PortKeeper`.
    """
    # Connect once now, so that a bad endpoint or key is refused before the port is opened.
    for endpoint in (settings.publish, control_endpoint(settings)):
        connect(zmq.Context.instance(), zmq.REQ, endpoint, settings).close()
    reporter = DeviceReporter(profile, settings)
    port = PortKeeper(profile, wait, may_be_closed)
    driver = Driver(profile, port, reporter)
    with ExitStack() as stack:
        stack.callback(reporter.leave)
        client = DeviceClient(
            dialled(settings.publish),
            lambda action: None if ending.is_set() else driver.command(action),
            lambda reason: None if ending.is_set() else driver.stop(reason),
            server_key=settings.server_key,
            secret_key=settings.secret_key if settings.server_key else None,
            rig=settings.rig,
        )
        stack.enter_context(client)
        # The PortKeeper sends the final stop. Setting `ending` suppresses the client's own.
        stack.callback(ending.set)
        stack.callback(port.close)
        while not ending.is_set():
            driver.tick(client.alive)
            client.poll(driver.wait_s)
