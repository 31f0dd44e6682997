"""Real processes, sockets and outlets for tests, and ways to compare what comes out."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import zmq

from bci_stream.config import Settings
from bci_stream.evaluation.scoring import evaluate
from bci_stream.link.control import ask
from bci_stream.link.sockets import free_endpoint
from bci_stream.store.sessions.xdf_writer import XdfWriter
from tests.support.forked import Forked

ROOT = Path(__file__).parents[2]
CLASSES = ("left=left", "right=right")
GRASP = ("--class", "grasp=OVTK_GDF_Right", "--class", "rest=OVTK_GDF_Tongue")
COMMAND = (sys.executable, "-m", "bci_stream")
# Fed at many times real time, a service on a busy machine rightly finds itself lagging. A test that
# compares live decisions with offline ones is not about that.
UNHURRIED = ("--set", "stall_s=60", "--set", "ttl_ms=60000")
PATIENCE_S = 60


def cli(*arguments, cwd=".", env=None, status=0, afresh=False):
    if afresh:
        command, env = [*COMMAND, *map(str, arguments)], os.environ | (env or {})
        done = subprocess.run(
            command, capture_output=True, text=True, cwd=cwd, env=env, timeout=200
        )
    else:
        with tempfile.TemporaryDirectory() as folder:
            outputs = Path(folder, "stdout"), Path(folder, "stderr")
            with Forked(arguments, Path(cwd).absolute(), env, *outputs) as process:
                code = process.wait(200)
            done = subprocess.CompletedProcess(arguments, code, *map(Path.read_text, outputs))
    assert done.returncode == status, done.stderr
    return done


def python(*arguments, cwd):
    """What a script prints. Its figures are drawn, but open no window."""
    env = os.environ | {"MPLBACKEND": "agg"}
    return subprocess.check_output([sys.executable, *arguments], cwd=cwd, env=env, text=True)


def refusal(*arguments, **options):
    """The one line that a mistake gives."""
    done = cli(*arguments, status=2, **options)
    assert done.stdout == ""
    (line,) = done.stderr.splitlines()
    return line


def until(condition, what="the condition", patience_s=PATIENCE_S):
    began = time.monotonic()
    while not (result := condition()):
        waited_s = time.monotonic() - began
        assert waited_s < patience_s, f"timed out waiting for {what}"
        time.sleep(0.01 if waited_s < 2 else 0.05)  # asking a browser costs as much as its work
    return result


def free_port():
    return int(free_endpoint().rpartition(":")[2])


def trials(recording, model, size=None, **settings):
    return evaluate([recording], model, Settings(**settings), size).trials


def assert_same(decisions, expected, tolerance=1e-3):
    assert [d["label"] for d in decisions] == [d["label"] for d in expected]
    assert any(d["label"] for d in expected)
    for ours, theirs in zip(decisions, expected, strict=True):
        if theirs["label"]:
            assert ours["probabilities"] == pytest.approx(theirs["probabilities"], abs=tolerance)


def accuracy(rows):
    return float(np.mean([row["label"] == row["truth"] for row in rows]))


def span(recording, trial, start_s, stop_s):
    """The samples between those times after a trial's cue."""
    cue = recording.markers[trial].time
    return slice(*np.searchsorted(recording.stamps, [cue + start_s, cue + stop_s]))


def edited(recording, where, value):
    samples = recording.samples.copy()
    samples[where] = value(samples[where]) if callable(value) else value
    return replace(recording, samples=samples)


def relabelled(recording, labels, samples=None, unit="microvolts", types=None):
    count = len(labels)
    layout = replace(
        recording.layout,
        labels=tuple(labels),
        types=tuple(types or [""] * count),
        units=(unit,) * count,
    )
    return replace(
        recording, layout=layout, samples=recording.samples if samples is None else samples
    )


def save_xdf(recording, path):
    with path.open("wb") as file:
        writer = XdfWriter(file)
        eeg = writer.add_signal(recording.layout, recording.samples.dtype)
        markers = writer.add_texts("cues", "Markers")
        for start in range(0, len(recording.stamps), 500):
            part = slice(start, start + 500)
            writer.write_samples(eeg, recording.samples[part], recording.stamps[part])
        writer.write_texts(markers, recording.markers)
        writer.finish()
    return path


class Listener:
    """A plain pyzmq subscriber that keeps every message."""

    def __init__(self, endpoint, configure=lambda socket: None):
        self.messages = []
        self._socket = zmq.Context.instance().socket(zmq.SUB)
        configure(self._socket)
        self._socket.subscribe(b"")
        self._socket.connect(endpoint)
        self._closing = False
        self._thread = threading.Thread(target=self._read)
        self._thread.start()

    def _read(self):
        while not self._closing:
            if self._socket.poll(50):
                topic, body = self._socket.recv_string().split(" ", 1)
                self.messages.append({"topic": topic} | json.loads(body))
        self._socket.close(linger=0)

    def close(self):
        self._closing = True
        self._thread.join()

    def of(self, topic, after=0, **fields):
        return [
            message
            for message in self.messages[after:]
            if message["topic"] == topic and fields.items() <= message.items()
        ]

    def wait(self, topic, count=1, after=0, **fields):
        def enough():
            return found if len(found := self.of(topic, after, **fields)) >= count else None

        try:
            return until(enough, f"{count} {topic} {fields}")
        except AssertionError as error:
            raise AssertionError(f"{error}; last message: {self.messages[-1:]}") from None

    def next(self, topic, **fields):
        return self.wait(topic, after=len(self.messages), **fields)[0]


class Service(Listener):
    def __init__(self, rig, flags, port, command, env=None, configure=lambda socket: None):
        self.endpoint = f"tcp://127.0.0.1:{port or free_port()}"
        self.log = rig.folder / f"service-{time.monotonic_ns()}.log"
        super().__init__(self.endpoint, configure)
        arguments = ("run", "--publish", self.endpoint, *flags)
        with self.log.open("w") as log:
            self.process = (
                rig.start(*arguments, stderr=log, command=command, env=env)
                if command
                else rig.enter_context(Forked(arguments, rig.folder, env, os.devnull, self.log))
            )

    def ask(self, do, **fields):
        return ask(Settings(publish=self.endpoint), do, **fields)

    def end(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(PATIENCE_S)


class Rig(ExitStack):
    """Starts things in `folder`, and ends all that it started."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder

    def start(self, *arguments, command=COMMAND, env=None, **options):
        process = subprocess.Popen(
            [*command, *map(str, arguments)],
            cwd=self.folder,
            env=os.environ | (env or {}),
            **options,
        )
        self.enter_context(process)
        self.callback(process.kill)
        return process

    def service(self, *flags, port=None, command=None, wait=True, **options):
        """Without a `command` to start afresh, the service is forked."""
        service = Service(self, flags, port, command, **options)
        self.callback(service.close)
        if wait:
            service.wait("status")
        return service

    def listener(self, *arguments):
        listener = Listener(*arguments)
        self.callback(listener.close)
        return listener

    def replay(self, recording, *flags):
        path = save_xdf(recording, self.folder / f"replay-{time.monotonic_ns()}.xdf")
        return self.start("replay", path, *flags, stderr=subprocess.DEVNULL)

    def source(self, *outlets, **options):
        from tests.support.sources import Source

        return self.enter_context(Source(outlets, **options))

    @property
    def sessions(self):
        return sorted((self.folder / "sessions").iterdir())
