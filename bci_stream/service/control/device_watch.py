"""Know whether each device that has announced itself is still there."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from bci_stream import limits
from bci_stream.errors import UserError, listing
from bci_stream.events import DeviceState
from bci_stream.link.protocol import DeviceReport
from bci_stream.reasons import Code, Reason

_LOST = Reason(Code.DEVICE, "the device is lost")
_BACK = Reason(Code.DEVICE, "the device is back: arm again")


@dataclass
class _Known:
    """A device's latest `report`. It is lost if that has a `problem`."""

    report: DeviceReport
    joined_at: float
    heard_at: float

    @property
    def state(self) -> DeviceState:
        report = self.report
        if report.problem:
            return DeviceState(name=report.name, present=False, problem=report.problem)
        return DeviceState(
            name=report.name, present=True, doing=report.doing, actions=report.actions
        )


class DeviceWatch:
    """Used only on the processing loop's thread. Of several devices, losing any one counts."""

    def __init__(self) -> None:
        self._known: dict[str, _Known] = {}  # by the id of its program's run
        self._news: Reason | None = None
        # The action that each device is to try at its next report, and when that request lapses.
        self._tests: dict[str, tuple[str, float]] = {}

    @property
    def states(self) -> tuple[DeviceState, ...]:
        return tuple(known.state for known in self._known.values())

    @property
    def state(self) -> DeviceState | None:
        """All devices as one. None while no device has announced itself."""
        if lost := self._lost:
            problems = "; ".join(dict.fromkeys(str(report.problem) for report in lost))
            return DeviceState(name=_names(lost), present=False, problem=problems)
        if present := self._present:
            name, doing = _names(present), self.doing
            return DeviceState(name=name, present=True, doing=doing, actions=self._actions)
        return None

    @property
    def is_any_present(self) -> bool:
        return bool(self._present)

    @property
    def doing(self) -> str | None:
        return next((report.doing for report in self._present if report.doing), None)

    def is_heard(self, device: str) -> bool:
        """Whether the program with this id still reports, if only of a problem."""
        known = self._known.get(device)
        return known is not None and time.monotonic() - known.heard_at <= limits.DEVICE_SILENT_S

    def lacking(self, classes: Sequence[str]) -> list[str]:
        """The classes for which no present device has an action."""
        actions = self._actions
        return [] if actions is None else [name for name in classes if name not in actions]

    def check_arming(self, classes: Sequence[str]) -> None:
        """Raises UserError if a device is lost, or no command for these classes could move one."""
        if (state := self.state) and not state.present:
            raise UserError(
                f"Cannot arm: the device {listing([state.name])} is lost "
                f"({state.problem}). Bring it back, or use arm --without-device."
            )
        if classes and self.lacking(classes) == list(classes):
            raise UserError(
                f"Cannot arm: the device has no action for {listing(classes)}. Add one to its "
                "profile, or use arm --without-device."
            )

    def ask_for_test(self, action: str) -> None:
        """Have each device that knows this action make it once."""
        able = [report.id for report in self._present if action in (report.actions or ())]
        if not able:
            raise UserError(f"No device that is present has the action {listing([action])}.")
        if self.doing or any(time.monotonic() < lapse for _, lapse in self._tests.values()):
            raise UserError("The device is still moving. Wait until it has finished.")
        self._tests = dict.fromkeys(able, (action, time.monotonic() + limits.TEST_WITHIN_S))

    def take_test(self, device: str) -> str | None:
        action, lapse = self._tests.pop(device, (None, 0.0))
        return action if time.monotonic() < lapse else None

    def cancel_tests(self) -> None:
        self._tests = {}

    def forget_lost(self) -> None:
        for report in self._lost:
            del self._known[report.id]

    def hear(self, report: DeviceReport) -> None:
        now, known = time.monotonic(), self._known.get(report.id)
        before = known or self._take_predecessor(report)
        if known is None and len(self._known) >= limits.DEVICES:
            return
        self._known[report.id] = _Known(report, known.joined_at if known else now, now)
        if before and report.problem and not before.report.problem:
            self._news = _LOST
        elif before and before.report.problem and not report.problem:
            # Disarm: an arming made while the device was away must not set it moving.
            self._news = self._news or _BACK

    def reason_to_disarm(self) -> Reason | None:
        """A reason to disarm, if a device has gone or come back since the last call."""
        for report in self._present:
            if not self.is_heard(report.id):
                known = self._known[report.id]
                known.report = report.model_copy(update={"problem": "it has gone silent"})
                self._news = _LOST
                if self._was_restarted(known):
                    del self._known[report.id]
                    self._news = _BACK
        news, self._news = self._news, None
        return news

    @property
    def _present(self) -> list[DeviceReport]:
        return [known.report for known in self._known.values() if not known.report.problem]

    @property
    def _lost(self) -> list[DeviceReport]:
        return [known.report for known in self._known.values() if known.report.problem]

    @property
    def _actions(self) -> tuple[str, ...] | None:
        offered = [report.actions for report in self._present]
        if not offered or None in offered:
            return None
        return tuple(dict.fromkeys(name for own in offered for name in own or ()))

    def _take_predecessor(self, newcomer: DeviceReport) -> _Known | None:
        """The lost device whose place a newcomer takes: its namesake, or else the first lost."""
        lost = self._lost
        namesakes = [report for report in lost if report.name == newcomer.name]
        is_swapped = not newcomer.problem and all(r.name != newcomer.name for r in self._present)
        replaced = namesakes or (lost if is_swapped else [])
        return self._known.pop(replaced[0].id) if replaced else None

    def _was_restarted(self, silent: _Known) -> bool:
        """Whether its program came back, under a new id, before its silence was noticed."""
        namesakes = (own for own in self._known.values() if own.report.name == silent.report.name)
        return any(own.joined_at > silent.heard_at for own in namesakes)


def _names(reports: Sequence[DeviceReport]) -> str:
    return " and ".join(report.name for report in reports)
