"""The real service's loop, finder and recorder, without threads, in a lab with a virtual clock."""

import json
import threading
from concurrent.futures import Executor
from contextlib import ExitStack
from functools import cache
from itertools import count
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import structlog

from bci_stream.config import Settings
from bci_stream.engine.updates import run_now
from bci_stream.errors import UserError
from bci_stream.link import protocol
from bci_stream.link.protocol import Request
from bci_stream.lsl import discovery, inlets
from bci_stream.recordings.simulate import Participant
from bci_stream.service import heartbeat, loop, recorder
from bci_stream.service.control import device_watch, permission, sitting
from bci_stream.service.control.models import LoadedModel
from bci_stream.service.publishing import outputs as publishing
from bci_stream.service.publishing.outputs import Outputs
from bci_stream.service.requests import Requests
from bci_stream.service.streams import connection, finder, gate_inputs
from bci_stream.training.train import Plan, train
from tests.support.rig import CLASSES

RATE_HZ, CHANNELS, WINDOW_S, TICK_S = 100, 4, (0.25, 1.25), 0.1
QUICK = {"classifier": "lda", "ridge": 1.0, "prepare_s": 0.06}
INT64 = 7
_BANK_S = 60


def person():
    return Participant(CHANNELS, RATE_HZ, seed=3, strength=0.7)


@cache
def trained(idle=None, **changes):
    simulated = person()
    calibration = simulated.record(simulated.cues(40), rest_s=0.2)
    plan = Plan(CLASSES, WINDOW_S, "csp", idle)
    return train([calibration], plan, Settings(decoder=QUICK | changes)).model


@cache
def trained_with_rest():
    """Left, right and a cued rest, with recentring that is anchored to it."""
    simulated = person()
    calibration = simulated.record(simulated.cues(60, ("left", "right", "rest")), rest_s=0.2)
    plan = Plan((*CLASSES, "rest=rest"), WINDOW_S, "tangent-lda", "rest")
    changes = {"alignment": "recentre", "guard_runs": True, "clean": False}
    return train([calibration], plan, Settings(decoder=QUICK | changes)).model


@cache
def _bank(intent):
    if intent == "noise":
        return np.random.default_rng(0).normal(0, 10, (_BANK_S * RATE_HZ, CHANNELS))
    return person().eeg(_BANK_S * RATE_HZ, intent)


class Outlet:
    """Stands for a pylsl outlet and its StreamInfo. What is pushed arrives `delay_s` later."""

    _numbers = count()

    def __init__(self, lab, name, kind, channels, rate_hz, source_id=""):
        self.lab, self.open, self.inlets = lab, True, []
        self.delay_s = self.clock_s = 0.0
        self.facts = {
            "name": name,
            "type": kind,
            "channel_count": channels,
            "nominal_srate": rate_hz,
            "channel_format": 2 if rate_hz else 3,
            "hostname": "lab",
            "source_id": source_id,
            "uid": f"uid-{next(self._numbers)}",
            "created_at": lab.now,
        }
        lab.outlets.append(self)

    def __getattr__(self, getter):
        return lambda: self.facts[getter]

    def desc(self):
        nothing = SimpleNamespace(child_value=lambda key="": "", empty=lambda: True)
        nothing.first_child = lambda: nothing
        return nothing

    def push(self, rows, times):
        for inlet in self.inlets:
            inlet.queue.append((self.lab.now, rows, times + self.clock_s))

    def close(self):
        self.open = False


