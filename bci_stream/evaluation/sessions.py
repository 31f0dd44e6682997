"""Evaluate files with a model, or a session folder with the model and settings that it ran."""

import json
from collections.abc import Sequence
from pathlib import Path

from bci_stream.config import DECIDING, Settings, validated
from bci_stream.engine.model import Model
from bci_stream.errors import UserError, listing
from bci_stream.evaluation.record import score_record
from bci_stream.evaluation.scoring import Evaluation, evaluate
from bci_stream.recordings.read import read_recording
from bci_stream.recordings.recording import NoEegError, Recording
from bci_stream.recordings.xdf.chunks import sound_chunks
from bci_stream.release import RELEASE
from bci_stream.store.models.file import load_model
from bci_stream.store.sessions import layout
from bci_stream.training.epoching.task import count_markers, markers_found

_FROM_RECORD = "another release recorded this session, so these are the decisions that it made"
_DECIDED_AGAIN = (
    "another release recorded this session, and it has been decided again with today's "
    "adaptation: the live decisions may have differed"
)


def evaluate_recordings(
    model: Model, recordings: Sequence[Recording], settings: Settings
) -> Evaluation:
    """Like `evaluate`, but refuse recordings that hold none of the model's cues."""
    result = evaluate(recordings, model, settings)
    if not result.trials and not model.is_self_paced:
        own = settings.over(model.settings)
        found = (m for r in recordings for m in r.engine_input(own, model.montage).markers)
        wanted = [text for texts in model.task.markers for text in texts]
        raise UserError(
            f"None of the model's markers ({listing(wanted)}) is in these files. "
            f"{markers_found(count_markers(found, own.marker_field), wanted)}"
        )
    return result


def evaluate_session(folder: Path, settings: Settings, upto: str | None = None) -> Evaluation:
    """Score the decisions under the session's last model, as far as the file `upto`.

    This release's own are made again from the EEG, as are any under other `settings`. Another
    release adapted in its own way, so its decisions are read from the record.
    """
    try:
        index = json.loads((folder / layout.INDEX).read_bytes())
        if index["version"] > layout.VERSION:
            raise UserError(f"{folder} is from a later release. Upgrade bci-stream.")
        # Keep only the file names, so that an index cannot point outside its folder.
        parts = [
            (Path(p["file"]).name, Path(p["model"]).name) for p in index["parts"] if p["model"]
        ]
        incomplete = {p["file"] for p in index["parts"] if p.get("incomplete")}
        given = dict(index["settings"]) | settings.model_dump(exclude_unset=True)
        is_ours = index.get("release") == RELEASE
    except UserError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise UserError(f"{folder} has no readable {layout.INDEX}. Add --model MODEL.") from error
    if not parts:
        raise UserError(f"The session {folder} ran no model. Add --model MODEL.")
    _, model = parts[-1]
    started_as = load_model(folder / model)  # a starter is saved already mirrored to its side
    is_changed = bool(settings.model_fields_set & DECIDING)
    settings = validated(Settings, given | {"side": started_as.side}, str(folder))
    recordings: list[Recording] = []
    notes, wanted = [], 0
    for file in (file for file, its_model in parts if its_model == model):
        recording = _read_part(folder / file, settings)
        if recording:
            recordings.append(recording)
        if file > (upto or file):
            continue
        wanted = len(recordings)
        if file in incomplete or not (recording or _ended_empty(folder / file)):
            notes.append(f"{file}: EEG is missing, so decisions may differ from the live ones")
    if is_ours or is_changed or not (folder / layout.MESSAGES).is_file():
        result = evaluate_recordings(started_as, recordings[:wanted], settings)
        notes += [] if is_ours else [_DECIDED_AGAIN]
    else:
        result = score_record(folder, started_as, recordings, settings, wanted)
        notes.append(_FROM_RECORD)
    result.notes += notes
    return result


def _read_part(path: Path, settings: Settings) -> Recording | None:
    try:
        return read_recording(path, settings) if path.exists() else None
    except NoEegError:
        return None


def _ended_empty(path: Path) -> bool:
    """Whether a part without EEG was closed properly, rather than cut short or never written."""
    return path.exists() and not sound_chunks(path.read_bytes())[1]
