"""Follow each movement, from the devices' reports: its beginning, its outcome, and its EEG."""

from collections import deque
from collections.abc import Callable

from bci_stream import limits
from bci_stream.config import Settings
from bci_stream.events import Movement, Outcome
from bci_stream.link.protocol import DeviceReport
from bci_stream.service.control.device_watch import DeviceWatch

# A device's report of a movement can come after the movement's first samples.
_REPORT_S = 1.0
_REMEMBERED = 256


class MovementLedger:
    """Gives each movement one `movement` message and one `outcome`, however reports repeat."""

    def __init__(self) -> None:
        self.warning: str | None = None
        """About the latest movement that went wrong, until its device completes another."""
        self._warned_of: str | None = None
        self._open: dict[str, tuple[str, Movement]] = {}  # by its id: its device's id, and itself
        self._ended: deque[str] = deque(maxlen=_REMEMBERED)

    def hear(self, report: DeviceReport) -> list[Movement | Outcome]:
        """The messages for what is new in a device's report."""
        messages: list[Movement | Outcome] = []
        messages += [Movement(device=report.name, action=action) for action in report.delivered]
        for news in report.movements:
            own_id = f"{report.id}/{news.id}"
            if own_id in self._ended:
                continue
            facts = news.model_dump(exclude={"stage"})
            facts.update(device=report.name, id=own_id)
            if news.stage != "begun":
                messages.append(self._end(Outcome(ending=news.stage, **facts)))
            elif own_id not in self._open and len(self._open) < _REMEMBERED:
                self._open[own_id] = report.id, (movement := Movement(**facts))
                messages.append(movement)
        return messages

    def cut_short(
        self, reason: str, of: Callable[[str], bool] = lambda device: True
    ) -> list[Outcome]:
        """End the open movements `of` these devices, whose own word will come too late or never."""
        cut = [movement for device, movement in self._open.values() if of(device)]
        facts = (movement.model_dump(exclude={"confirmed"}) for movement in cut)
        return [self._end(Outcome(ending="cut-short", reason=reason, **own)) for own in facts]

    def _end(self, outcome: Outcome) -> Outcome:
        self._open.pop(outcome.id, None)
        self._ended.append(outcome.id)
        if outcome.ending != "completed":
            how = "was cut short" if outcome.ending == "cut-short" else "did not begin"
            self.warning, self._warned_of = (
                f"the last movement {how}: {outcome.reason}",
                outcome.device,
            )
        elif outcome.device == self._warned_of:
            self.warning = None
        return outcome


class MovementWatch:
    """Says how long a movement spoils the EEG: from its command until it has ended and settled."""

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
