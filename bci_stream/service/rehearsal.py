"""Run a decision's code just before it is needed, so that it is in the processor's caches.

Code that last ran tens of milliseconds ago takes about three times as long. A rehearsal changes
nothing and sends nothing.
"""

import math

from bci_stream.engine.engine import Engine
from bci_stream.events import Decision
from bci_stream.safety.gate import Facts, refusals
from bci_stream.service.streams.connection import Connection

# Rehearsals begin this long before the window's last sample can arrive, and are this far apart.
_PERIOD_S = 0.004
# They end if it is this late, which is more than most amplifiers' chunks are long.
_LATEST_S = 0.06


def rehearse_if_due(engine: Engine, connection: Connection) -> float:
    """Returns the seconds until the next rehearsal."""
    window, closes_in_s = engine.closing, connection.closes_in_s
    if window is None or closes_in_s < -_LATEST_S:
        return math.inf
    if closes_in_s > _PERIOD_S:
        return closes_in_s - _PERIOD_S
    window.rehearse()
    stand_in = Decision(trial=0, onset=0.0, probabilities={"": 1.0}, refusals=refusals(Facts()))
    stand_in.model_dump_json()
    return _PERIOD_S
