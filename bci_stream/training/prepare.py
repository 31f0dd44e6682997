"""From a calibration's recordings to checked epochs, ready to fit a decoder on."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.decoding.epochs import Epochs
from bci_stream.engine.model import Task
from bci_stream.errors import UserError, listing
from bci_stream.recipe import Band, Recipe
from bci_stream.recordings.recording import EngineInput, Recording
from bci_stream.sources import units
from bci_stream.sources.montage import Montage
from bci_stream.training.channels import unusable_channels
from bci_stream.training.confounds import Confound, measure_confounds
from bci_stream.training.cutting import CutTrial, cut_trials
from bci_stream.training.usable import as_epochs, usable_cuts, without_overlap


@dataclass(frozen=True)
class CalibrationFiles:
    """The recordings, and each as a run in the `montage`: all of the first one's channels."""

    recordings: Sequence[Recording]
    runs: list[EngineInput]
    montage: Montage


@dataclass(frozen=True)
class Calibration:
    """The usable epochs, and what was found on the way to them.

    `ends_s` says how far into its file each epoch ends. `left_out` gives the reason for each
    channel that is not used, and `dropped` counts the unusable trials by reason.
    """

    recipe: Recipe
    task: Task
    montage: Montage
    rate_hz: float
    epochs: Epochs
    ends_s: Array
    confounds: list[Confound]
    left_out: dict[str, str]
    dropped: Counter[str]
    notes: list[str]


def in_one_montage(recordings: Sequence[Recording], settings: Settings) -> CalibrationFiles:
    first = recordings[0].engine_input(settings)
    amplitude_uv = units.amplitude(first.eeg, first.intake.rate_hz)
    if amplitude_uv is None:
        raise UserError(
            f"Every channel of {first.intake.layout.name} is flat. Check the amplifier."
        )
    names = first.intake.names
    montage = Montage(names, tuple(range(len(names))), amplitude_uv)
    later = [recording.engine_input(settings, montage) for recording in recordings[1:]]
    return CalibrationFiles(recordings, [first, *later], montage)


def prepare(
    files: CalibrationFiles,
    task: Task,
    recipe: Recipe,
    bands: tuple[Band, ...],
    settings: Settings,
    first: int | None = None,
) -> Calibration:
    """Cut the trials, or only the `first` so many. Leave out bad channels, then bad trials."""
    rate_hz = files.runs[0].intake.rate_hz
    cuts = list(cut_trials(files.runs, task, recipe, bands, rate_hz, settings))[:first]
    montage, left_out = _choose_channels(cuts, files)
    cuts, dropped = usable_cuts(cuts, montage.used, montage.names, task, recipe, settings)
    independent = without_overlap(cuts) if recipe.self_paced else cuts
    return Calibration(
        recipe=recipe,
        task=task,
        montage=montage,
        rate_hz=rate_hz,
        epochs=as_epochs(cuts, montage.used, task, recipe, bands, rate_hz),
        ends_s=np.array([cut.end_s for cut in cuts]),
        confounds=measure_confounds(independent, montage.used, montage.names),
        left_out=left_out,
        dropped=dropped,
        notes=_notes(files),
    )


def _choose_channels(
    cuts: Sequence[CutTrial], files: CalibrationFiles
) -> tuple[Montage, dict[str, str]]:
    """The montage of the usable channels, and why each other one is left out."""
    if not any(cut.epoch.size for cut in cuts):
        notes = "".join(f" Note: {note}." for r in files.recordings for note in r.notes)
        raise UserError(f"No cue has its whole window inside the EEG. Check --window.{notes}")
    montage = files.montage
    unusable = unusable_channels(cuts)
    faulty = {montage.recorded[c]: why for c, why in sorted(unusable.items())}
    used = tuple(c for c in montage.used if c not in unusable)
    if not used:
        faults = listing(f"{name} is {why}" for name, why in faulty.items())
        raise UserError(f"No channel holds usable EEG: {faults}. Check the electrodes.")
    intake = files.runs[0].intake
    not_eeg = {intake.layout.names[c]: why for c, why in intake.roles.left_out.items()}
    return replace(montage, used=used), faulty | not_eeg


def _notes(files: CalibrationFiles) -> list[str]:
    notes = []
    for run in files.runs:
        notes += [f"{run.intake.layout.name}: {note}" for note in run.intake.notes]
    for recording in files.recordings:
        notes += [f"{recording.layout.name}: {note}" for note in recording.notes]
    for recording in files.recordings:
        if recording.cut:
            notes.append(f"{recording.layout.name} is cut short; what is there was used")
    return notes
