"""Whether the service is armed, and when a device is told to stop."""

import math
from enum import Enum, auto

from bci_stream.events import STOP, Command


class Mode(Enum):
    """Only ARMED passes the gate. STANDBY becomes ARMED as soon as the signal is usable."""

    DOWN = auto()
    STANDBY = auto()
    DISARMED = auto()
    ARMED = auto()


class Input(Enum):
    ARM = auto()
    DISARM = auto()
    HEALTHY = auto()
    FAULT = auto()
    FAULT_WITH_REARM = auto()


# (mode, input): (next mode, whether to send a stop). A pair that is not listed changes nothing.
TRANSITIONS: dict[tuple[Mode, Input], tuple[Mode, bool]] = {
    (Mode.DOWN, Input.HEALTHY): (Mode.DISARMED, False),
    (Mode.DOWN, Input.DISARM): (Mode.DOWN, True),
    (Mode.STANDBY, Input.HEALTHY): (Mode.ARMED, False),
    (Mode.STANDBY, Input.DISARM): (Mode.DOWN, True),
    (Mode.DISARMED, Input.ARM): (Mode.ARMED, False),
    (Mode.DISARMED, Input.DISARM): (Mode.DISARMED, True),
    (Mode.DISARMED, Input.FAULT): (Mode.DOWN, True),
    (Mode.DISARMED, Input.FAULT_WITH_REARM): (Mode.DOWN, True),
    (Mode.ARMED, Input.DISARM): (Mode.DISARMED, True),
    (Mode.ARMED, Input.FAULT): (Mode.DOWN, True),
    (Mode.ARMED, Input.FAULT_WITH_REARM): (Mode.STANDBY, True),
}


class Arming:
    """
    >>> arming = Arming(armed=True, rearm=False, ttl_ms=500)
    >>> arming.health(None), arming.mode.name
    ([], 'ARMED')
    >>> [command.action for command in arming.health("the amplifier is gone")], arming.mode.name
    (['stop'], 'DOWN')
    """

    def __init__(self, armed: bool, rearm: bool, ttl_ms: int) -> None:
        self.mode = Mode.STANDBY if armed else Mode.DOWN
        self.ttl_ms = ttl_ms
        self._fault = Input.FAULT_WITH_REARM if rearm else Input.FAULT
        self.last_command_s = -math.inf

    @property
    def armed(self) -> bool:
        """Whether commands can leave without the operator doing anything more."""
        return self.mode in (Mode.ARMED, Mode.STANDBY)

    def arm(self) -> None:
        self._step(Input.ARM)

    def disarm(self, reason: str) -> list[Command]:
        return self._step(Input.DISARM, reason)

    def health(self, fault: str | None) -> list[Command]:
        return self._step(self._fault if fault else Input.HEALTHY, fault)

    def _step(self, given: Input, reason: str | None = None) -> list[Command]:
        self.mode, stop = TRANSITIONS.get((self.mode, given), (self.mode, False))
        return [Command(action=STOP, ttl_ms=self.ttl_ms, reason=reason)] if stop else []
