"""A device at the far end of a port: whether it can be driven, and how it is stopped."""

import math
import re
import time
from contextlib import suppress

import structlog

from bci_stream.devices.outbox import Outbox
from bci_stream.devices.port_keeper import PortKeeper
from bci_stream.devices.ports import Port
from bci_stream.devices.profile import Profile
from bci_stream.errors import UserError, printable

_PROBE_EVERY_S = 0.25
# A device that has not called itself halted for this long is taken to be so no more.
_HALTED_S = 0.6
_TURN_S = 0.005
# Where releases are repeated, the last one is too, as no later one can make up for its loss.
_LAST_REPEATS = 2
log = structlog.get_logger()


class Device:
    """A device is `ready` once it has been stopped since its port was opened, or its last fault."""

    def __init__(self, profile: Profile, keeper: PortKeeper, may_be_closed: bool = False) -> None:
        """`may_be_closed` says that the last program to drive it may have left it holding."""
        self.ready = False
        self.problem: str | None = None
        """Why it was lost, until it is ready again."""
        self.outbox = Outbox(profile, keeper.write)
        self.keeper = keeper
        self._profile = profile
        self.may_be_closed = may_be_closed
        self._port: Port | None = None
        self._probe_at = self._ready_at = math.inf

    def tend(self) -> list[str]:
        """Do what is due, and return the lines that the device has sent. Call it often."""
        answers = self.keeper.read()
        self._follow_port()
        if self._port is None:
            return []
        for answer in answers:
            self.outbox.hear(answer)
            if why := said(self._profile.halted, answer):
                self._lose(why, ready_in_s=_HALTED_S)
        if self.outbox.is_silent:
            self._lose(f"{self._profile.port} does not answer: no line is confirmed", 0.0)
        self.outbox.flush()
        self._follow_port()
        if not self.ready and self._port:
            self._prove()
        return answers

    def move(self, *lines: str) -> None:
        self.may_be_closed = True
        self.send(*lines)

    def send(self, *lines: str) -> None:
        self.outbox.add(*lines)
        self._follow_port()

    def stop(self) -> None:
        """A board that is restarting or unplugged is stopped once it is back."""
        # An earlier run of this program may have been killed with the hand closed.
        self.may_be_closed = True
        if self._port:
            self.outbox.replace_with(self.stop_lines)
            self._follow_port()

    @property
    def stop_lines(self) -> list[str]:
        after_stop = self._profile.after_stop if self.may_be_closed else None
        return [self._profile.stop, *filter(None, [after_stop])]

    def close(self) -> bool:
        """Stop it, close the port, and return whether the stop got through.

        This waits for a board that is restarting, and for its answer. A lost port is tried once.
        """
        is_stopped = self._stop_and_wait()
        if not is_stopped and not self.keeper.is_open:
            self.keeper.reopen_now()
            is_stopped = self._stop_and_wait()
        for _ in range(_LAST_REPEATS if is_stopped and self._profile.repeat_s else 0):
            time.sleep(_PROBE_EVERY_S)
            self.keeper.write(self.stop_lines[-1])
        if not is_stopped:
            log.error("the device could not be stopped", port=self._profile.port)
        self.keeper.close()
        return is_stopped

    def _stop_and_wait(self) -> bool:
        while self.keeper.is_open and self.keeper.port is None:
            time.sleep(_TURN_S)
        self.outbox.clear()
        self.outbox.add(*self.stop_lines)
        while self.keeper.is_open and not (self.outbox.is_empty or self.outbox.is_silent):
            time.sleep(_TURN_S)
            for answer in self.keeper.read():
                self.outbox.hear(answer)
            self.outbox.flush()
        return self.outbox.is_empty

    def _follow_port(self) -> None:
        if self.keeper.problem:
            self._note(self.keeper.problem)
        if (port := self.keeper.port) is self._port:
            return
        self._port, self.ready = port, False
        self.outbox.clear()
        if port:
            # An answer proves that writing works. Without one, writes must go on succeeding.
            self._begin_proof(0.0 if self._profile.confirm else port.proving_s)

    def _lose(self, problem: str, ready_in_s: float) -> None:
        self._note(problem)
        if self.ready:
            self.ready = False
            self._begin_proof(ready_in_s)
        self._ready_at = max(self._ready_at, time.monotonic() + ready_in_s)

    def _note(self, problem: str) -> None:
        if self.problem is None:
            log.error("the device is lost, and is being looked for", problem=problem)
        self.problem = problem

    def _begin_proof(self, lasting_s: float) -> None:
        now = time.monotonic()
        self._probe_at, self._ready_at = now + _PROBE_EVERY_S, now + lasting_s
        self.outbox.replace_with(self.stop_lines)

    def _prove(self) -> None:
        now = time.monotonic()
        if not self.outbox.is_empty:
            return
        if now >= self._ready_at:
            self.ready, self.problem = True, None
            log.info("the device is ready", port=self._profile.port, usb_id=self.keeper.usb_id)
        elif now >= self._probe_at:
            self._probe_at = now + _PROBE_EVERY_S
            self.send(*self.stop_lines)


def said(pattern: str | None, answer: str) -> str | None:
    """The device's reason, if its `answer` fits one of a profile's patterns.

    >>> said("HALTED {why}", "HALTED it is too hot"), said("E1", "E1"), said("E1", "E12")
    ('it is too hot', 'it said E1', None)
    """
    if pattern is None:
        return None
    before, has_why, after = pattern.strip().partition("{why}")
    if not has_why:
        return f"it said {answer}" if answer == before else None
    fit = re.fullmatch(f"{re.escape(before)}(.+){re.escape(after)}", answer)
    return printable(fit[1])[:200] if fit else None


def stop_in_place_of_driver(profile: Profile) -> None:
    """Stop a device whose driver has died. If the port is busy or gone, nothing can be done."""
    with suppress(UserError):
        Device(profile, PortKeeper(profile), may_be_closed=True).close()
