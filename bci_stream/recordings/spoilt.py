"""Honour the console's mark for a trial that was cut short, or that the operator threw out."""

from dataclasses import replace

from bci_stream.events import Provenance
from bci_stream.recordings.recording import Recording
from bci_stream.sources.markers import CROSS, END, SPOILT


def with_spoilt_marked(recording: Recording) -> Recording:
    """The mark voids the last cue before it."""
    doubts, last_cue = dict(recording.doubts), None
    for marker in recording.markers:
        if marker.text == SPOILT and last_cue:
            doubts[last_cue] = Provenance(doubt="marked as spoilt", misplaced=True)
        elif marker.text not in (CROSS, END, SPOILT):
            last_cue = marker
    return replace(recording, doubts=doubts)
