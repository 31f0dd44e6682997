"""The processing loop. It alone touches the engine and publishes, heartbeats included."""

import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import Any

import structlog

from bci_stream.config import Settings
from bci_stream.decoding.decoder import Decoder
from bci_stream.engine.engine import Engine
from bci_stream.errors import UserError
from bci_stream.events import STOP, ChartPoint, Command, Decision, Event, Instruction, State, Status
from bci_stream.lsl.discovery import LiveStream
from bci_stream.lsl.inlets import EegInlet, MarkerInlet
from bci_stream.lsl.network import liblsl
from bci_stream.service.connection import Connection
from bci_stream.service.finder import Finder
from bci_stream.service.models import LoadedModel
from bci_stream.service.notify import notify
from bci_stream.service.outputs import Outputs
from bci_stream.service.ownership import Ownership, has_restarted
from bci_stream.service.permit import ArmRequest, Permit
from bci_stream.service.recorder import NewModel
from bci_stream.service.status import marker_warnings, state_of
from bci_stream.service.witness import LiveWitness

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
        loaded: LoadedModel | None,
        outputs: Outputs,
        retrainer: Executor,
        stop: threading.Event,
        reach: str,
    ) -> None:
        """`reach` says where LSL looks, for the waiting message."""
        self.settings, self.loaded, self.outputs = settings, loaded, outputs
        self.permit = Permit()
        self._ownership = Ownership()
        self._witness = LiveWitness(self.permit, self._ownership, settings.markers is not None)
        self.engine = Engine(settings, retrainer.submit, self._witness)
        # Streams that do not fit are a mistake in the command line, until something else is asked.
        self.exits_on_mistake = loaded is not None and not settings.keep_waiting
        self.connection: Connection | None = None
        self._inbox: SimpleQueue[Job | None] = SimpleQueue()
        self.finder = Finder(settings, outputs.session, self.wake, stop)
        self._stop, self._reach = stop, reach
        self._now = liblsl().local_clock
        self._inlet: EegInlet | None = None
        self._amplifier: LiveStream | None = None
        self._streams: Sequence[LiveStream] = ()
        self._inlets: Sequence[MarkerInlet] = ()
        self._beat_at = self._checkpoint_at = 0.0
        self._told: tuple[object, ...] = ()
        self._saved: Decoder | None = None
        self._chart: ChartPoint | None = None
        self._latency_ms: float | None = None
        self._unstarted: LoadedModel | None = None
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
                self.turn(self._jobs(self._idle_s()))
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
            # Dated by the gate, so that a pause after it counts toward the command's age.
            passed = acts or (isinstance(event, Decision) and event.action is not None)
            self.outputs.send(event, self._witness.judged_at if passed else None)
            if isinstance(event, Decision) and event.label:
                self._measure_latency()
            if acts or (isinstance(event, Decision) and event.no_command):
                self._yield_processor()

    def use(self, loaded: LoadedModel, live: Connection | None) -> None:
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
        self._bind_arming(inlet.stream)
        learner = self.engine.learner
        adapting = learner is not None and learner.adapting
        if loaded := self._unstarted:  # whether to resume depends on the stream
            self._unstarted = None
            start = loaded.start_for(inlet.stream.uid, self.settings)
            self.engine.load(start, loaded.model)
            self.outputs.recorder.put(NewModel(start, loaded.digest))
        connection = Connection(inlet, self.engine, self.outputs.recorder, self._ownership)
        self.connection = self._witness.connection = connection
        if learner and adapting != self.engine.settings.adapt:  # so that each file's journal has it
            self.instruct(Instruction(kind="thaw" if adapting else "freeze"))
        self.exits_on_mistake = False
        self._checkpoint(at_once=True)
        log.info("connected", stream=str(inlet.stream), channels=list(connection.intake.names))
        return connection

    def instruct(self, instruction: Instruction) -> None:
        self.emit((self.connection or self.engine).apply(instruction))
        if instruction.kind == "reset" and self._unstarted:
            self._unstarted = replace(self._unstarted, checkpoint=None)

    def arm(self, request: ArmRequest) -> None:
        self.permit.check(request)
        self.instruct(Instruction(kind="arm"))
        self.permit.grant(request)
        self._follow_markers()
        self._ownership.arm(self._now())

    def choose_stream(self, name: str | None) -> None:
        """From now on no other stream drives the device, even while this one is absent."""
        reason = "another stream was chosen"
        self.instruct(Instruction(kind="disarm", text=reason))
        self.exits_on_mistake = False
        self.finder.settings = self.finder.settings.model_copy(update={"stream": name})
        live = self.connection if self.connection and not self.connection.silent else None
        if live is None or name not in (None, live.inlet.stream.name):
            self._disconnect(reason)
            self.finder.start_over()

    def status(self) -> Status:
        engine, connection, markers = self.engine, self.connection, self.finder.markers
        state, reason = self._state()
        meter = engine.monitor.meter if engine.monitor else None
        warnings = [*engine.warnings(), *filter(None, [self.outputs.recorder.problem])]
        warnings += connection.warnings() if connection else []
        warnings += marker_warnings(markers, self._witness)
        return Status(
            state=state,
            reason=reason,
            armed=engine.arming.armed,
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

    def turn(self, jobs: Sequence[Job] = ()) -> None:
        """Do all that is due, without waiting. Requests come first, as one may be a Stop."""
        for work, future in (*jobs, *self._jobs(0.0)):
            if future.set_running_or_notify_cancel():
                self._do(work, future)
        self._supervise()
        if self.connection:
            self.emit(self.connection.pump(self._follow_markers()))
        self._follow_finder()
        self._checkpoint()
        self._beat()
        self.outputs.settle()

    def _idle_s(self) -> float:
        if self.engine.waiting:
            return 0.005
        busy = self.connection and self.connection.inlet.worth_reading
        return 0.0 if busy else self._beat_at - time.monotonic()

    def _jobs(self, wait_s: float) -> list[Job]:
        jobs = []
        if wait_s > 0:
            with suppress(Empty):
                jobs.append(self._inbox.get(timeout=wait_s))
        while not self._inbox.empty():
            jobs.append(self._inbox.get())
        return [job for job in jobs if job]

    def _do(self, work: Callable[[], Any], future: Future[Any]) -> None:
        try:
            future.set_result(work())
        except UserError as error:
            future.set_exception(error)
        except Exception as error:  # it may be half done, so stop the device, but live on
            self.instruct(Instruction(kind="disarm", text="a request failed"))
            future.set_exception(error)

    def _supervise(self) -> None:
        if self._witness.has_slept and self.connection:
            self.emit(self.connection.interrupt("this computer slept, or its clock was set"))
        self._witness.note_time()
        if self.engine.arming.armed and self.permit.lease_lapsed:
            self.instruct(Instruction(kind="disarm", text="the lease was not renewed"))
        if not self.engine.arming.armed:
            self.permit.end_lease()
            self._ownership.disarm()

    def _follow_markers(self) -> Sequence[MarkerInlet]:
        inlets, streams = self.finder.markers, self.finder.streams
        if streams is not self._streams or inlets is not self._inlets:
            self._streams, self._inlets = streams, inlets
            self._ownership.see(streams, self._now())
            self._ownership.listen_to([inlet.stream.uid for inlet in inlets])
        return inlets

    def _follow_finder(self) -> None:
        finder, old = self.finder, self._inlet
        found = finder.eeg
        if found and found is not old and not (old and old.lost and old.backlog):
            self._take_over(found)
        if self.exits_on_mistake and finder.choice.mistake and not self.connection:
            raise UserError(finder.choice.problem)
        finder.want(self.connection is None or self.connection.silent)

    def _take_over(self, inlet: EegInlet) -> None:
        self._disconnect("the amplifier was replaced")
        self._inlet = inlet
        if self.finder.settings.stream in (None, inlet.stream.name):
            with suppress(UserError):
                self.connect(inlet, "")
                return
        # It was found before another stream or model was asked for.
        inlet.close()
        self.finder.start_over()

    def _disconnect(self, reason: str) -> None:
        if self.connection:
            self.emit(self.engine.close(reason))
        if self._inlet:
            self._inlet.close()
        self.connection = self._witness.connection = self._inlet = None

    def _bind_arming(self, stream: LiveStream) -> None:
        """An arming passes only to the same amplifier, started again."""
        before, self._amplifier = self._amplifier, stream
        restarted = before is not None and has_restarted(before, stream, self.finder.streams)
        if before and not restarted and self.engine.arming.armed:
            self.instruct(Instruction(kind="disarm", text="another amplifier was connected"))
        self._follow_markers()
        self._ownership.connect(stream, restarted, self._now())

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
        told = (*self._state(), self.engine.arming.armed, learner and learner.adapting)
        if now >= self._beat_at or told != self._told:
            self.outputs.send(self.status())
            self._told = told
        if now >= self._beat_at:
            self._beat_at = max(self._beat_at + _HEARTBEAT_S, now + _HEARTBEAT_S / 2)
            notify("WATCHDOG=1")

    def _state(self) -> tuple[State, str | None]:
        return state_of(self.engine, self.connection, self.finder, self._reach)

    def _measure_latency(self) -> None:
        if self.connection and self.connection.chunk:
            seconds = self._now() - float(self.connection.chunk.arrived[-1])
            self._latency_ms = round(1000 * seconds, 3)
            if self.outputs.metrics:
                self.outputs.metrics.latency.observe(seconds)

    def _yield_processor(self) -> None:
        if self.connection and not self.connection.inlet.backlog:
            time.sleep(_YIELD_S)
