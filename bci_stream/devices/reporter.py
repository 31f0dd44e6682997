"""Report the device's state to the service from a thread, so that waiting never delays a stop."""

import threading
import time
import uuid
from collections import deque
from itertools import islice
from typing import Any, NamedTuple

import structlog

from bci_stream.config import Settings
from bci_stream.devices.profile import Profile
from bci_stream.errors import UserError, listing
from bci_stream.link.control import NoAnswerError, ask
from bci_stream.link.protocol import MovementReport

_EVERY_S = 0.25
_FAREWELL_S = 1.0
_MOST_MOVEMENTS = 16  # in one request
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
        # What the service has yet to acknowledge, with the time of each.
        self._movements: deque[tuple[float, MovementReport]] = deque()
        self._classes: list[str] | None = None
        self._complaint: str | None = None
        self._test: DeviceTest | None = None
        self._thread = threading.Thread(target=self._run, name="reporter", daemon=True)

    def tell(self, movement: MovementReport) -> None:
        with self._news:
            self._movements.append((time.monotonic(), movement))
            self._has_news = True
            self._news.notify()

    def update(self, doing: str | None, problem: str | None) -> None:
        with self._news:
            if (doing, problem) != (self._doing, self._problem):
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
                movements = self._fresh_movements()
                doing, problem = self._doing, self._problem or self._untold_problem
                is_last = self._leaving and len(movements) == len(self._movements)
                self._has_news, self._untold_problem = False, None
            is_heard = self._report(doing, problem, movements)
            with self._news:
                if is_heard:
                    for _ in movements:
                        self._movements.popleft()
                    self._has_news |= bool(self._movements)
                else:
                    self._untold_problem = self._untold_problem or problem
                self._news.wait_for(lambda: self._has_news, 0 if is_last else _EVERY_S)

    def _fresh_movements(self) -> list[MovementReport]:
        while self._movements and time.monotonic() - self._movements[0][0] > _STALE_S:
            self._movements.popleft()
        return [movement for _, movement in islice(self._movements, _MOST_MOVEMENTS)]

    def _report(
        self, doing: str | None, problem: str | None, movements: list[MovementReport]
    ) -> bool:
        """Send one report, and return whether the service took it. It ignores repeated news."""
        report = {
            "id": self._id,
            "name": self._profile.name,
            "actions": list(self._profile.actions),
            "doing": doing,
            "problem": problem,
            "movements": [movement.model_dump() for movement in movements],
        }
        asked_at = time.monotonic()
        try:
            reply = ask(self._settings, "device", device=report)
        except NoAnswerError as error:
            self._complain("waiting for the service", error)
            return False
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
