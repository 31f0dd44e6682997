"""Whether the service is armed, and when a device is told to stop."""

import math
from enum import Enum, auto
from typing import NamedTuple

from bci_stream.events import STOP, Command
from bci_stream.reasons import Reason


class Mode(Enum):
    """Only ARMED passes the gate. STANDBY becomes ARMED as soon as the signal is usable."""

    DOWN = auto()
    STANDBY = auto()
    DISARMED = auto()
    ARMED = auto()


class ArmingInput(Enum):
    ARM = auto()
    DISARM = auto()
    HEALTHY = auto()
    FAULT = auto()
    FAULT_WITH_REARM = auto()


class Transition(NamedTuple):
    mode: Mode
    sends_stop: bool = False


# A pair that is not listed changes nothing.
TRANSITIONS: dict[tuple[Mode, ArmingInput], Transition] = {
    (Mode.DOWN, ArmingInput.HEALTHY): Transition(Mode.DISARMED),
    (Mode.DOWN, ArmingInput.DISARM): Transition(Mode.DOWN, sends_stop=True),
    (Mode.STANDBY, ArmingInput.HEALTHY): Transition(Mode.ARMED),
    (Mode.STANDBY, ArmingInput.DISARM): Transition(Mode.DOWN, sends_stop=True),
    (Mode.DISARMED, ArmingInput.ARM): Transition(Mode.ARMED),
    (Mode.DISARMED, ArmingInput.DISARM): Transition(Mode.DISARMED, sends_stop=True),
    (Mode.DISARMED, ArmingInput.FAULT): Transition(Mode.DOWN, sends_stop=True),
    (Mode.DISARMED, ArmingInput.FAULT_WITH_REARM): Transition(Mode.DOWN, sends_stop=True),
    (Mode.ARMED, ArmingInput.DISARM): Transition(Mode.DISARMED, sends_stop=True),
    (Mode.ARMED, ArmingInput.FAULT): Transition(Mode.DOWN, sends_stop=True),
    (Mode.ARMED, ArmingInput.FAULT_WITH_REARM): Transition(Mode.STANDBY, sends_stop=True),
}


class Arming:
    """
    >>> arming = Arming(armed=True, rearm=False, ttl_ms=500)
    >>> arming.health(None), arming.mode.name
    ([], 'ARMED')
    >>> gone = Reason("no-stream", "the amplifier is gone")
    >>> [command.action for command in arming.health(gone)], arming.mode.name
    (['stop'], 'DOWN')
    """

    def __init__(self, armed: bool, rearm: bool, ttl_ms: int) -> None:
        self.mode = Mode.STANDBY if armed else Mode.DOWN
        self.ttl_ms = ttl_ms
        self._fault = ArmingInput.FAULT_WITH_REARM if rearm else ArmingInput.FAULT
        self.last_command_s = -math.inf

    @property
    def armed(self) -> bool:
        """Whether commands can leave without the operator doing anything more."""
        return self.mode in (Mode.ARMED, Mode.STANDBY)

    def use_ttl(self, ttl_ms: int) -> None:
        self.ttl_ms = ttl_ms

    def note_command(self, now_s: float) -> None:
        self.last_command_s = now_s

    def arm(self) -> None:
        self._step(ArmingInput.ARM)

    def disarm(self, reason: Reason) -> list[Command]:
        return self._step(ArmingInput.DISARM, reason)

    def health(self, fault: Reason | None) -> list[Command]:
        return self._step(self._fault if fault else ArmingInput.HEALTHY, fault)

    def _step(self, given: ArmingInput, reason: Reason | None = None) -> list[Command]:
        transition = TRANSITIONS.get((self.mode, given), Transition(self.mode))
        self.mode = transition.mode
        if transition.sends_stop:
            code = reason.code if reason else None
            return [Command(action=STOP, ttl_ms=self.ttl_ms, reason=reason, reason_code=code)]
        return []
