"""The stretches of a stream during which the device was moving, or settling afterwards."""

from bci_stream import limits
from bci_stream.events import Instruction
from bci_stream.reasons import Code, Reason

MOVING = Reason(Code.MOVING, "the device was moving")


def moving_for(seconds: float) -> Instruction:
    """An instruction telling the engine that the device's movement affects the next `seconds`."""
    return Instruction(kind="moving", text=f"{seconds:g}")


class Movements:
    """The device's movements, as `spans`: pairs of start and stop samples, oldest first.

    >>> movements = Movements(rate_hz=100)
    >>> movements.take(500, moving_for(600)); movements.spans
    [(500, 2000)]
    >>> movements.take(700, moving_for(1.5)); movements.spans
    [(500, 850)]
    """

    def __init__(self, rate_hz: float) -> None:
        self.spans: list[tuple[int, int]] = []
        self._rate_hz = rate_hz

    def take(self, sample: int, instruction: Instruction) -> None:
        """Begin a span, or move the current one's end. No span exceeds `limits.MOVEMENT_S`."""
        start = self.spans.pop()[0] if self.overlap(sample, sample + 1) else sample
        latest = start + limits.MOVEMENT_S * self._rate_hz
        stop = min(latest, sample + float(instruction.text) * self._rate_hz)
        self.spans.append((start, round(stop)))

    def overlap(self, start: int, stop: int) -> tuple[int, int] | None:
        """The last span that shares a sample with this window."""
        for span in reversed(self.spans):
            if span[0] < stop:
                return span if span[1] > start else None
        return None

    def still_since(self, stop: int) -> int:
        """The end of the last span that began before sample `stop`."""
        span = self.overlap(0, stop)
        return span[1] if span else 0
