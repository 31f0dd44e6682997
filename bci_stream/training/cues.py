"""Find a recording's cues."""

from typing import NamedTuple

from bci_stream.config import Settings
from bci_stream.dsp.repeats import Repeats
from bci_stream.engine.model import Task
from bci_stream.recordings.recording import EngineInput
from bci_stream.sources.markers import CueTable


class Cue(NamedTuple):
    """When the person was asked for the class whose index is `label`."""

    time: float
    label: int


def find_cues(run: EngineInput, task: Task, settings: Settings) -> list[Cue]:
    """A marker that is repeated, or that another source echoes, counts once."""
    label_of = CueTable(task.markers, settings.marker_field)
    cues = []
    repeats = Repeats(settings.marker_repeat_s)
    for marker in run.markers:
        label = label_of(marker.text)
        if label is None:
            continue
        provenance = run.doubts.get(marker)
        _, is_new = repeats.add(marker.time, label, provenance.stream if provenance else "")
        if is_new:
            cues.append(Cue(marker.time + settings.marker_offset_s, label))
    return cues
