"""Build a starter, a model that needs no calibration, from the lab's own participants."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from itertools import count
from pathlib import Path

from bci_stream.config import Settings
from bci_stream.dsp.movements import moving_for
from bci_stream.errors import UserError, listing
from bci_stream.events import Marker
from bci_stream.preset import load_preset
from bci_stream.recordings.recording import Recording
from bci_stream.store.atomic import saving
from bci_stream.store.models.file import save_model
from bci_stream.store.participants import STARTERS, side_in, sittings_of
from bci_stream.store.sessions.facts import recorded_side
from bci_stream.therapy.folders import Json, dated_sessions
from bci_stream.therapy.journal import Journal, read_journal
from bci_stream.therapy.participants import participants
from bci_stream.therapy.protocols.protocol import REST
from bci_stream.therapy.recorded import RecordedPart, read_recorded
from bci_stream.training.starter import starter_recipe, train_starter
from bci_stream.training.transfer.parallel import Workers
from bci_stream.training.transfer.source_subjects import CohortSettings, SourceSubject, survey

_PRESET = "default"
# A starter takes no more of one person's trials than this, so older sittings are not read.
_ENOUGH_CUES = 600
# The device starts this long after a command, so a command at the very end of a window does not
# contaminate that window.
_DEVICE_LAG_S = 0.1
_MOVING_S = 1.0


def build_starter(root: Path, classes: Sequence[str]) -> Json:
    """Train on everybody who was cued with these classes. Returns what `train --json` prints."""
    classes = tuple(dict.fromkeys(classes))
    if len(classes) < 2:
        raise UserError("A starter needs two classes or more. Name them, such as left and rest.")
    subjects = []
    windows_s: Counter[tuple[float, float]] = Counter()
    everybody = {row["code"]: row["side"] for row in participants(root) if row["sittings"]}
    for code, side in everybody.items():
        if parts := _parts_with(root, code, classes):
            subjects.append(SourceSubject(code, partial(_read, root, code, classes), side))
            windows_s.update({part.task.window_s for part, _ in parts})
    _check_enough(subjects, classes, [])
    ((window_s, _),) = windows_s.most_common(1)
    cohort_settings = CohortSettings(
        load_preset(_PRESET), window_s, REST if REST in classes else None, Settings()
    )

    # Leave out a source subject with unusable recordings, rather than fail the whole starter.
    fit, notes = [], []
    for subject in subjects:
        try:
            survey(replace(cohort_settings, recipe=starter_recipe(cohort_settings.recipe)), subject)
            fit.append(subject)
        except UserError as error:
            notes.append(f"{subject.name} is left out. {error}")
    _check_enough(fit, classes, notes)
    trained = train_starter(fit, _PRESET, cohort_settings, Workers(jobs=1))
    save_model(trained.model, path := _unused(root.absolute() / STARTERS, classes))
    left_out = [code for code in everybody if code not in (own.name for own in fit)]
    with saving(path.with_suffix(".json")) as file:
        file.write(json.dumps({"left_out": left_out}).encode())
    about = {"model": str(path), "people_left_out": left_out, "notes": [*trained.notes, *notes]}
    return trained.summary() | about


def _check_enough(
    subjects: Sequence[SourceSubject], classes: Sequence[str], notes: Sequence[str]
) -> None:
    if len(subjects) < 2:
        raise UserError(
            f"A starter needs two participants with trials of {listing(classes)}, and there "
            f"{'is one' if subjects else 'are none'}. Calibrate more people first. "
            f"{' '.join(notes[:1])}".strip()
        )


def _parts_with(
    root: Path, code: str, classes: Sequence[str]
) -> list[tuple[RecordedPart, Journal]]:
    """A participant's recordings, oldest first, from the sittings that have every class.

    Only those with the same channels and sampling rate as the newest are kept.
    """
    found: list[tuple[RecordedPart, Journal]] = []
    for _, name in dated_sessions(sittings_of(root, code)):
        journal = read_journal(folder := sittings_of(root, code) / name)
        if {recorded_side(folder), side_in(folder.parents[1])} == {"left", "right"}:
            continue  # its attempts were with the other hand
        parts = read_recorded(folder, journal).parts
        if set(classes) <= {cue.name for part in parts for cue in part.cues}:
            cued = [p for p in parts if any(cue.name in classes for cue in p.cues)]
            found += [(part, journal) for part in reversed(cued)]
        if sum(len(part.cues) for part, _ in found) >= _ENOUGH_CUES:
            break
    return [own for own in reversed(found) if _cap(own[0]) == _cap(found[0][0])]


def _cap(part: RecordedPart) -> tuple[tuple[str, ...], float]:
    return part.run.intake.names, part.run.intake.rate_hz


def _read(root: Path, code: str, classes: Sequence[str]) -> tuple[list[Recording], list[str]]:
    recordings = [_for_training(*own) for own in _parts_with(root, code, classes)]
    return recordings, [f"{name}={name}" for name in classes]


def _for_training(part: RecordedPart, journal: Journal) -> Recording:
    """The recording, with each cue named by its class and the device's movements marked.

    Training must skip EEG in which the device moved, or it would learn the movement's effects.
    """
    steps, stamps = part.recording.journal, part.run.stamps
    if not part.run.movements.spans:  # no device said when it moved, so go by the commands
        sent = (command.onset for command in journal.commands if command.onset is not None)
        moved_at = (at + _DEVICE_LAG_S for at in sent if stamps[0] <= at <= stamps[-1])
        steps = tuple((int(stamps.searchsorted(at)), moving_for(_MOVING_S)) for at in moved_at)
    return replace(
        part.recording,
        layout=part.run.intake.layout,
        markers=tuple(Marker(cue.time, cue.name) for cue in part.cues if not cue.is_spoilt),
        journal=steps,
    )


def _unused(folder: Path, classes: Sequence[str]) -> Path:
    task = re.sub(r"\W+", "-", "-".join(classes), flags=re.ASCII).strip("-")[:60] or "starter"
    stem = f"{date.today()}_{task}"
    paths = (folder / (f"{stem}_{n}.bci" if n > 1 else f"{stem}.bci") for n in count(1))
    return next(path for path in paths if not path.exists())
