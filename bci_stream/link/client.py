"""The device's side. This file needs only pyzmq, and can be copied to the device as it is."""

import json
import math
import os
import time
from collections.abc import Callable
from typing import Any, Self

import zmq

_STOP = "stop"
# The drift allowed between two machines' clocks, as a share of the time passed.
_DRIFT = 1e-3
# Two heartbeats that arrive as far apart as they were sent, to within this, did not lie in a queue.
_IN_STEP_S = 0.03
# The monotonic clock stops while a computer sleeps. The wall clock then gains more than this on it.
_SLEEP_S = 0.1
# On waking, the wall clock is set from a chip that may count whole seconds.
_WAKING_ERROR_S = 1.0
# A message that is this much quicker than those before it shows that their ages were wrong.
_LEAP_S = 0.25


def secure(
    socket: "zmq.Socket[bytes]", server_key: os.PathLike[str] | str, own_key: os.PathLike[str] | str
) -> None:
    """Use CURVE, with the service's `.key` file and this client's `.key_secret` file."""
    from zmq.auth import load_certificate

    public, secret = load_certificate(own_key)
    if secret is None:
        raise ValueError(f"{own_key} holds no secret. Give the .key_secret file.")
    socket.curve_publickey, socket.curve_secretkey = public, secret
    socket.curve_serverkey = load_certificate(server_key)[0]


class _OwnSleep:
    """Notices that this computer slept. A step forward of its wall clock looks the same."""

    def __init__(self) -> None:
        self._lead = math.inf
        self.seconds()

    def seconds(self) -> float:
        """How long it slept since the last call."""
        # The wall clock's lead lies between two bounds, however long the reading is interrupted.
        before, wall, after = time.monotonic(), time.time(), time.monotonic()
        gained = (wall - after) - self._lead
        self._lead = wall - before
        return gained if gained > _SLEEP_S else 0.0


class _Ages:
    """A message's age is how much longer it took than the quickest one seen."""

    def __init__(self) -> None:
        self._quickest = self._usual = math.inf
        self._seen_at = time.monotonic()
        self._transit: float | None = None
        self._lead: float | None = None
        self._heartbeat: tuple[float, float] | None = None
        self._own_sleep_s = 0.0
        self._in_step = False
        self.caught_up = False
        """Whether the queue has been found empty. Until then, heartbeats prove nothing."""

    def see(self, now: float, sent: float, wall: float | None) -> str | None:
        """Record a message's times. If ages can no longer be trusted, return the reason."""
        if not math.isfinite(sent):
            raise ValueError("no time")
        transit = now - sent
        slept_s = self._slept_s(transit, None if wall is None else wall - sent)
        drift_s = _DRIFT * (now - self._seen_at)
        self._seen_at, self._transit = now, transit
        self._quickest = min(transit, self._quickest + drift_s + slept_s)
        self._usual = max(self._quickest, self._usual - drift_s)
        if slept_s:
            doubt = "the service's computer slept"
        elif self._in_step and transit < self._usual - _LEAP_S:
            doubt = "the clocks jumped"
        else:
            return None
        self._heartbeat, self._in_step = None, False
        return doubt

    def woke(self, slept_s: float) -> None:
        """After this computer's own sleep, nothing that is queued has a known age."""
        self._own_sleep_s += slept_s
        self._heartbeat, self._in_step, self.caught_up = None, False, False

    def heartbeat(self, now: float, sent: float) -> None:
        if self._in_step or not self.caught_up:
            return
        transit = now - sent
        first_sent, first_transit = self._heartbeat or (sent, math.inf)
        if abs(transit - first_transit) > _IN_STEP_S:
            self._heartbeat = sent, transit
        elif sent - first_sent > 5 * _IN_STEP_S:
            self._in_step, self._usual, self._own_sleep_s = True, self._quickest, 0.0

    def age_s(self, now: float, sent: float) -> float:
        """A message's age, or infinity until heartbeats arrive as far apart as they were sent.

        Until then, messages may be a queued backlog, which arrives all at once.
        """
        return now - sent - self._quickest if self._in_step else math.inf

    def _slept_s(self, transit: float, lead: float | None) -> float:
        """The time that the service's monotonic clock has lost since its last message.

        If the service's computer slept, its messages seem delayed, and its wall clock gains the
        same amount on its monotonic clock. A network delay causes only the first effect, and a step
        of the wall clock only the second.
        """
        before, self._lead = self._lead, lead
        if lead is None or before is None or self._transit is None:
            return 0.0
        gained_s, later_s = lead - before, transit - self._transit
        least_s = gained_s - self._own_sleep_s - _WAKING_ERROR_S
        if gained_s > _SLEEP_S and later_s > max(_SLEEP_S, least_s):
            return min(gained_s, later_s)
        return 0.0