class Amplifier(Outlet):
    """`spoil` is "noise" or a factor. `taken` gives each stamp's true time and spoiling."""

    def __init__(self, lab, name, source_id=""):
        super().__init__(lab, name, "EEG", CHANNELS, RATE_HZ, source_id)
        self.intent, self.spoil, self.taken = None, None, {}
        self.dropping = False
        self._count = 0

    def sample(self):
        began = self.created_at()
        due = np.arange(self._count, round((self.lab.now - began) * RATE_HZ)) + 1
        self._count += len(due)
        if self.dropping or not len(due):
            return
        noisy = isinstance(self.spoil, str)
        content = "noise" if noisy else self.intent
        rows, times = _bank(content).take(due, axis=0, mode="wrap"), began + due / RATE_HZ
        if self.spoil is not None and not noisy:
            rows = rows * self.spoil
        for device in self.lab.devices:
            rows = rows * device.artefact if device.doing else rows
        for time in times.tolist():
            self.taken.setdefault(round(time + self.clock_s, 4), []).append((time, self.spoil))
        self.push(rows, times)


class Cues(Outlet):
    def __init__(self, lab, name, source_id=""):
        super().__init__(lab, name, "Markers", 1, 0.0, source_id)

    def cue(self, text):
        self.push([[text]], np.array([self.lab.now]))


class Stimulator:
    """A device that announces itself. Each burst multiplies the EEG by `artefact`.

    `bursts` has the time at which each began and ended.
    """

    def __init__(self, lab, hold_s=2.0, artefact=50.0, name="stimulator", actions=None):
        self.lab, self.hold_s, self.artefact = lab, hold_s, artefact
        self.who = {"id": name, "name": name, "actions": actions}
        self.bursts, self.doing, self._heard = [], None, len(lab.messages)
        lab.devices.append(self)

    def tick(self):
        lab, delivered = self.lab, []
        news, self._heard = lab.messages[self._heard :], len(lab.messages)
        for action in (message["action"] for message in news if message["topic"] == "command"):
            if action == "stop":
                self._end_burst()
            elif not self.doing:
                self.doing, delivered = action, [action]
                self.bursts.append([lab.now, np.inf])
        if self.doing and lab.now >= self.bursts[-1][0] + self.hold_s:
            self._end_burst()
        lab.send("device", device=self.who | {"doing": self.doing, "delivered": delivered})

    def unplug(self):
        self._end_burst()
        self.lab.devices.remove(self)

    def _end_burst(self):
        if self.doing:
            self.doing, self.bursts[-1][1] = None, self.lab.now


class _LostError(RuntimeError):
    pass


class _Inlet:
    def __init__(self, outlet, **options):
        self.outlet, self.queue = outlet, []

    def info(self, timeout):
        return self.outlet

    def open_stream(self, timeout):
        self.outlet.inlets.append(self)

    def time_correction(self, timeout):
        if not self.outlet.open:
            raise _LostError
        return 0.0

    def pull_chunk(self, *arguments, **options):
        if not self.outlet.open:
            raise _LostError
        if self.outlet.channel_format() == INT64:  # as on Windows
            raise NotImplementedError
        sent_by = self.outlet.lab.now - self.outlet.delay_s + 1e-6
        due = [item for item in self.queue if item[0] <= sent_by]
        del self.queue[: len(due)]
        if not due:
            return [], []
        return np.concatenate([rows for _, rows, _ in due]), np.concatenate([t for *_, t in due])


class _OnTheSpot(Executor):
    def submit(self, job):
        return run_now(job)


