"""Publish the engine's events.

`Outputs` sends each message to ZeroMQ first, and later to the recording, LSL, metrics and log.
`Emitter` passes the engine's events to it, dates commands and measures the decision latency.
"""

import time
from collections.abc import Callable, Iterable

import structlog

from bci_stream.config import Settings
from bci_stream.events import STOP, ChartPoint, Command, Decision, Event, Message, Shift, Status
from bci_stream.identity import rig_of
from bci_stream.link.protocol import Framer
from bci_stream.link.sockets import Socket
from bci_stream.lsl.outlets import text_outlet
from bci_stream.service.publishing.prometheus import Metrics
from bci_stream.service.recorder import Recorder
from bci_stream.service.streams.connection import Connection
from bci_stream.service.streams.gate_inputs import LiveGateInputs
from bci_stream.store.sessions.resuming import InterruptedSitting

# After a decision, leave the processor to ZeroMQ's thread and the subscriber before adapting.
_YIELD_S = 0.002
log = structlog.get_logger()


class Outputs:
    def __init__(
        self,
        socket: Socket,
        settings: Settings,
        interrupted: InterruptedSitting | None = None,
        started_with: str | None = None,
    ) -> None:
        """`interrupted` and `started_with` are for the `Recorder`."""
        self._socket = socket
        self._framer = Framer(rig_of(settings))
        self.rig, self.session = self._framer.rig, self._framer.session
        self.recorder = Recorder(settings, self.session, interrupted, started_with)
        port = settings.metrics_port
        self.metrics = Metrics(settings.metrics_host, port, settings.keep_waiting) if port else None
        self._outlet = text_outlet(settings.lsl_outlet) if settings.lsl_outlet else None
        self._sent: list[tuple[Message, bytes]] = []
        self._status = Status(state="stopped")

    def send(self, message: Message, clock: float | None = None) -> None:
        """Publish on ZeroMQ now. The recording, LSL, metrics and log wait for `settle`."""
        frame = self._framer.frame(message, clock)
        self._socket.send(frame)
        self._sent.append((message, frame))

    def settle(self) -> None:
        for message, frame in self._sent:
            self.recorder.put(frame)
            if self._outlet and isinstance(message, Decision | Command):
                self._outlet.push_sample([frame.decode()])
            if self.metrics:
                self.metrics.count(message)
            self._log(message)
        self._sent.clear()

    def close(self) -> None:
        self.settle()
        self.recorder.close()
        if self.metrics:
            self.metrics.close()

    def _log(self, message: Message) -> None:
        if isinstance(message, Status):
            before = self._status
            self._status = message
            reworded = message.state == "waiting" and message.reason != before.reason
            if (message.state, message.armed) != (before.state, before.armed) or reworded:
                log.info(message.state, reason=message.reason, armed=message.armed)
            for warning in set(message.warnings) - set(before.warnings):
                log.warning(warning)
        elif isinstance(message, Command) or (
            isinstance(message, Shift) and message.stage != "warning"
        ):
            log.info(message.topic, **message.model_dump(exclude_none=True))
        elif isinstance(message, Decision):
            log.debug(
                message.topic, trial=message.trial, label=message.label, reason=message.reason
            )


class Emitter:
    def __init__(
        self,
        outputs: Outputs,
        gate_inputs: LiveGateInputs,
        connection: Callable[[], Connection | None],
        lsl_clock: Callable[[], float],
    ) -> None:
        self.chart: ChartPoint | None = None
        self.latency_ms: float | None = None
        self.commands = 0  # counts the commands to move, not the stops
        self._outputs = outputs
        self._gate_inputs = gate_inputs
        self._connection = connection
        self._now = lsl_clock

    def emit(self, events: Iterable[Event | Message]) -> None:
        for event in events:
            if isinstance(event, ChartPoint):
                self.chart = event
            elif isinstance(event, Decision):
                self._send_decision(event)
            elif isinstance(event, Command) and event.action != STOP:
                self._send_dated_by_gate(event)
                self.commands += 1
                self._yield_processor()
            else:
                self._outputs.send(event)

    def forget_model(self) -> None:
        self.chart = self.latency_ms = None

    def _send_decision(self, decision: Decision) -> None:
        if decision.action is None:
            self._outputs.send(decision)
        else:
            self._send_dated_by_gate(decision)
        if decision.label:
            self._measure_latency()
        if connection := self._connection():
            connection.record_doubts(decision)
        if decision.no_command:  # otherwise its command follows at once
            self._yield_processor()

    def _send_dated_by_gate(self, message: Decision | Command) -> None:
        """Date a message to when the gate judged it, so that any later delay adds to its age."""
        self._outputs.send(message, self._gate_inputs.judged_at)

    def _measure_latency(self) -> None:
        connection = self._connection()
        if connection and connection.chunk:
            seconds = self._now() - float(connection.chunk.arrived[-1])
            self.latency_ms = round(1000 * seconds, 3)
            if self._outputs.metrics:
                self._outputs.metrics.latency.observe(seconds)

    def _yield_processor(self) -> None:
        connection = self._connection()
        if connection and not connection.inlet.backlog:
            time.sleep(_YIELD_S)
