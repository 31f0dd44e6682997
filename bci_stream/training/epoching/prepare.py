"""From a calibration's recordings to checked epochs, ready to fit a decoder on."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.decoding.epochs import Epochs
from bci_stream.engine.model import Task
from bci_stream.errors import UserError, listing
from bci_stream.recipe import Band, Recipe
from bci_stream.recordings.recording import EngineInput, Recording
from bci_stream.safety.confounds import Confound, measure_confounds, trial_signs
from bci_stream.sources.montage import Montage
from bci_stream.training.channels.choice import choose_channels
from bci_stream.training.epoching.cutting import cut_trials
from bci_stream.training.epoching.usable import as_epochs, usable_cuts, without_overlap


@dataclass(frozen=True)
class CalibrationFiles:
    """The recordings, and each as a run of all the channels that the `montage` has recorded."""

    recordings: Sequence[Recording]
    runs: list[EngineInput]
    montage: Montage
    left_out: dict[str, str]
    notes: list[str]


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
    chosen = choose_channels(recordings, settings)
    if not chosen.montage.amplitude_uv:
        name = recordings[0].layout.name
        raise UserError(f"Every channel of {name} is flat. Check the amplifier.")
    if not chosen.montage.used:
        faults = listing(f"{name} is {why}" for name, why in chosen.left_out.items())
        raise UserError(
            f"No channel holds usable EEG: {faults}. Check the electrodes, or give --channels."
        )
    return CalibrationFiles(recordings, chosen.runs, chosen.montage, chosen.left_out, chosen.notes)


def prepare(
    files: CalibrationFiles,
    task: Task,
    recipe: Recipe,
    bands: tuple[Band, ...],
    settings: Settings,
    first: int | None = None,
) -> Calibration:
    """Cut the trials, or only the `first` so many. Leave out the bad ones."""
    rate_hz = files.runs[0].intake.rate_hz
    cuts = list(cut_trials(files.runs, task, recipe, bands, rate_hz, settings))[:first]
    if not any(cut.epoch.size for cut in cuts):
        notes = "".join(f" Note: {note}." for r in files.recordings for note in r.notes)
        raise UserError(f"No cue has its whole window inside the EEG. Check --window.{notes}")
    montage = files.montage
    cuts, dropped = usable_cuts(cuts, montage.used, montage.names, task, recipe, settings)
    independent = without_overlap(cuts, task.idle) if recipe.self_paced else cuts
    signs = np.stack([trial_signs(c.raw[:, montage.used], c.rate_hz) for c in independent])
    return Calibration(
        recipe=recipe,
        task=task,
        montage=montage,
        rate_hz=rate_hz,
        epochs=as_epochs(cuts, montage.used, task, recipe, bands, rate_hz),
        ends_s=np.array([cut.end_s for cut in cuts]),
        confounds=measure_confounds(signs, np.array([c.label for c in independent]), montage.names),
        left_out=files.left_out,
        dropped=dropped,
        notes=_notes(files),
    )


def _notes(files: CalibrationFiles) -> list[str]:
    notes = list(files.notes)
    for run in files.runs:
        notes += [f"{run.intake.layout.name}: {note}" for note in run.notes]
    for recording in files.recordings:
        notes += [f"{recording.layout.name}: {note}" for note in recording.notes]
    for recording in files.recordings:
        if recording.cut:
            notes.append(f"{recording.layout.name} is cut short; what is there was used")
    return notes
