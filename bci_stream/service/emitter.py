"""Publish the engine's events as they come, and keep what the status tells of them."""

import time
from collections.abc import Callable, Iterable

from bci_stream.events import STOP, ChartPoint, Command, Decision, Event
from bci_stream.service.connection import Connection
from bci_stream.service.outputs import Outputs
from bci_stream.service.witness import LiveWitness

# After a decision, leave the processor to ZeroMQ's thread and the subscriber before adapting.
_YIELD_S = 0.002


class Emitter:
    def __init__(
        self,
        outputs: Outputs,
        witness: LiveWitness,
        connection: Callable[[], Connection | None],
        lsl_clock: Callable[[], float],
    ) -> None:
        self.chart: ChartPoint | None = None
        self.latency_ms: float | None = None
        self.commands = 0  # that moved something
        self._outputs = outputs
        self._witness = witness
        self._connection = connection
        self._now = lsl_clock

    def emit(self, events: Iterable[Event]) -> None:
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
        if decision.no_command:  # otherwise its command follows at once
            self._yield_processor()

    def _send_dated_by_gate(self, message: Decision | Command) -> None:
        """So that a pause after the gate counts toward the command's age."""
        self._outputs.send(message, self._witness.judged_at)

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
