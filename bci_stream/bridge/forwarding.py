"""Put a BrainFlow board's EEG and markers on LSL."""

import threading
import time
from collections.abc import Callable

import numpy as np
import structlog

from bci_stream.bridge.boards import Board
from bci_stream.bridge.clock import BoardClock, arrival_times
from bci_stream.errors import NotYetError
from bci_stream.events import Marker
from bci_stream.lsl.network import liblsl
from bci_stream.lsl.outlets import eeg_outlet, push, text_outlet
from bci_stream.sources.board_table import HardwareTriggers
from bci_stream.sources.layout import Layout
from bci_stream.sources.streams import bridged_id

_TICK_S = 0.01
# A wireless board may take a while to send its first sample.
_FIRST_SAMPLE_S = 15.0
_SILENT_S = 5.0
log = structlog.get_logger()


def bridge(
    board: Board,
    layout: Layout,
    name: str,
    stop: threading.Event,
    opened: Callable[[], None],
    rig: str | None = None,
) -> None:
    """Stream as `name` and `name-markers`, until told to stop or the board goes silent."""
    lsl_now, markers_name = liblsl().local_clock, f"{name}-markers"
    facts, has_warned = board.facts, False
    clock, triggers = BoardClock(layout.rate_hz, facts.counting), HardwareTriggers(facts)
    with board.opened():
        marker_outlet = text_outlet(markers_name, source_id=bridged_id(rig, markers_name))
        outlet = eeg_outlet(name, layout, source_id=bridged_id(rig, name))
        board.start()
        opened()
        deadline = time.monotonic() + _FIRST_SAMPLE_S
        while not stop.wait(_TICK_S):
            packets = board.read()
            if not len(packets.eeg):
                if time.monotonic() > deadline:
                    raise NotYetError(_silence(board))
                continue
            deadline = time.monotonic() + _SILENT_S
            arrivals = arrival_times(
                packets.unix_times, time.time(), lsl_now(), facts.has_own_clock
            )
            stamps = clock.stamps(arrivals, packets.counter)
            inserted = [
                Marker(stamps[index], f"{packets.marker_codes[index]:.15g}")
                for index in np.flatnonzero(np.nan_to_num(packets.marker_codes))
            ]
            for marker in sorted([*inserted, *triggers(packets.columns, stamps)]):
                marker_outlet.push_sample([marker.text], marker.time)
            push(outlet, packets.eeg, stamps)
            if clock.true_hz and not has_warned:
                has_warned = True
                log.warning(
                    f"the board runs at about {clock.true_hz:.0f} Hz, not {layout.rate_hz:g} Hz: "
                    "give its true rate with --rate"
                )


def _silence(board: Board) -> str:
    if board.name == "playback_file":
        return "The file gives no more samples. Start again to play it once more."
    return f"The board {board.name} has gone silent. Check its power and its link, and start again."
