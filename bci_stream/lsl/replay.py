"""Play recordings as an amplifier and a cue program would send them."""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.dsp.timing import BREAK_S
from bci_stream.errors import UserError
from bci_stream.events import Marker
from bci_stream.lsl.network import liblsl
from bci_stream.lsl.outlets import eeg_outlet, push, text_outlet
from bci_stream.recordings.recording import Recording
from bci_stream.sources.layout import Layout
from bci_stream.sources.pieces import Samples, end_to_end, mapped

_TICK_S = 0.02
# Any faster, and a long recording would overflow its consumer's buffers.
_FASTEST = 200.0
# A consumer of the EEG alone gets this long to open the markers too.
_MARKER_WAIT_S = 2.0
# A consumer loses what it has not pulled when an outlet closes.
_LINGER_S = 1.5


@dataclass(frozen=True)
class Programme:
    """Recordings end to end on one clock that starts at zero, with a break between them.

    `due` says when each sample is played: as it was stamped, but skipping the breaks.
    """

    layout: Layout
    samples: Samples
    stamps: Array
    due: Array
    markers: list[Marker]


def programme(recordings: Sequence[Recording], settings: Settings) -> Programme:
    layout: Layout | None = None
    samples, stamps, markers = [], [], []
    start = 0.0
    for recording in recordings:
        run = recording.engine_input(settings)
        intake = run.intake
        scales = np.ones(len(intake.layout.labels))
        scales[intake.picks] = intake.scale or 1.0
        units = list(intake.layout.units)
        for pick in intake.picks:
            units[pick] = "microvolts"
        layout = layout or replace(intake.layout, units=tuple(units))
        if sorted(intake.layout.names) != sorted(layout.names) or (
            intake.layout.rate_hz != layout.rate_hz
        ):
            raise UserError(
                f"{recording.layout.name} differs from {layout.name} in its channels or rate, so "
                "they cannot be one stream. Replay them one at a time."
            )
        order = [intake.layout.names.index(name) for name in layout.names]
        samples.append(mapped(recording.samples, partial(_rescaled, scales, order)))
        shift = start - recording.stamps[0]
        stamps.append(recording.stamps + shift)
        markers += [Marker(time + shift, text) for time, text in run.markers]
        start = stamps[-1].max() + 4 * BREAK_S
    if layout is None:
        raise UserError("There is nothing to replay. Name a file.")
    times = np.concatenate(stamps)
    steps = np.diff(np.maximum.accumulate(times), prepend=times[0])
    due = np.cumsum(np.where(steps > BREAK_S, 1 / layout.rate_hz, steps))
    return Programme(layout, end_to_end(samples), times, due, markers)


def _rescaled(scales: Array, order: list[int], samples: Array) -> Array:
    rescaled: Array = samples * scales
    return rescaled[:, order]


def replay(
    played: Programme,
    name: str,
    speed: float,
    stop: threading.Event,
    progress: Callable[[float], None] = lambda seconds: None,
) -> None:
    """Wait for a consumer and play once.

    Stamps keep the recording's spacing at any speed, so the decisions are the same. The stream's
    description gives the speed, as a slow one would otherwise look like a growing backlog.
    """
    speed = min(speed, _FASTEST)
    marker_outlet = text_outlet(f"{name}-markers")
    outlet = eeg_outlet(name, played.layout, speed=speed)
    while not outlet.wait_for_consumers(0.2):
        if stop.is_set():
            return
    marker_outlet.wait_for_consumers(_MARKER_WAIT_S)
    # Each marker leaves just before the sample that it falls on.
    before = np.searchsorted(np.maximum.accumulate(played.stamps), [m.time for m in played.markers])
    before = np.minimum(before, len(played.stamps) - 1)
    origin, began = liblsl().local_clock(), time.monotonic()
    sent = marked = 0
    while sent < len(played.stamps) and not stop.wait(_TICK_S):
        upto = int(np.searchsorted(played.due, (time.monotonic() - began) * speed, "right"))
        while marked < len(before) and before[marked] < upto:
            marker = played.markers[marked]
            marker_outlet.push_sample([marker.text], origin + marker.time)
            marked += 1
        push(
            outlet,
            np.ascontiguousarray(played.samples[sent:upto]),
            origin + played.stamps[sent:upto],
        )
        sent = upto
        progress(float(played.due[max(0, sent - 1)]))
    stop.wait(_LINGER_S)
