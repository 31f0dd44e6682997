"""Follow the service's messages and description, and drive an on-screen hand by `DeviceClient`."""

import threading
import time
import uuid
from collections import deque
from contextlib import suppress
from typing import Any

import zmq

from bci_stream.config import Settings
from bci_stream.errors import UserError
from bci_stream.events import STOP
from bci_stream.link.client import DeviceClient
from bci_stream.link.control import ask
from bci_stream.link.sockets import connect, dialled

# Read on a timer: woken by each decision, the console would compete with the device for a core.
_READ_S = 0.02
_SILENT_S = 0.6
_DESCRIBE_S = 0.5
_MOVE_S = 2.0
_TRANSIT_S = 0.1
_CHART_TRIALS = 60
_WHOSE = ("session", "model", "participant")
Json = dict[str, Any]


def has_failed(decision: Json) -> bool:
    """Whether the movement that this decision commanded was cut short, or never began."""
    return "outcome" in decision and decision["outcome"]["ending"] != "completed"


class Watcher:
    def __init__(self, settings: Settings, stop: threading.Event) -> None:
        self._settings, self._stop = settings, stop
        self.console = uuid.uuid4().hex  # tells this console from others on the same service
        self._lock = threading.Lock()
        # Connect once, so that a wrong endpoint or key gives a clear error before any thread has
        # started.
        connect(zmq.Context.instance(), zmq.SUB, settings.publish, settings).close()
        self.description: Json = {}
        # The service's clock at its latest `stop` command.
        self.stopped_at = float("-inf")
        self.stop_reason: str | None = None
        self.stop_code: str | None = None
        self.status: Json = {}
        self._heard_at = float("-inf")
        self._hand: Json = {"action": None, "stopped": None, "until": 0.0}
        self._forget()

    @property
    def alive(self) -> bool:
        return time.monotonic() - self._heard_at < _SILENT_S

    @property
    def session(self) -> str | None:
        return self.status.get("session")

    @property
    def is_in_step(self) -> bool:
        """Whether status and description name the same participant. They can briefly differ."""
        return self.status.get("participant") == self.description.get("participant")

    @property
    def hand(self) -> Json:
        """The on-screen hand: what the device reports doing or, without one, what it would do."""
        action = self._hand["action"] if time.monotonic() < self._hand["until"] else None
        stopped = self._hand["stopped"]
        if device := self.status.get("device"):
            action = device["doing"] if device["present"] else None
            stopped = device["problem"] or (None if action else stopped)
        return {"action": action, "stopped": stopped}

    def snapshot(self) -> Json:
        """Nothing of a service that is gone, or of the last participant, is passed on."""
        with self._lock:
            if not self.alive:
                return {"status": None, "endpoint": self._settings.publish, "participant": None}
            described = ("task", "streams", "folder", "participant")
            snapshot = {key: self.description.get(key) for key in described} | {
                "status": self.status,
                "latest": self.latest and dict(self.latest),
                "decisions": list(map(dict, self._decisions)),
                "score": self._score,
                "chart": list(self._chart),
                "shifts": list(self._shifts),
                "hand": self.hand,
            }
            if self.is_in_step:
                return snapshot
            status = self.status | dict.fromkeys(("model", "participant", "chart", "latency_ms"))
            nothing = dict.fromkeys(("task", "folder", "participant", "latest"))
            empty: Json = {"decisions": [], "chart": [], "shifts": [], "score": (0, 0)}
            return snapshot | nothing | empty | {"status": status}

    def adopt(self, description: Json) -> None:
        """Keep a description unless it is outdated, as replies can arrive in any order."""
        with self._lock:
            known = self.description
            if known and known["session"] == description["session"]:
                # A new participant's folder is made a moment after they are named.
                half_changed = known["participant"] != description["participant"] and (
                    known["folder"] is not None and known["folder"] == description["folder"]
                )
                if half_changed or description["clock"] < known["clock"]:
                    return
            self.description = description

    def start_afresh(self, description: Json) -> None:
        with self._lock:
            self.description = description
            self._forget()

    def listen(self) -> None:
        settings = self._settings
        with DeviceClient(
            dialled(settings.publish),
            self._move,
            self._halt,
            on_message=self._hear,
            server_key=settings.server_key,
            secret_key=settings.server_key and settings.secret_key,
            rig=settings.rig,
        ) as hand:
            while not self._stop.wait(_READ_S):
                hand.poll(0)

    def describe(self) -> None:
        while not self._stop.wait(_DESCRIBE_S):
            try:
                if self.alive:
                    self.adopt(ask(self._settings, "describe", console=self.console))
                else:
                    self.description = {}
            except UserError:
                self.description = {}

    def _move(self, action: str) -> None:
        self._hand = {"action": action, "stopped": None, "until": time.monotonic() + _MOVE_S}

    def _halt(self, reason: str) -> None:
        self._hand = {"action": None, "stopped": reason, "until": 0.0}

    def _forget(self) -> None:
        self.latest: Json | None = None
        self.feedback: Json | None = None
        self._decisions: deque[Json] = deque(maxlen=8)
        self._chart: deque[Json] = deque(maxlen=_CHART_TRIALS)
        self._shifts: deque[Json] = deque(maxlen=_CHART_TRIALS)
        self._score = (0, 0)

    def _hear(self, topic: str, message: Json) -> None:
        with self._lock, suppress(KeyError):
            self._take(topic, message)

    def _note_outcome(self, outcome: Json) -> None:
        """Add it to the decision that commanded the movement. Any device's failure stays."""
        began_at = outcome["clock"] - (outcome["held_s"] or 0.0)
        for decision in self._decisions:
            if (
                decision["action"] == outcome["action"]
                and decision["clock"] <= began_at + _TRANSIT_S
            ):
                if not has_failed(decision):
                    decision["outcome"] = outcome
                return

    def _take(self, topic: str, message: Json) -> None:
        if topic == "status":
            if message["session"] != self.session:
                self.stopped_at = float("-inf")
            if any(message.get(key) != self.status.get(key) for key in _WHOSE):
                self._forget()
            if message["state"] != "ready":
                self.latest = None
            elif message["armed"]:
                self._hand["stopped"] = None
            if message["chart"] and (not self._chart or self._chart[-1] != message["chart"]):
                self._chart.append(message["chart"])
            self.status = message
            self._heard_at = time.monotonic() if message["state"] != "stopped" else float("-inf")
        elif topic == "command" and message["action"] == STOP:
            self.stop_reason, self.stop_code = message["reason"], message["reason_code"]
            self.stopped_at = message["clock"]
        elif topic == "outcome":
            self._note_outcome(message)
        elif topic == "feedback":
            self.feedback = message
        elif topic == "shift":
            self._shifts.append(message)
        elif topic == "decision":
            self.latest = message
            if message["cue"]:
                self._score = (
                    self._score[0] + (message["label"] == message["cue"]),
                    self._score[1] + 1,
                )
            # Of self-paced windows, list only commands and each new reason for withholding.
            repeated = (
                self._decisions and self._decisions[0]["reason_code"] == message["reason_code"]
            )
            if message["cue"] or not message["no_command"] or (message["reason"] and not repeated):
                self._decisions.appendleft(message)
