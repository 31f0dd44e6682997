"""The heartbeat's content: the service's state, and why."""

from collections.abc import Sequence

from bci_stream.engine.engine import Engine
from bci_stream.events import State
from bci_stream.lsl.inlets import MarkerInlet
from bci_stream.reasons import Code, Reason
from bci_stream.service.connection import Connection
from bci_stream.service.finder import Finder
from bci_stream.service.witness import LiveWitness

# A marker stream is usually heard well within this time of its start.
_HEARD_S = 0.9


def state_of(
    engine: Engine, connection: Connection | None, finder: Finder, reach: str
) -> tuple[State, Reason | None]:
    """`reach` says where LSL looks."""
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


def marker_warnings(inlets: Sequence[MarkerInlet], witness: LiveWitness) -> list[str]:
    doubts = (witness.source_doubt(inlet.stream.uid) for inlet in inlets if not inlet.lost)
    dropped = [f"{inlet.stream.name}: dropped {inlet.refused}" for inlet in inlets if inlet.refused]
    unreadable = [inlet.unreadable for inlet in inlets if inlet.unreadable]
    unheard = [
        f"{inlet.stream.name} was found {inlet.unheard_s:.1f} s after it started: "
        "any cue that it sent before then was missed"
        for inlet in inlets
        if inlet.unheard_s > _HEARD_S and not inlet.lost
    ]
    return [*dict.fromkeys(filter(None, doubts)), *dropped, *unreadable, *unheard]
