"""A sitting's EEG, file by file, with the cues that were given in each."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from bci_stream.config import Settings, validated
from bci_stream.engine.model import Task
from bci_stream.errors import UserError
from bci_stream.recordings.read import read_recording
from bci_stream.recordings.recording import EngineInput, NoEegError, Recording
from bci_stream.sources.markers import CROSS, END, SPOILT
from bci_stream.store.models.schema import StoredTask
from bci_stream.store.sessions.claim import is_being_recorded
from bci_stream.store.sessions.layout import INDEX, MESSAGES
from bci_stream.therapy.folders import Json, files, read_json
from bci_stream.therapy.journal import Journal
from bci_stream.therapy.models import describe, index_of
from bci_stream.therapy.protocols.protocol import REST
from bci_stream.training.cues import find_cues
from bci_stream.training.epoching.task import DEFAULT_WINDOW_S, count_markers, graz_classes


class GivenCue(NamedTuple):
    """`time` is on the EEG's clock. An attempt is a cue for anything but the idle class."""

    time: float
    name: str
    is_attempt: bool
    is_spoilt: bool


@dataclass(frozen=True)
class RecordedPart:
    """One XDF file. It is either a calibration or, with a model in use, `decoded`."""

    number: int
    recording: Recording
    run: EngineInput
    task: Task
    cues: list[GivenCue]
    decoded: bool
    self_paced: bool


@dataclass
class Recorded:
    parts: list[RecordedPart] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class _Known(NamedTuple):
    """What a model's file says about the recordings that it fits."""

    task: Task
    settings: Json
    self_paced: bool


def read_recorded(folder: Path, journal: Journal) -> Recorded:
    """Read a sitting's XDF files. One that cannot be read is left out, with a note."""
    index = read_json(folder / INDEX)
    entries = _entries(index)
    known = {path.name: own for path in files(folder, "*.bci") if (own := _known(path))}
    logged = [name for entry in journal.log for name in entry.classes]
    spans = journal.calibrations()
    calibrations = {e.file for e in journal.log if any(a <= e.time <= b for a, b in spans)}
    recorded = Recorded(notes=_damage(folder, index, journal))
    unfinished = files(folder, "eeg-*.xdf")[-1:] if is_being_recorded(folder) else []
    for path in files(folder, "eeg-*.xdf"):
        entry = entries.pop(path.name, {})
        decoded = bool(entry.get("model")) and path.name not in calibrations
        ran = known.get(str(entry["model"])) if decoded else None
        model = ran or known.get(f"calibration-{path.stem.removeprefix('eeg-')}.bci")
        settings = _settings(index, model)
        try:
            recording = read_recording(path, settings)
            run = recording.engine_input(settings)
        except NoEegError:
            continue
        except UserError:
            recorded.notes.append(f"{_title(path.name)} cannot be read, and is left out.")
            continue
        task = model.task if model else _task_of(run, logged, [own.task for own in known.values()])
        cues = _cues(run, task, settings)
        self_paced = bool(ran and ran.self_paced)
        number = len(recorded.parts) + 1
        number = int(digits) if (digits := path.stem.removeprefix("eeg-")).isdecimal() else number
        recorded.parts.append(RecordedPart(number, recording, run, task, cues, decoded, self_paced))
        if recording.cut and path not in unfinished:
            recorded.notes.append(f"{_title(path.name)} was cut short.")
        if entry.get("incomplete"):
            recorded.notes.append(f"{_title(path.name)} lacks some of its EEG.")
    recorded.notes += [f"{_title(name)} is missing." for name in entries]
    _spoil_across_files(recorded.parts)
    return recorded


def _damage(folder: Path, index: Json, journal: Journal) -> list[str]:
    found = {
        "The sitting's list of its recordings is missing or damaged.": not index,
        "The record of decisions and movements is missing.": not (folder / MESSAGES).is_file(),
        "Some decisions and movements were not recorded, as the disk did not take them.": (
            index.get("messages_lost")
        ),
        f"Lines of the record that cannot be read: {journal.damaged_lines}.": journal.damaged_lines,
    }
    return [words for words, holds in found.items() if holds]


def _title(file: str) -> str:
    """
    >>> _title("eeg-002.xdf")
    'Recording 2'
    """
    return f"Recording {file.removeprefix('eeg-').removesuffix('.xdf').lstrip('0')}"


def _entries(index: Json) -> dict[str, Json]:
    with suppress(KeyError, TypeError):
        return {str(entry["file"]): entry for entry in index["parts"]}
    return {}


def _known(path: Path) -> _Known | None:
    if path.name.startswith("checkpoint") or (about := describe(path))["error"]:
        return None
    with suppress(OSError, ValueError, KeyError, TypeError):
        tree = index_of(path)
        stored = StoredTask.model_validate(tree["task"])
        names, markers = zip(*((own.name, own.markers) for own in stored.classes), strict=True)
        task = Task(names, markers, stored.window_s, stored.idle)
        return _Known(task, dict(tree["settings"]), about["self_paced"])
    return None


def _settings(index: Json, model: _Known | None) -> Settings:
    """The settings at the time of recording, which say how to name channels and read markers."""
    with suppress(ValueError, KeyError, TypeError):
        settings = validated(Settings, dict(index["settings"]), INDEX)
        return settings.over(model.settings) if model else settings
    return Settings()


def _task_of(run: EngineInput, logged: Sequence[str], others: Sequence[Task]) -> Task:
    """Infer the task of a recording that has no model.

    The console's cue markers follow a fixation cross, and each one's text is its class's name.
    """
    texts = [marker.text for marker in run.markers]
    crossed = [text for before, text in pairwise(texts) if before == CROSS]
    markers: dict[str, tuple[str, ...]] = {
        name: (name,) for name in (*logged, *crossed) if name not in (CROSS, END, SPOILT)
    }
    if not markers and others:
        return others[0]
    for text in [] if markers else graz_classes(count_markers(run.markers, None)):
        name, _, marker = text.partition("=")
        markers[name] = (marker,)
    window_s = others[0].window_s if others else DEFAULT_WINDOW_S
    idle = list(markers).index(REST) if REST in markers else None
    return Task(tuple(markers), tuple(markers.values()), window_s, idle)


def _cues(run: EngineInput, task: Task, settings: Settings) -> list[GivenCue]:
    cues = find_cues(run, task, settings)
    marks = [time + settings.marker_offset_s for time, text in run.markers if text == SPOILT]
    spoilt: set[float | None] = set()
    for mark in marks:  # each takes the latest cue that still stands
        standing = (cue.time for cue in cues if cue.time <= mark and cue.time not in spoilt)
        spoilt.add(max(standing, default=None))
    named = ((cue, task.classes[cue.label]) for cue in cues)
    return [
        GivenCue(cue.time, name, cue.label != task.idle and name != REST, cue.time in spoilt)
        for cue, name in named
    ]


def _spoil_across_files(parts: Sequence[RecordedPart]) -> None:
    """After a dropout during a trial, its `spoilt` marker may be at the start of the next file."""
    for before, after in pairwise(parts):
        texts = (marker.text for marker in after.run.markers if marker.text not in (CROSS, END))
        if before.cues and next(texts, None) == SPOILT:
            before.cues[-1] = before.cues[-1]._replace(is_spoilt=True)
