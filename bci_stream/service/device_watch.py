"""Know whether a device that has announced itself is still there."""

import time

from bci_stream import limits
from bci_stream.events import DeviceState, Movement
from bci_stream.link.protocol import DeviceReport

_LOST, _BACK = "the device is lost", "the device is back: arm again"


class DeviceWatch:
    """Used only on the processing loop's thread. Of several devices, losing any one counts."""

    def __init__(self) -> None:
        self._present: dict[str, tuple[float, DeviceReport]] = {}
        self._lost: DeviceReport | None = None
        self._news: str | None = None

    @property
    def state(self) -> DeviceState | None:
        """None while no device has ever announced itself."""
        if self._lost:
            return DeviceState(name=self._lost.name, present=False, problem=self._lost.problem)
        for _, report in self._present.values():
            return DeviceState(name=report.name, present=True, doing=report.doing)
        return None

    def hear(self, report: DeviceReport) -> list[Movement]:
        """The movements that it has newly delivered."""
        if report.problem:
            self._lose(report)
        elif report.id in self._present or len(self._present) < limits.DEVICES:
            self._present[report.id] = time.monotonic(), report
            if self._lost and self._lost.name == report.name:
                # An arming from while it was away must not set it moving.
                self._lost, self._news = None, self._news or _BACK
        return [Movement(device=report.name, action=action) for action in report.delivered]

    def reason_to_disarm(self) -> str | None:
        """If one has gone, or come back, since this was last asked."""
        for heard_at, report in list(self._present.values()):
            if time.monotonic() - heard_at > limits.DEVICE_SILENT_S:
                self._lose(report.model_copy(update={"problem": "it has gone silent"}))
        news, self._news = self._news, None
        return news

    def _lose(self, report: DeviceReport) -> None:
        if self._present.pop(report.id, None):
            self._news = _LOST
        self._lost = report
