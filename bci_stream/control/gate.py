"""The one place that lets a command leave."""

import math
from enum import Enum, auto

from bci_stream.events import STOP, Command


class Mode(Enum):
    """Only ARMED lets commands out. STANDBY becomes ARMED as soon as the signal is usable."""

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


class Gate:
    """
    >>> gate = Gate(armed=True, rearm=False, ttl_ms=500)
    >>> gate.health(None)
    []
    >>> gate.request("left", now_s=10.0, refractory_s=2.0) is None
    True
    >>> gate.request("left", now_s=11.0, refractory_s=2.0)
    'within the refractory time'
    >>> [command.action for command in gate.health("the amplifier is gone")]
    ['stop']
    """

    def __init__(self, armed: bool, rearm: bool, ttl_ms: int) -> None:
        self.mode = Mode.STANDBY if armed else Mode.DOWN
        self.ttl_ms = ttl_ms
        self._fault = Input.FAULT_WITH_REARM if rearm else Input.FAULT
        self._last_s = -math.inf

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

    def request(
        self, action: str | None, now_s: float, refractory_s: float, doubt: str | None = None
    ) -> str | None:
        """Why no command may leave now, or None: the caller must then send it."""
        if self.mode is not Mode.ARMED:
            return "the signal is not ready" if self.armed else "disarmed"
        if doubt or action is None:
            return doubt or "the idle class"
        if now_s - self._last_s < refractory_s:
            return "within the refractory time"
        self._last_s = now_s
        return None

    def _step(self, given: Input, reason: str | None = None) -> list[Command]:
        self.mode, stop = TRANSITIONS.get((self.mode, given), (self.mode, False))
        return [Command(action=STOP, ttl_ms=self.ttl_ms, reason=reason)] if stop else []
