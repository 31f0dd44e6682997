"""Find the pauses of a cued calibration, from which a rest class without a marker is learnt."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bci_stream.config import Settings
from bci_stream.engine.model import Task
from bci_stream.recordings.recording import EngineInput
from bci_stream.sources.markers import identity

# For this long after a window the attempt is still ending, and the rhythms rebound.
AFTERMATH_S = 1.5
SHORTEST_S = 0.75
# The filters ring for about this long after a file's first sample.
_SETTLING_S = 1.0
# A marker that comes between this share of the cues is part of every trial, as a beep is.
_ROUTINE_SHARE = 0.9


class Pause(NamedTuple):
    """A pause between trials, on the clock of the recording's stamps."""

    start: float
    end: float


def pause_class(task: Task) -> int | None:
    """The idle class, if no marker cues it."""
    return task.idle if task.idle is not None and not task.markers[task.idle] else None


def pauses_before(
    cues: Sequence[float], run: EngineInput, task: Task, settings: Settings
) -> dict[float, Pause]:
    """For each cue's time, the pause that led up to it, if there was one.

    Only a pause's end is taken, up to one window of it: that is furthest from the last attempt.
    """
    start_s, stop_s = task.window_s
    events = [(time, True) for time in cues]
    events += [(time, False) for time in _other_tasks(cues, run, settings)]
    pauses = {}
    free_from = float(run.stamps[0]) + _SETTLING_S
    latest: Pause | None = None
    for time, is_cue in sorted(events):
        begins_a_task = time >= free_from
        if begins_a_task:
            end = time + min(0.0, start_s)
            latest = Pause(max(free_from, end - (stop_s - start_s)), end)
        if is_cue:
            if latest and latest.end - latest.start >= SHORTEST_S:
                pauses[time] = latest
            latest = None
        if is_cue or begins_a_task:
            free_from = time + stop_s + AFTERMATH_S
    return pauses


def _other_tasks(cues: Sequence[float], run: EngineInput, settings: Settings) -> list[float]:
    """The times of markers that only some trials have. Each may cue a task that is no class."""
    markers = [
        (time + settings.marker_offset_s, identity(text, settings.marker_field))
        for time, text in run.markers
    ]
    gaps = {(name, int(np.searchsorted(cues, time))) for time, name in markers}
    between = Counter(name for name, gap in gaps if 0 < gap < len(cues))
    routine = {name for name, n in between.items() if n >= _ROUTINE_SHARE * (len(cues) - 1)}
    own = set(cues)
    return [time for time, name in markers if name not in routine and time not in own]
