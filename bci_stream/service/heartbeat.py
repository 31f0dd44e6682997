"""Work out the service's state and warnings, and publish them as its status.

The status goes out ten times a second, and at once when the state, its reason, the arming or the
adaptation changes.
"""

import time
from typing import NamedTuple

from bci_stream import limits
from bci_stream.engine.engine import Engine
from bci_stream.errors import listing
from bci_stream.events import State, Status
from bci_stream.reasons import Code, Reason
from bci_stream.service.connector import Connector
from bci_stream.service.control.device_watch import DeviceWatch
from bci_stream.service.control.movements import MovementLedger
from bci_stream.service.control.sitting import UNRECORDED, Sitting
from bci_stream.service.publishing.notify import notify
from bci_stream.service.publishing.outputs import Emitter, Outputs
from bci_stream.service.streams.connection import Connection
from bci_stream.service.streams.finder import Finder
from bci_stream.service.streams.gate_inputs import LiveGateInputs

# A marker stream's inlet is usually open well within this time of the stream's start.
_HEARD_S = 0.9


def state_of(
    engine: Engine, connection: Connection | None, finder: Finder, reach: str
) -> tuple[State, Reason | None]:
    """The state of the service, and why it is not ready. `reach` says where LSL looks."""
    fault = engine.fault
    draining = connection is not None and connection.state != "waiting"
    if connection and (draining or not connection.inlet.lost):
        if fault is None:
            return ("lagging", connection.delay_words) if connection.is_delayed else ("ready", None)
        if connection.inlet.lost or (engine.starting and not connection.state):
            return "waiting", fault
        return connection.state or "bad-signal", fault
    name = finder.settings.stream
    wanted = f"the LSL stream {name}" if name else "an EEG stream"
    gone = f"{fault}; " if connection else ""
    problem = finder.choice.problem
    words = f"{gone}waiting for {wanted} ({reach}). {problem or ''}".strip()
    return "waiting", Reason(Code.NO_STREAM, words)


def marker_warnings(finder: Finder, gate_inputs: LiveGateInputs) -> list[str]:
    inlets = finder.markers
    passed_over = [
        f"{name} is passed over for the amplifier's own markers: --markers chooses it"
        for name in finder.passed_over
    ]
    doubts = (gate_inputs.source_doubt(inlet.stream.uid) for inlet in inlets if not inlet.lost)
    dropped = [f"{inlet.stream.name}: dropped {inlet.refused}" for inlet in inlets if inlet.refused]
    unreadable = [inlet.unreadable for inlet in inlets if inlet.unreadable]
    unheard = [
        f"{inlet.stream.name} was found {inlet.unheard_s:.1f} s after it started: "
        "any cue that it sent before then was missed"
        for inlet in inlets
        if inlet.unheard_s > _HEARD_S and not inlet.lost
    ]
    return [*dict.fromkeys(filter(None, doubts)), *dropped, *unreadable, *unheard, *passed_over]


_PERIOD_S = 0.1


class _Gist(NamedTuple):
    state: State
    reason: Reason | None
    armed: bool
    adapting: bool | None  # None without a model


class Heartbeat:
    def __init__(
        self,
        engine: Engine,
        connector: Connector,
        emitter: Emitter,
        gate_inputs: LiveGateInputs,
        outputs: Outputs,
        devices: DeviceWatch,
        movements: MovementLedger,
        sitting: Sitting,
        reach: str,
    ) -> None:
        """`reach` says where LSL looks, for the waiting message."""
        self._engine = engine
        self._connector = connector
        self._emitter = emitter
        self._gate_inputs = gate_inputs
        self._outputs = outputs
        self._devices = devices
        self._movements = movements
        self._sitting = sitting
        self._reach = reach
        self._due_at = 0.0
        self._unhindered_at = time.monotonic()
        self._last_gist: _Gist | None = None

    @property
    def due_in_s(self) -> float:
        return self._due_at - time.monotonic()

    def beat(self) -> None:
        now = time.monotonic()
        due = now >= self._due_at
        gist = self._gist()
        if due or gist != self._last_gist:
            self._outputs.send(self.status())
            self._last_gist = gist
        if due:
            self._due_at = max(self._due_at + _PERIOD_S, now + _PERIOD_S / 2)
            self._feed_watchdog(now)

    def _feed_watchdog(self, now: float) -> None:
        """A job that hangs leaves the loop running, but only a restart can end it."""
        if not self._engine.waiting:
            self._unhindered_at = now
        if now - self._unhindered_at < limits.HUNG_S:
            notify("WATCHDOG=1")

    def status(self) -> Status:
        connection, loaded = self._connector.connection, self._connector.loaded
        markers = self._connector.finder.markers
        gist = self._gist()
        meter = self._engine.monitor.meter if self._engine.monitor else None
        warnings = self._engine.warnings()
        warnings += filter(None, [self._outputs.recorder.problem, self._movements.warning])
        if connection:
            warnings += connection.warnings()
        warnings += marker_warnings(self._connector.finder, self._gate_inputs)
        if loaded and loaded.caveat:
            warnings.append(loaded.caveat)
        if loaded and self._outputs.recorder.is_between_sittings:
            warnings.append(UNRECORDED)
        if loaded and (lacking := self._devices.lacking(loaded.model.task.actions)):
            warnings.append(f"the device has no action for {listing(lacking)}")
        return Status(
            state=gist.state,
            reason=gist.reason,
            reason_code=gist.reason.code if gist.reason else None,
            armed=gist.armed,
            adapting=bool(gist.adapting),
            warnings=tuple(warnings),
            stream=connection.inlet.stream.name if connection else None,
            marker_streams=tuple(inlet.stream.name for inlet in markers if not inlet.lost),
            delivered_hz=meter.delivered_hz if meter and gist.state != "waiting" else None,
            lost_samples=meter.lost_samples if meter else 0,
            latency_ms=self._emitter.latency_ms,
            chart=self._emitter.chart,
            model=str(loaded.path) if loaded else None,
            participant=self._sitting.participant,
            device=self._devices.state,
            devices=self._devices.states,
            moving=self._engine.is_moving,
            attempts=self._engine.attempts,
        )

    def _gist(self) -> _Gist:
        engine, connector = self._engine, self._connector
        state, reason = state_of(engine, connector.connection, connector.finder, self._reach)
        adapting = engine.learner.adapting if engine.learner else None
        return _Gist(state, reason, engine.arming.armed, adapting)
