"""Turn the service's commands into movements, and know how each one ended."""

import math
import time
import uuid
from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol

import structlog

from bci_stream import limits
from bci_stream.devices.device import Device, said
from bci_stream.devices.profile import Profile
from bci_stream.events import Ending
from bci_stream.link.protocol import MovementReport, MovementStage

_POLL_S = 0.05
_ANSWER_POLL_S = 0.004
_PING_S = 0.1
# As in `DeviceClient`. A firmware's lease may have run out during a longer stall of this program.
_STALL_S = 0.35
_PROBE_S = 1.0
# A stop may halt a hand that is still opening, so none is sent as a probe for this long.
_OPENING_S = 3.0
# Our own pings can fill a busy board's buffer, and the release is then lost. So even without
# `repeat_s`, a profile with pings has its release repeated this often, for this long.
_AFTER_PINGS_EVERY_S, _AFTER_PINGS_FOR_S = 1.0, 5.0
log = structlog.get_logger()


class Reporter(Protocol):
    def update(self, doing: str | None, problem: str | None) -> None: ...

    def tell(self, movement: MovementReport) -> None: ...


class Stage(Enum):
    """In each stage but HOLDING, a line has yet to get through."""

    SENDING = auto()
    HOLDING = auto()
    RELEASING = auto()
    STOPPING = auto()


@dataclass
class _Movement:
    """`due` ends the stages SENDING and HOLDING. A test is not `counted`."""

    id: str
    action: str
    counted: bool
    due: float
    stage: Stage = Stage.SENDING
    began_at: float | None = None
    ended_at: float | None = None
    cut_because: str | None = None


