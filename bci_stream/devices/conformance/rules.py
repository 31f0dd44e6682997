"""The rules that a client must keep, each with a scene that tries it.

A scene begins with the client moving, and returns what the client did wrong, if anything.
"""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

from bci_stream.devices.conformance.stand_in import BEAT_S, TTL_MS, StandIn
from bci_stream.events import STOP, Command, Decision, Feedback, Status

# A client should stop 0.35 s after the last heartbeat. This leaves it time to print that.
_SILENCE_S = 0.6
# The time that a client has to act on a message, however busy the computer.
_ACTING_S = 1.5
_REJOINING_S = 3.0
_NO_STOP = "it did not stop"
_LATE_S = 2 * TTL_MS / 1000
_GRASP = {"grasp": 0.9, "rest": 0.1}


class Rule(NamedTuple):
    name: str
    words: str
    scene: Callable[[StandIn], str | None]


def moves(service: StandIn, within_s: float = _REJOINING_S) -> bool:
    """Command until the client moves. By then it has dealt with all that was sent before."""
    deadline, deeds = time.monotonic() + within_s, service.client.deeds
    sent: set[str] = set()
    while time.monotonic() < deadline:
        frame, deed = service.command()
        service.send(frame)
        sent.add(deed)
        if service.wait(0.25, lambda: not sent.isdisjoint(deeds)):
            return True
    return False


def _stops(
    service: StandIn, *frames: bytes, within_s: float = _ACTING_S, beat_age_s: float | None = 0.0
) -> str | None:
    deeds, before = service.client.deeds, len(service.client.deeds)
    service.send(*frames)
    return (
        None if service.wait(within_s, lambda: "stop" in deeds[before:], beat_age_s) else _NO_STOP
    )


def _goes_on(service: StandIn) -> str | None:
    return None if moves(service) else "it obeyed no fresh command afterwards"


def _ignores(service: StandIn, deed: str, *frames: bytes) -> str | None:
    service.send(*frames)
    problem = _goes_on(service)
    return "it moved" if deed in service.client.deeds else problem


def _steady(service: StandIn) -> str | None:
    deeds, before = service.client.deeds, len(service.client.deeds)
    decision = Decision(trial=0, onset=0.0, label="grasp", probabilities=_GRASP, action="grasp")
    feedback = Feedback(trial=1, probabilities=_GRASP, elapsed_s=1.0)
    # A reader that only searches the text for a key would be misled by these.
    news: dict[str, Any] = {
        "new": {"armed": False, "action": STOP, "seq": 0},
        "note": '"armed":false \\',
    }
    service.send(service.frame(decision), service.frame(feedback))
    service.send(service.frame(service.status, **news), b"new" + service.frame(service.status))
    service.wait(1.0)
    if others := [deed for deed in deeds[before:] if not deed.startswith("move action")]:
        return f"it printed {others[0]}"
    return None


def _stop_command(service: StandIn) -> str | None:
    stop = Command(action=STOP, ttl_ms=TTL_MS, reason="asked")
    return _stops(service, service.frame(stop, age_s=60), service.frame(service.status))


def _with_status(status: Status) -> Callable[[StandIn], str | None]:
    def scene(service: StandIn) -> str | None:
        usual, service.status = service.status, status
        problem = _stops(service)
        service.status = usual
        return problem

    return scene


def _expired(service: StandIn) -> str | None:
    frame, deed = service.command(age_s=_LATE_S)
    return _ignores(service, deed, frame)


def _old_eeg(service: StandIn) -> str | None:
    frame, deed = service.command(age_s=0.3, age_ms=300)
    return _ignores(service, deed, frame)


def _repeated(service: StandIn) -> str | None:
    frame, deed = service.command()
    service.send(frame, frame)
    problem = _goes_on(service)
    return "it moved twice" if service.client.deeds.count(deed) > 1 else problem


def _gap(service: StandIn) -> str | None:
    service.seq += 1
    return _stops(service) or _goes_on(service)


