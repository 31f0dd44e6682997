"""Know whether the devices that have announced themselves are still there, and moving."""

import time
from collections.abc import Sequence

from bci_stream import limits
from bci_stream.config import Settings
from bci_stream.errors import UserError, listing
from bci_stream.events import DeviceState, Movement
from bci_stream.link.protocol import DeviceReport
from bci_stream.reasons import Code, Reason

_LOST = Reason(Code.DEVICE, "the device is lost")
_BACK = Reason(Code.DEVICE, "the device is back: arm again")
# A device's report of a movement can come after the movement's first samples.
_REPORT_S = 1.0
_TEST_WITHIN_S = 1.0


class DeviceWatch:
    """Used only on the processing loop's thread. Of several devices, losing any one counts."""

    def __init__(self) -> None:
        self._present: dict[str, tuple[float, DeviceReport]] = {}
        self._lost: DeviceReport | None = None
        self._news: Reason | None = None
        self._joined_at: dict[str, float] = {}
        # The action that each device is to try at its next report, and when that request lapses.
        self._tests: dict[str, tuple[str, float]] = {}

    @property
    def state(self) -> DeviceState | None:
        """None while no device has ever announced itself."""
        if self._lost:
            return DeviceState(name=self._lost.name, present=False, problem=self._lost.problem)
        for _, report in self._present.values():
            doing = self.doing
            return DeviceState(name=report.name, present=True, doing=doing, actions=self._actions)
        return None

    @property
    def is_any_present(self) -> bool:
        return bool(self._present)

    @property
    def doing(self) -> str | None:
        return next((report.doing for _, report in self._present.values() if report.doing), None)

    def lacking(self, classes: Sequence[str]) -> list[str]:
        """The classes for which no present device has an action."""
        actions = self._actions
        return [] if actions is None else [name for name in classes if name not in actions]

    def check_arming(self, classes: Sequence[str]) -> None:
        """Raises UserError if no command for these classes could move anything."""
        if self._lost:
            raise UserError(
                f"Cannot arm: the device {listing([self._lost.name])} is lost "
                f"({self._lost.problem}). Bring it back, or use arm --without-device."
            )
        if classes and self.lacking(classes) == list(classes):
            raise UserError(
                f"Cannot arm: the device has no action for {listing(classes)}. Add one to its "
                "profile, or use arm --without-device."
            )

    def ask_for_test(self, action: str) -> None:
        """Have each device that knows this action make it once."""
        able = [
            own for own, (_, report) in self._present.items() if action in (report.actions or ())
        ]
        if not able:
            raise UserError(f"No device that is present has the action {listing([action])}.")
        if self.doing or any(time.monotonic() < lapse for _, lapse in self._tests.values()):
            raise UserError("The device is still moving. Wait until it has finished.")
        self._tests = dict.fromkeys(able, (action, time.monotonic() + _TEST_WITHIN_S))

    def take_test(self, device: str) -> str | None:
        action, lapse = self._tests.pop(device, (None, 0.0))
        return action if time.monotonic() < lapse else None

    def cancel_tests(self) -> None:
        self._tests = {}

    def forget_lost(self) -> None:
        self._lost = None

    @property
    def _actions(self) -> tuple[str, ...] | None:
        offered = [report.actions for _, report in self._present.values()]
        if not offered or None in offered:
            return None
        return tuple(dict.fromkeys(name for own in offered for name in own or ()))

    def hear(self, report: DeviceReport) -> list[Movement]:
        """Take a device's heartbeat, and return the movements that it has newly delivered."""
        if report.problem:
            self._lose(report)
        elif report.id in self._present or len(self._present) < limits.DEVICES:
            is_new = report.id not in self._present
            self._present[report.id] = time.monotonic(), report
            self._joined_at.setdefault(report.id, time.monotonic())
            if self._lost and is_new:  # the same device again, or another in its place
                # Disarm: an arming made while the device was away must not set it moving.
                self._lost, self._news = None, self._news or _BACK
        return [Movement(device=report.name, action=action) for action in report.delivered]

    def reason_to_disarm(self) -> Reason | None:
        """A reason to disarm, if a device has gone or come back since the last call."""
        for heard_at, report in list(self._present.values()):
            if time.monotonic() - heard_at > limits.DEVICE_SILENT_S:
                self._lose(report.model_copy(update={"problem": "it has gone silent"}))
                if self._was_restarted(report, heard_at):
                    self._lost, self._news = None, _BACK
        news, self._news = self._news, None
        return news

    def _was_restarted(self, silent: DeviceReport, heard_at: float) -> bool:
        """Whether its program came back, under a new id, before its silence was noticed."""
        namesakes = (own for own, (_, new) in self._present.items() if new.name == silent.name)
        return any(self._joined_at[own] > heard_at for own in namesakes)

    def _lose(self, report: DeviceReport) -> None:
        self._joined_at.pop(report.id, None)
        if self._present.pop(report.id, None):
            self._news = _LOST
        self._lost = report


class MovementWatch:
    """Follows a movement from its command until the device says that it has ended."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._commands = 0
        self._was_doing = False

    def news(self, commands: int, devices: DeviceWatch) -> float | None:
        """How many more seconds of EEG the movement will affect, or None if there is no change.

        `commands` is the number of movement commands sent so far.
        """
        settings, is_doing = self._settings, devices.doing is not None
        is_commanded, has_changed = commands != self._commands, is_doing != self._was_doing
        self._commands, self._was_doing = commands, is_doing
        if is_doing and (is_commanded or has_changed):
            return limits.MOVEMENT_S
        if is_commanded:
            expected_s = max(settings.movement_s, _REPORT_S if devices.is_any_present else 0.0)
            return expected_s + settings.settle_s if expected_s else None
        return settings.settle_s if has_changed else None