class DeviceClient:
    """Calls `on_command(action)` for each fresh command, and `on_stop(reason)` when in doubt.

    It stops the device on a `stop` command, when the service is no longer armed and ready, when
    heartbeats cease for `timeout_s`, when messages were missed, when the service restarts, when
    either computer has slept, and on closing. The callbacks run inside `poll`, so they must return
    quickly. The two machines' clocks need not agree.

    Parameters
    ----------
    endpoint
        Where the service publishes, such as `"tcp://127.0.0.1:5556"`.
    on_command
        Called with a class's name when the device should act.
    on_stop
        Called with the reason when the device must stop. It must be harmless to repeat.
    on_message
        Called with every message's topic and fields, for displays and logs. It also gets old
        messages and expired commands, so nothing may move on it.
    timeout_s
        How long heartbeats may cease before the device is stopped.
    server_key
        For an encrypted link (CURVE): the service's public key file.
    secret_key
        For an encrypted link: this side's secret key file.
    rig
        The identity of the only rig to obey. Any other rig's service counts as silence.

    Examples
    --------
    >>> stops = []
    >>> with DeviceClient("inproc://no-service", print, stops.append) as client:
    ...     client.poll()
    >>> stops
    ['the client closed']
    """

    def __init__(
        self,
        endpoint: str,
        on_command: Callable[[str], None],
        on_stop: Callable[[str], None],
        *,
        on_message: Callable[[str, dict[str, Any]], None] | None = None,
        timeout_s: float = 0.35,
        server_key: os.PathLike[str] | str | None = None,
        secret_key: os.PathLike[str] | str | None = None,
        rig: str | None = None,
    ) -> None:
        if (server_key is None) != (secret_key is None):
            raise ValueError("CURVE needs both server_key and secret_key")
        self.alive = False
        """Whether fresh heartbeats are coming."""
        self.dropped = 0
        """Commands that were not passed on, as expired or repeated."""
        self._on_command, self._on_stop, self._on_message = on_command, on_stop, on_message
        self._timeout_s, self._rig = timeout_s, rig
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.SUB)
        self._socket.set(zmq.LINGER, 0)
        self._socket.set(zmq.IPV6, "[" in endpoint)
        # Reconnect when the other machine vanishes without closing the connection.
        self._socket.set(zmq.HEARTBEAT_IVL, 1000)
        self._socket.set(zmq.HEARTBEAT_TIMEOUT, 3000)
        if server_key and secret_key:
            secure(self._socket, server_key, secret_key)
        self._socket.subscribe(b"")
        self._socket.connect(endpoint)
        self._session: str | None = None
        self._seq = -1
        self._ages, self._sleep = _Ages(), _OwnSleep()
        self._fresh_at = time.monotonic()
        self._may_move = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop the device, and disconnect."""
        if not self._socket.closed:
            self._socket.close()
            self._on_stop("the client closed")

    def run(self) -> None:
        """Poll until interrupted or closed by a callback."""
        while not self._socket.closed:
            self.poll()

    def poll(self, wait_s: float = 0.05) -> None:
        """Handle what arrives within `wait_s`. Call it again at once."""
        self._socket.poll(round(1000 * min(wait_s, self._timeout_s / 4)))
        for _ in range(1000):
            self._watch()
            if self._socket.closed:
                break
            if not self._socket.poll(0):
                self._ages.caught_up = True
                break
            self._handle(self._socket.recv())
            if self._socket.closed:
                break

    def _watch(self) -> None:
        if slept_s := self._sleep.seconds():
            self._ages.woke(slept_s)
            self.alive = False
            self._stop("this computer slept, or its clock was set")
        if self.alive and time.monotonic() - self._fresh_at > self._timeout_s:
            self.alive = False
            self._stop("heartbeats ceased")

    def _handle(self, frame: bytes) -> None:
        now = time.monotonic()
        topic, _, body = frame.partition(b" ")
        try:
            message = json.loads(body)
            if message["v"] != 1:
                raise ValueError("another protocol version")
            if self._rig is not None and message.get("rig") != self._rig:
                return
            if not self._in_order(str(message["session"]), int(message["seq"])):
                self.dropped += topic == b"command"
                return
            age_s = self._age(now, message, topic == b"status")
            action = self._read(topic, message, age_s)
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
            self._stop("a message could not be read")
            return
        if action is not None:
            self._may_move = True
            self._on_command(action)
        if self._on_message:
            self._on_message(topic.decode(errors="replace"), message)

    def _in_order(self, session: str, seq: int) -> bool:
        if session != self._session:
            if self._session is not None:
                self._stop("the service restarted")
            self._session, self._seq = session, seq - 1
            self._ages = _Ages()
        if seq <= self._seq:
            return False
        if seq > self._seq + 1:  # a stop may have been among them
            self._stop(f"{seq - self._seq - 1} messages were missed")
        self._seq = seq
        return True

    def _age(self, now: float, message: dict[str, Any], is_heartbeat: bool) -> float:
        sent, wall = float(message["clock"]), message.get("time")
        doubt = self._ages.see(now, sent, None if wall is None else float(wall))
        if doubt and self.alive:  # or else the device has been stopped already
            self.alive = False
            self._stop(doubt)
        if is_heartbeat:
            self._ages.heartbeat(now, sent)
        return self._ages.age_s(now, sent)

    def _read(self, topic: bytes, message: dict[str, Any], age_s: float) -> str | None:
        """The action to take, if any."""
        if topic == b"status":
            if age_s < self._timeout_s:
                self.alive, self._fresh_at = True, time.monotonic() - age_s
            if self._may_move and not (message["state"] == "ready" and message["armed"]):
                self._stop(message.get("reason") or "disarmed")
        elif topic == b"command":
            if message["action"] == _STOP:
                self._stop(message.get("reason") or "a stop command")
            elif self.alive and age_s * 1000 + _window_age_ms(message) <= float(message["ttl_ms"]):
                return str(message["action"])
            else:
                self.dropped += 1
        return None

    def _stop(self, reason: str) -> None:
        self._may_move = False
        self._on_stop(reason)


def _window_age_ms(command: dict[str, Any]) -> float:
    """How old the EEG behind a command was when it was sent, if the service says."""
    age_ms = float(command.get("age_ms") or 0.0)
    if math.isnan(age_ms):
        raise ValueError("no age")
    return max(age_ms, 0.0)