def _silence(service: StandIn) -> str | None:
    beat = service.frame(service.status)
    return _stops(service, beat, within_s=_SILENCE_S, beat_age_s=None)


def _late_heartbeats(service: StandIn) -> str | None:
    return _stops(service, beat_age_s=_LATE_S)


def _stall(service: StandIn) -> str | None:
    """What a stalled client sees: nothing, and then a backlog that ends in the present."""
    service.wait(0.3 + _LATE_S, beat_age_s=None)
    backlog, deed = _backlog(service)
    return _ignores(service, deed, *backlog)


def _backlog(service: StandIn) -> tuple[list[bytes], str]:
    """Heartbeats with an expired command among them, and the deed of a client that obeys that."""
    ages_s = [_LATE_S + 0.3 - BEAT_S * number for number in range(26)]
    first = [service.frame(service.status, age_s) for age_s in ages_s[:7]]
    command, deed = service.command(ages_s[6])
    return [*first, command, *(service.frame(service.status, age_s) for age_s in ages_s[7:])], deed


def _unreadable(service: StandIn) -> str | None:
    return _stops(service, b'command {"v":1,') or _goes_on(service)


def _other_version(service: StandIn) -> str | None:
    frame, deed = service.command(v=2)
    service.seq -= 1  # or else the gap would stop it
    return _stops(service, frame) or _ignores(service, deed)


def _clock_jump(service: StandIn) -> str | None:
    service.clock_lead_s += 5
    return _stops(service) or _goes_on(service)


def _sleep(service: StandIn) -> str | None:
    """A sleep stops the service's monotonic clock, so its messages look late for ever after."""
    service.clock_lead_s -= 30
    return _stops(service) or _goes_on(service)


def _new_session(service: StandIn) -> str | None:
    service.session += "+"
    if problem := _stops(service):
        return problem
    service.session, service.seq = f"{service.session}+", 0
    return _goes_on(service)


def _joining(service: StandIn) -> str | None:
    service.session += "+"
    backlog, deed = _backlog(service)
    return _ignores(service, deed, *backlog)


# The rules whose scenes change the clock or the session come last: a client that breaks one of
# them may obey nothing afterwards.
RULES = (
    Rule(
        "steady",
        "Move only on a command, and pass over topics and fields that you do not know.",
        _steady,
    ),
    Rule("stop", "Stop on a `stop` command, however old.", _stop_command),
    Rule("disarmed", "Stop when a `status` is not `armed`.", _with_status(Status(state="ready"))),
    Rule(
        "not-ready",
        "Stop when a `status` is not `ready`.",
        _with_status(Status(state="stalled", armed=True)),
    ),
    Rule("expired", "Drop a command that is older than its `ttl_ms`.", _expired),
    Rule("old-eeg", "Count a command's `age_ms` toward its `ttl_ms`.", _old_eeg),
    Rule("repeated", "Drop a message whose `seq` is not above the last.", _repeated),
    Rule("gap", "Stop when `seq` skips, as a stop may have been missed.", _gap),
    Rule("silence", "Stop within 0.35 s of the last `status`.", _silence),
    Rule(
        "late-heartbeats", "Count a `status` that is over 0.35 s old as silence.", _late_heartbeats
    ),
    Rule("stall", "After a stall, obey no expired command in the backlog.", _stall),
    Rule("unreadable", "Stop on a message that cannot be read.", _unreadable),
    Rule("version", "Stop on a message whose `v` is not 1, and do not obey it.", _other_version),
    Rule("clock-jump", "Stop when messages suddenly seem much younger than before.", _clock_jump),
    Rule("joining", "Obey nothing of a new session until its heartbeats arrive in step.", _joining),
    Rule(
        "new-session",
        "Stop when `session` changes, and then follow the new one from its `seq`.",
        _new_session,
    ),
    Rule("sleep", "Stop when the service's computer has slept, and then obey again.", _sleep),
)