class Driver:
    """It makes one movement at a time, with no queue."""

    def __init__(self, profile: Profile, device: Device, reporter: Reporter) -> None:
        self._profile, self._device, self._reporter = profile, device, reporter
        self._movement: _Movement | None = None
        self._ticked_at = time.monotonic()
        self._ping_at = self._probe_at = 0.0
        self._last_release = profile.stop
        self._repeat_at = self._released_at = math.inf
        self._stopped_at = -math.inf

    @property
    def wait_s(self) -> float:
        """The longest that the caller may wait before the next `tick`."""
        if not self._device.outbox.is_empty:
            return _ANSWER_POLL_S
        left_s = self._movement.due - time.monotonic() if self._movement else _POLL_S
        return min(max(left_s, 0.001), _POLL_S)

    def command(self, name: str) -> None:
        if refusal := self._refusal(name):
            log.warning("not sent", action=name, reason=refusal)
        else:
            self._move(name, counted=True)

    def test(self, name: str, asked_at: float) -> None:
        """Make one movement for the set-up page, unless a stop may have overtaken the request."""
        is_fresh = self._stopped_at < asked_at > time.monotonic() - limits.TEST_WITHIN_S
        if is_fresh and not self._refusal(name):
            self._move(name, counted=False)

    def stop(self, reason: str) -> None:
        self._device.stop()
        self._stopped_at = time.monotonic()
        self._note_release(self._device.stop_lines[-1])
        log.info("stopped", reason=reason)
        if movement := self._movement:
            if movement.stage in (Stage.SENDING, Stage.HOLDING):
                movement.cut_because, movement.ended_at = reason, self._stopped_at
            movement.stage = Stage.STOPPING
        self._advance()

    def tick(self, service_is_alive: bool) -> None:
        now = time.monotonic()
        has_stalled, self._ticked_at = now - self._ticked_at > _STALL_S, now
        was_ready = self._device.ready
        for answer in self._device.tend():
            self._hear(answer)
        if self._device.ready and not was_ready and self._device.may_be_closed:
            self._note_release(self._device.stop_lines[-1])
        if has_stalled and self._movement:
            self.stop("the device's driver stalled")
        self._advance()
        if self._device.ready and self._device.outbox.is_empty:
            self._keep_in_touch(service_is_alive)

    def close(self) -> None:
        """Stop the device for good."""
        movement, now = self._movement, time.monotonic()
        is_stopped = self._device.close()
        if movement:
            movement.ended_at = movement.ended_at or now
            if movement.stage in (Stage.SENDING, Stage.HOLDING) or not is_stopped:
                movement.cut_because = movement.cut_because or "the device's driver was ended"
            self._end(movement, is_through=is_stopped)

    def _refusal(self, name: str) -> str | None:
        if name not in self._profile.actions:
            return "the profile has no such action"
        if not self._device.ready:
            return self._device.problem or "the device is starting"
        may_replace = self._profile.during_hold == "replace"
        if self._movement and not (may_replace and self._movement.stage is Stage.HOLDING):
            return f"{self._movement.action} is being held"
        return None

    def _move(self, name: str, counted: bool) -> None:
        action, held, now = self._profile.actions[name], self._movement, time.monotonic()
        lines = [action.send]
        if held and held.action == name:  # the same movement goes on
            held.due = now + (action.hold_s or 0.0)
        else:
            if held:
                release = self._profile.actions[held.action].then
                lines[:0] = [release] if release and release != action.send else []
                held.cut_because, held.ended_at = f"{name} replaced it", now
                self._end(held, is_through=False)
            self._movement = _Movement(
                uuid.uuid4().hex, name, counted, now + self._profile.confirm_s
            )
        self._repeat_at = math.inf
        self._device.move(*lines)
        self._advance()

    def _hear(self, answer: str) -> None:
        movement = self._movement
        if movement is None:
            return
        # A stop may have overtaken the line that began the movement, but not that line's answer.
        send = self._profile.actions[movement.action].send
        is_named = "{line}" in (self._profile.confirm or "")
        if is_named and movement.began_at is None and answer == self._device.outbox.answer_to(send):
            self._begin(movement)
        if why := said(self._profile.released, answer):
            movement.cut_because = movement.cut_because or f"the device let go: {why}"
            if movement.stage is not Stage.STOPPING:
                self.stop(movement.cut_because)

    def _advance(self) -> None:
        """Take the movement through each stage that is over, and report the device's state."""
        while (movement := self._movement) and self._step(movement):
            pass
        if self._device.ready or self._device.problem:  # or else it is still starting
            doing = self._movement.action if self._movement else None
            self._reporter.update(doing, self._device.problem)

    def _step(self, movement: _Movement) -> bool:
        """Returns whether the movement has gone on to another stage."""
        device, action, now = self._device, self._profile.actions[movement.action], time.monotonic()
        is_through = device.outbox.has_only_a_ping
        if not device.ready:
            movement.cut_because = movement.cut_because or device.problem
            self._end(movement, is_through=False)
        elif movement.stage is Stage.SENDING and is_through:
            self._begin(movement)
            movement.stage, movement.due = Stage.HOLDING, now + (action.hold_s or 0.0)
        elif movement.stage is Stage.SENDING and now >= movement.due:  # it must not begin late
            self.stop("the device did not confirm the command")
        elif movement.stage is Stage.HOLDING and now >= movement.due:
            movement.stage, movement.ended_at = Stage.RELEASING, now
            if action.then:
                device.send(action.then)
                self._note_release(action.then)
            else:  # the firmware times this movement, and a stop would cut it
                self._probe_at = now + limits.MOVEMENT_S
        elif movement.stage in (Stage.RELEASING, Stage.STOPPING) and is_through:
            self._end(movement, is_through=True)
        else:
            return False
        return True

    def _begin(self, movement: _Movement) -> None:
        if movement.began_at is None:
            movement.began_at = time.monotonic()
            self._tell(movement, "begun", is_through=True)

    def _end(self, movement: _Movement, is_through: bool) -> None:
        self._movement = None
        ending: Ending = "cut-short" if movement.cut_because else "completed"
        self._tell(movement, "not-begun" if movement.began_at is None else ending, is_through)

    def _tell(self, movement: _Movement, stage: MovementStage, is_through: bool) -> None:
        held_s = None
        if stage != "begun" and movement.began_at is not None:
            held_s = round(max(0.0, (movement.ended_at or time.monotonic()) - movement.began_at), 3)
        report = MovementReport(
            id=movement.id,
            action=movement.action,
            stage=stage,
            confirmed=is_through and self._profile.confirm is not None,
            reason=None
            if stage == "begun"
            else movement.cut_because and movement.cut_because[:300],
            held_s=held_s,
        )
        say = log.warning if report.reason else log.info
        say(
            "movement" if movement.counted else "test",
            **report.model_dump(exclude={"id"}, exclude_none=True),
        )
        if movement.counted:
            self._reporter.tell(report)

    def _note_release(self, line: str) -> None:
        self._last_release, self._released_at = line, time.monotonic()
        self._probe_at = self._released_at + _OPENING_S
        self._plan_repeat(self._released_at)

    def _plan_repeat(self, now: float) -> None:
        profile = self._profile
        is_at_risk = profile.ping and not profile.confirm and profile.can_repeat_releases
        if profile.repeat_s:
            self._repeat_at = now + profile.repeat_s
        elif is_at_risk and now < self._released_at + _AFTER_PINGS_FOR_S:
            self._repeat_at = now + _AFTER_PINGS_EVERY_S
        else:
            self._repeat_at = math.inf

    def _keep_in_touch(self, service_is_alive: bool) -> None:
        """Repeat a release that may be lost, renew the firmware's lease, or look for the device."""
        profile, device, now = self._profile, self._device, time.monotonic()
        if now >= self._repeat_at:
            device.send(self._last_release)
            self._plan_repeat(now)
        elif profile.ping:
            if service_is_alive and now >= self._ping_at:
                device.send(profile.ping)
                self._ping_at = now + _PING_S
        elif self._movement is None and self._repeat_at == math.inf and now >= self._probe_at:
            self._probe_at = now + _PROBE_S
            if profile.confirm or not (device.keeper.port and device.keeper.port.shows_loss):
                device.send(profile.stop)
