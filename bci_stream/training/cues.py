"""Find a recording's cues."""

import math
from typing import NamedTuple

from bci_stream.config import Settings
from bci_stream.engine.model import Task
from bci_stream.recordings.recording import EngineInput
from bci_stream.sources.markers import CueTable


class Cue(NamedTuple):
    """When the person was asked for the class whose index is `label`."""

    time: float
    label: int


def find_cues(run: EngineInput, task: Task, settings: Settings) -> list[Cue]:
    """A marker that is repeated counts once."""
    label_of = CueTable(task.markers, settings.marker_field)
    cues = []
    last_seen: dict[int, float] = {}
    for marker in run.markers:
        label = label_of(marker.text)
        if label is None:
            continue
        if marker.time - last_seen.get(label, -math.inf) > settings.marker_repeat_s:
            cues.append(Cue(marker.time + settings.marker_offset_s, label))
        last_seen[label] = marker.time
    return cues
