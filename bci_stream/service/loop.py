"""The processing loop. It alone touches the engine and publishes, heartbeats included."""

import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

import structlog

from bci_stream.config import Settings
from bci_stream.decoding.decoder import Decoder
from bci_stream.engine import Engine
from bci_stream.errors import UserError
from bci_stream.events import STOP, ChartPoint, Command, Decision, Event, State, Status
from bci_stream.lsl.inlets import EegInlet
from bci_stream.lsl.network import liblsl
from bci_stream.service.connection import Connection
from bci_stream.service.finder import Finder
from bci_stream.service.models import Loaded
from bci_stream.service.notify import notify
from bci_stream.service.outputs import Outputs
from bci_stream.service.recorder import NewModel

_HEARTBEAT_S = 0.1
# After a decision, leave the processor to ZeroMQ's thread and the subscriber before adapting.
_YIELD_S = 0.002
_SELF_PACED_CHECKPOINT_S = 5.0
log = structlog.get_logger()

Job = tuple[Callable[[], Any], Future[Any]]


class Loop:
    def __init__(
        self,
        settings: Settings,
        loaded: Loaded | None,
        outputs: Outputs,
        retrainer: Executor,
        stop: threading.Event,
        reach: str,
    ) -> None:
        """`reach` says where LSL looks, for the waiting message."""
        self.settings, self.loaded, self.outputs = settings, loaded, outputs
        self.engine = Engine(settings, retrainer.submit)
        self.connection: Connection | None = None
        self._inbox: SimpleQueue[Job | None] = SimpleQueue()
        self.finder = Finder(settings, self.wake, stop)
        self._stop, self._reach = stop, reach
        self._now = liblsl().local_clock
        self._inlet: EegInlet | None = None
        self._beat_at = self._checkpoint_at = 0.0
        self._told: tuple[object, ...] = ()
        self._saved: Decoder | None = None
        self._chart: ChartPoint | None = None
        self._latency_ms: float | None = None
        self._unstarted: Loaded | None = None
        if loaded:
            self.use(loaded, None)

    def wake(self) -> None:
        self._inbox.put(None)

    def submit(self, work: Callable[[], Any]) -> Future[Any]:
        """Have the loop do `work` between two chunks."""
        future: Future[Any] = Future()
        self._inbox.put((work, future))
        return future

    def run(self) -> None:
        try:
            while not self._stop.is_set():
                self._turn()
        finally:
            self.emit(self.engine.close("the service is stopping"))
            self._checkpoint(at_once=True)
            self.outputs.send(Status(state="stopped", reason="the service has stopped"))

    def emit(self, events: Iterable[Event]) -> None:
        for event in events:
            if isinstance(event, ChartPoint):
                self._chart = event
                continue
            acts = isinstance(event, Command) and event.action != STOP
            if acts and self.connection and self.connection.is_stale:
                continue  # the process was suspended in the middle of this chunk
            self.outputs.send(event)
            if isinstance(event, Decision) and event.label:
                self._measure_latency()
            if acts or (isinstance(event, Decision) and event.no_command):
                self._yield_processor()

    def use(self, loaded: Loaded, live: Connection | None) -> None:
        """Change the model: now on a `live` connection, or else from the next one."""
        self._checkpoint(at_once=True)
        self.loaded = self._unstarted = loaded
        self._chart = None
        self.engine.load(loaded.model)
        self.finder.model = loaded.model
        self.finder.settings = self.engine.settings.model_copy(
            update={"stream": self.finder.settings.stream}
        )
        if live:
            self.connect(live.inlet, "another model was loaded")

    def connect(self, inlet: EegInlet, reason: str) -> Connection:
        """Start afresh on `inlet`, in a new file."""
        if self.connection:
            self.emit(self.engine.close(reason))
        if loaded := self._unstarted:  # whether to resume depends on the stream
            self._unstarted = None
            start = loaded.start_for(inlet.stream.uid, self.settings)
            self.engine.load(start, loaded.model)
            self.outputs.recorder.put(NewModel(start, loaded.digest))
        self.connection = connection = Connection(inlet, self.engine, self.outputs.recorder)
        self._checkpoint(at_once=True)
        log.info("connected", stream=str(inlet.stream), channels=list(connection.intake.names))
        return connection

    def status(self) -> Status:
        engine, connection = self.engine, self.connection
        state, reason = self._state()
        meter = engine.monitor.meter if engine.monitor else None
        warnings = [*engine.warnings(), *filter(None, [self.outputs.recorder.problem])]
        if connection:
            warnings += [*connection.intake.notes, *connection.inlet.clock.notes.copy()]
        markers = self.finder.markers
        warnings += [f"{m.stream.name}: dropped {m.refused}" for m in markers if m.refused]
        return Status(
            state=state,
            reason=reason,
            armed=engine.gate.armed,
            adapting=bool(engine.learner and engine.learner.adapting),
            warnings=tuple(warnings),
            stream=connection.inlet.stream.name if connection else None,
            marker_streams=tuple(m.stream.name for m in markers if not m.lost),
            delivered_hz=meter.delivered_hz if meter and state != "waiting" else None,
            lost_samples=meter.lost_samples if meter else 0,
            latency_ms=self._latency_ms,
            chart=self._chart,
            model=str(self.loaded.path) if self.loaded else None,
        )

    def _turn(self) -> None:
        connection = self.connection
        busy = connection and connection.inlet.worth_reading
        wait_s = 0.005 if self.engine.waiting else 0 if busy else self._beat_at - time.monotonic()
        jobs = self._wait(wait_s)
        if connection:
            self.emit(connection.pump(self.finder.markers))
        for work, future in jobs:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(work())
                except UserError as error:
                    future.set_exception(error)
        self._follow_finder()
        self._checkpoint()
        self._beat()
        self.outputs.settle()

    def _wait(self, seconds: float) -> list[Job]:
        jobs = []
        with suppress(Empty):
            jobs.append(self._inbox.get(timeout=max(0.0, seconds)))
        while not self._inbox.empty():
            jobs.append(self._inbox.get())
        return [job for job in jobs if job]

    def _follow_finder(self) -> None:
        finder, old = self.finder, self._inlet
        if finder.eeg is not old and finder.eeg and not (old and old.lost and old.backlog):
            self._inlet = inlet = finder.eeg
            if old:
                old.close()
            try:
                self.connect(inlet, "the amplifier was replaced")
            except UserError:  # it was found for the model before this one
                inlet.close()
                inlet.lost = True
        first = self.connection is None
        if first and finder.choice.mistake and self.loaded and not self.settings.keep_waiting:
            raise UserError(finder.choice.problem)
        name = finder.settings.stream
        finder.want(
            self.connection is None
            or self.connection.silent
            or name not in (None, self.connection.inlet.stream.name)
        )

    def _checkpoint(self, at_once: bool = False) -> None:
        learner = self.engine.learner
        if not learner or self._unstarted or learner.decoder is self._saved:
            return
        if at_once or not learner.decoder.recipe.self_paced or self._now() > self._checkpoint_at:
            self._saved = learner.decoder
            self._checkpoint_at = self._now() + _SELF_PACED_CHECKPOINT_S
            self.outputs.recorder.put(learner.checkpoint())

    def _beat(self) -> None:
        now, learner = time.monotonic(), self.engine.learner
        told = (*self._state(), self.engine.gate.armed, learner and learner.adapting)
        if now >= self._beat_at or told != self._told:
            self.outputs.send(self.status())
            self._told = told
        if now >= self._beat_at:
            self._beat_at = max(self._beat_at + _HEARTBEAT_S, now + _HEARTBEAT_S / 2)
            notify("WATCHDOG=1")

    def _state(self) -> tuple[State, str | None]:
        connection, fault = self.connection, self.engine.fault
        if connection and not connection.inlet.lost:
            if fault is None:
                return "ready", None
            return connection.state or ("waiting" if self.engine.starting else "bad-signal"), fault
        if connection and connection.state != "waiting":  # still draining what came before
            return ("ready", None) if fault is None else ("waiting", fault)
        name = self.finder.settings.stream
        wanted = f"the LSL stream {name}" if name else "an EEG stream"
        gone, problem = f"{fault}; " if connection else "", self.finder.choice.problem
        return "waiting", f"{gone}waiting for {wanted} ({self._reach}). {problem or ''}".strip()

    def _measure_latency(self) -> None:
        if self.connection and self.connection.chunk:
            seconds = self._now() - self.connection.chunk.arrived
            self._latency_ms = round(1000 * seconds, 3)
            if self.outputs.metrics:
                self.outputs.metrics.latency.observe(seconds)

    def _yield_processor(self) -> None:
        if self.connection and not self.connection.inlet.backlog:
            time.sleep(_YIELD_S)