class Lab(ExitStack):
    """Time passes only in `wait`. Each of the `messages` has the time that it left, as `at`."""

    def __init__(
        self,
        model,
        sessions=None,
        loaded=None,
        worker=None,
        trial_worker=None,
        day_s=1000.0,
        started_with=None,
        **settings,
    ):
        super().__init__()
        self.now = 1000.0
        self.slept_s = day_s - self.now  # the wall clock's lead
        self.outlets, self.devices, self.messages, self._inlets = [], [], [], []
        self._look_at = self._write_at = 0.0
        self._replace_the_world()
        given = {"record": bool(sessions), "sessions": sessions or Path(), "keep_waiting": True}
        self.settings = Settings(**given | {"unit": 1.0} | settings)
        outputs = Outputs(SimpleNamespace(send=self._hear), self.settings, None, started_with)
        loaded = loaded or LoadedModel(Path("model.bci"), model, "digest")
        self.loop = loop.Loop(
            self.settings,
            loaded,
            outputs,
            worker or _OnTheSpot(),
            threading.Event(),
            "",
            None,
            trial_worker,
        )
        self.recorder = outputs.recorder
        self.callback(self.recorder.run)
        self.callback(outputs.close)
        self._requests = Requests(self.loop)

    def wait(self, seconds, paused=False):
        """While `paused`, the lab goes on and the service does not."""
        for _ in range(round(seconds / TICK_S)):
            self.now = round(self.now + TICK_S, 6)
            for outlet in self.outlets:
                if outlet.open and isinstance(outlet, Amplifier):
                    outlet.sample()
            for device in self.devices:
                device.tick()
            if not paused:
                self.turn()

    def turn(self):
        self._inlets = [inlet for inlet in self._inlets if not (inlet.lost or inlet._closing)]
        for inlet in self._inlets:
            inlet.pull()
        if self.now >= self._look_at or self.loop.finder._wanted.is_set():
            self.loop.finder.turn()
            self._look_at = self.loop.finder.next_look_at
        self.loop.turn()
        while (
            (live := self.loop.connection) and live.inlet.backlog and not self.loop.engine.waiting
        ):
            self.loop.turn()
        if self.now >= self._write_at:
            self._write_at = self.now + 0.5
            self.recorder.turn()

    def send(self, do, **fields):
        """The request is received, but the loop has yet to turn."""
        return self._requests(Request(do=do, **fields), self.now)

    def ask(self, do, **fields):
        """The reply, or the refusal's words."""
        try:
            answer = self.send(do, **fields)
            while not answer.done():
                self.turn()
                self.recorder.turn()
            return answer.result()
        except UserError as error:
            return str(error)

    def of(self, topic):
        return [message for message in self.messages if message["topic"] == topic]

    @property
    def status(self):
        return next(m for m in reversed(self.messages) if m["topic"] == "status")

    @property
    def moves(self):
        return [command for command in self.of("command") if command["action"] != "stop"]

    def _hear(self, frame):
        topic, body = frame.split(b" ", 1)
        self.messages.append(json.loads(body) | {"topic": topic.decode(), "at": self.now})

    def _replace_the_world(self):
        lsl = SimpleNamespace(
            local_clock=lambda: self.now,
            resolve_streams=lambda wait_s: [outlet for outlet in self.outlets if outlet.open],
            StreamInlet=_Inlet,
            cf_string=3,
            util=SimpleNamespace(LostError=_LostError, TimeoutError=TimeoutError),
        )
        clocks = SimpleNamespace(
            monotonic=lambda: self.now, time=lambda: self.now + self.slept_s, sleep=lambda s: None
        )
        timed = (
            device_watch,
            publishing,
            heartbeat,
            permission,
            gate_inputs,
            protocol,
            recorder,
            sitting,
        )
        changes = [
            *((m, "liblsl", lambda: lsl) for m in (discovery, inlets, finder, connection, loop)),
            *((m, "time", clocks) for m in timed),
            (inlets, "socket", SimpleNamespace(gethostname=lambda: "lab")),
            (inlets.Inlet, "start", lambda inlet: self._inlets.append(inlet)),
        ]
        for owner, name, value in changes:
            self.enter_context(patch.object(owner, name, value))
        self.enter_context(structlog.testing.capture_logs())


class Bench(Lab):
    """A lab with our amplifier and cues connected and ready."""

    def __init__(self, model=None, markers_name="cues", **settings):
        super().__init__(model or trained(), **settings)
        self.cues, self.amplifier = Cues(self, markers_name), Amplifier(self, "amp")
        self.wait(1)

    def trial(self, cue="left", intent=None, cues=None, wait_s=1.6):
        """The decisions that one cue brings."""
        before = len(self.of("decision"))
        self.amplifier.intent = intent or cue
        (cues or self.cues).cue(cue)
        self.wait(wait_s)
        self.amplifier.intent = None
        return self.of("decision")[before:]
