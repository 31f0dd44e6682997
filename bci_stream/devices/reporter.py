"""Report the device's state to the service from a thread, so that waiting never delays a stop."""

import threading
import time
import uuid
from collections import deque
from typing import Any, NamedTuple

import structlog

from bci_stream.config import Settings
from bci_stream.devices.profile import Profile
from bci_stream.errors import UserError, listing
from bci_stream.link.control import NoAnswerError, ask

_EVERY_S = 0.25
_FAREWELL_S = 1.0
_MOST_DELIVERED = 16  # in one request
# Older movements are not reported: they might be counted in the next participant's sitting.
_STALE_S = 10.0
log = structlog.get_logger()


class DeviceTest(NamedTuple):
    """An action that the operator wants to try. It came in reply to a report sent at `asked_at`."""

    action: str
    asked_at: float


class DeviceReporter:
    """Sends the device's state to the service regularly, from the first `update` on."""

    def __init__(self, profile: Profile, settings: Settings) -> None:
        self._profile, self._settings = profile, settings
        self._id = uuid.uuid4().hex
        self._news = threading.Condition()
        self._has_news = self._leaving = False
        self._doing: str | None = None
        self._problem: str | None = None
        self._untold_problem: str | None = None
        self._delivered: deque[tuple[float, str]] = deque(maxlen=1000)
        self._classes: list[str] | None = None
        self._complaint: str | None = None
        self._test: DeviceTest | None = None
        self._thread = threading.Thread(target=self._run, name="reporter", daemon=True)

    def update(self, doing: str | None, problem: str | None, delivered: str | None = None) -> None:
        with self._news:
            if delivered:
                self._delivered.append((time.monotonic(), delivered))
            if delivered or (doing, problem) != (self._doing, self._problem):
                self._doing, self._problem, self._has_news = doing, problem, True
                # Keep the problem until it is reported: even a brief loss must disarm the service.
                self._untold_problem = problem or self._untold_problem
                self._news.notify()
        if self._thread.ident is None:
            self._thread.start()

    def take_test(self) -> DeviceTest | None:
        with self._news:
            test, self._test = self._test, None
        return test

    def leave(self) -> None:
        """Report that this program is ending, which disarms the service.

        If the report does not get through quickly, the service disarms when reports stop coming.
        """
        with self._news:
            self._leaving = True
            self.update(None, "its program has ended")
        self._thread.join(_FAREWELL_S)

    def _run(self) -> None:
        is_last = False
        while not is_last:
            with self._news:
                movements = self._take_movements()
                doing, problem = self._doing, self._problem or self._untold_problem
                is_last = self._leaving and not self._delivered
                self._has_news, self._untold_problem = False, None
            if not self._report(doing, problem, [action for _, action in movements]):
                with self._news:
                    self._delivered.extendleft(reversed(movements))
                    self._untold_problem = self._untold_problem or problem
            with self._news:
                self._news.wait_for(lambda: self._has_news, 0 if is_last else _EVERY_S)

    def _take_movements(self) -> list[tuple[float, str]]:
        count = min(len(self._delivered), _MOST_DELIVERED)
        taken = [self._delivered.popleft() for _ in range(count)]
        return [(at, action) for at, action in taken if time.monotonic() - at < _STALE_S]

    def _report(self, doing: str | None, problem: str | None, delivered: list[str]) -> bool:
        """Send one report. Returns False if the service refused it, so that it is sent again.

        An unanswered report may still be read later, so it is never repeated.
        """
        who = {"id": self._id, "name": self._profile.name, "actions": list(self._profile.actions)}
        report = who | {"doing": doing, "problem": problem, "delivered": delivered}
        asked_at = time.monotonic()
        try:
            reply = ask(self._settings, "device", device=report)
        except NoAnswerError as error:
            self._complain("waiting for the service", error)
            return True
        except UserError as error:
            self._complain("the service does not watch this device, which is still driven", error)
            return False
        self._complaint = None
        if action := reply.get("test"):
            with self._news:
                self._test = DeviceTest(str(action), asked_at)
        self._compare_classes(reply.get("classes"))
        return True

    def _complain(self, complaint: str, error: UserError) -> None:
        if complaint != self._complaint:
            log.warning(complaint, reason=str(error))
        self._complaint = complaint

    def _compare_classes(self, classes: list[str] | None) -> None:
        """Warn of classes that have no action, before the participant attempts them in vain."""
        if classes == self._classes:
            return
        self._classes = classes
        lacking = [name for name in classes or () if name not in self._profile.actions]
        if lacking and (idle := self._idle_class()) in lacking:
            lacking.remove(idle)
        if lacking:
            log.warning(
                "the profile has no action for some of the model's classes",
                classes=listing(lacking),
                actions=listing(self._profile.actions),
            )

    def _idle_class(self) -> Any:
        try:
            return (ask(self._settings, "describe").get("task") or {}).get("idle")
        except UserError:
            return None
