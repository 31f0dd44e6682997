"""The operator's permission to move.

The control thread writes here directly, so the gate sees a Stop without waiting for the loop.
"""

import math
import time
from dataclasses import dataclass

from bci_stream import limits
from bci_stream.errors import UserError

_ARM_WITHIN_S = 2.0


@dataclass(frozen=True)
class ArmRequest:
    """When a request to arm was begun, and how many Stops had come when it was received."""

    begun_at: float
    stops: int
    lease: str


class Permission:
    def __init__(self) -> None:
        self._stops = self._stops_when_armed = 0
        self._stopped_at = self._renewed_at = -math.inf
        self._lease = ""

    @property
    def stop_asked(self) -> bool:
        return self._stops != self._stops_when_armed

    @property
    def lease_lapsed(self) -> bool:
        return bool(self._lease) and time.monotonic() - self._renewed_at > limits.LEASE_S

    def stop(self) -> None:
        self._stopped_at = time.monotonic()
        self._stops += 1

    def request(self, begun_at: float, lease: str) -> ArmRequest:
        return ArmRequest(begun_at, self._stops, lease)

    def check(self, arm: ArmRequest) -> None:
        if arm.stops != self._stops or arm.begun_at < self._stopped_at:
            raise UserError("A Stop came after this request was begun. Arm again.")
        if time.monotonic() - arm.begun_at > _ARM_WITHIN_S:
            raise UserError("The request came too late to be trusted. Send it again.")

    def grant(self, arm: ArmRequest) -> None:
        """Give permission to move. A Stop that came between `check` and this call still counts."""
        self._stops_when_armed = arm.stops
        self._renewed_at = time.monotonic()
        self._lease = arm.lease

    def renew(self, lease: str) -> None:
        if not lease or lease != self._lease or self.lease_lapsed or self.stop_asked:
            raise UserError("That lease is not held. Arm again.")
        self._renewed_at = time.monotonic()

    def end_lease(self) -> None:
        self._lease = ""
