"""Pauses, splices and lost samples, however a format marks them. No window may span one."""

import re
from dataclasses import replace

import numpy as np

from bci_stream.arrays import Array
from bci_stream.dsp.timing import BREAK_S
from bci_stream.recordings.clock_steps import find_steps
from bci_stream.recordings.recording import BadSpan, Recording

SPLICE = "spliced"
# As EEGLAB, MNE, BrainVision, EGI and GDF write it.
_SPLICE_MARKER = re.compile(r"(?i)(edge )?boundary|(new segment|dc correction)/.*|epoc|32766")


def splices_at(times: Array) -> tuple[BadSpan, ...]:
    """A splice has no length, so a window may end or begin right at it."""
    return tuple(BadSpan(time, time, SPLICE) for time in times.tolist())


def spans_of(is_lost: Array, stamps: Array, least_s: float) -> tuple[BadSpan, ...]:
    """The stretches of over `least_s` that an amplifier filled in for lost samples."""
    edges = np.flatnonzero(np.diff(is_lost, prepend=False, append=False)).reshape(-1, 2)
    spans = (BadSpan(float(stamps[a]), float(stamps[b - 1]), "filled in") for a, b in edges)
    return tuple(span for span in spans if span.stop - span.start > least_s)


def with_splices_marked(recording: Recording) -> Recording:
    """Add a bad span for each marker that means a splice, unless it is at the very start."""
    second = recording.stamps[:2].max(initial=-np.inf)
    times = [m.time for m in recording.markers if _SPLICE_MARKER.fullmatch(m.text.strip())]
    marked = {span.start for span in recording.bad_spans}
    new = sorted({time for time in times if time > second} - marked)
    return replace(recording, bad_spans=(*recording.bad_spans, *splices_at(np.array(new))))


def rising(stamps: Array, rate_hz: float) -> Array:
    """Where time starts again, as in files that were joined, go on after a break instead."""
    shifts = np.zeros(len(stamps))
    for step in find_steps(stamps, rate_hz):
        if step.seconds < 0:
            shifts[step.index] = 2 * BREAK_S - step.seconds
    return stamps + np.cumsum(shifts)
