"""Bring earlier sessions' or other people's recordings and models to today's calibration."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bci_stream.config import Settings
from bci_stream.decoding.calibration import calibrate
from bci_stream.decoding.epochs import Epochs
from bci_stream.decoding.fitting import fit_decoder
from bci_stream.decoding.rcsp import EarlierSessions
from bci_stream.decoding.transfer import Voter
from bci_stream.engine.model import Model, Task
from bci_stream.errors import UserError, listing
from bci_stream.recipe import Band, Recipe
from bci_stream.recordings.recording import Recording
from bci_stream.sources.layout import electrode
from bci_stream.sources.montage import Montage
from bci_stream.training.cutting import cut_trials
from bci_stream.training.prepare import Calibration
from bci_stream.training.usable import as_epochs, usable_cuts


def in_their_order(task: Task, models: Sequence[Model]) -> Task:
    """Today's classes, in the order of the models' own."""
    if not models:
        return task
    names = models[0].task.classes
    for model in models:
        if model.task.classes != names or set(names) != set(task.classes):
            raise UserError(
                f"A history model has the classes {listing(model.task.classes)}, and today's are "
                f"{listing(task.classes)}. Use the same, in one order, or give its recordings."
            )
    markers = tuple(task.markers[task.classes.index(name)] for name in names)
    idle = None if task.idle is None else names.index(task.classes[task.idle])
    return replace(task, classes=names, markers=markers, idle=idle)


def uses_rcsp(recipe: Recipe) -> bool:
    """Whether history is blended into the covariances, rather than given a vote."""
    return any(member.rcsp for member in recipe.members)


def all_bands(recipe: Recipe, models: Sequence[Model]) -> tuple[Band, ...]:
    if uses_rcsp(recipe):
        return recipe.bands
    theirs = [band for model in models for band in model.decoder.bands]
    return tuple(dict.fromkeys([*recipe.bands, *theirs]))


def epochs_of(
    recordings: Sequence[Recording], today: Calibration, settings: Settings
) -> Epochs | None:
    """Earlier recordings, cut and checked as today's were."""
    if not recordings:
        return None
    task, recipe, montage = today.task, today.recipe, today.montage
    bands, rate_hz = today.epochs.bands, today.rate_hz
    files = [recording.engine_input(settings, montage) for recording in recordings]
    cuts = list(cut_trials(files, task, recipe, bands, rate_hz, settings))
    used = range(len(montage.used))
    try:
        kept, _ = usable_cuts(cuts, used, montage.names, task, recipe, settings)
    except UserError as error:
        raise UserError(f"In the history: {error}") from error
    return as_epochs(kept, used, task, recipe, bands, rate_hz)


def voters(
    recipe: Recipe, past: Epochs | None, models: Sequence[Model], montage: Montage
) -> list[Voter]:
    found = []
    for model in models:
        channels = np.array(_channel_indices(model.montage, montage, "today"))
        found.append(Voter(model.decoder, int(model.class_trials.sum()), channels))
    if past:
        decoder, _ = calibrate(lambda part: fit_decoder(recipe, part), past)
        found.append(Voter(decoder, len(past), np.arange(len(montage.used))))
    return found


def for_rcsp(
    past: Epochs | None, models: Sequence[Model], montage: Montage, bands: tuple[Band, ...]
) -> EarlierSessions | None:
    covariances, trials = [], []
    for model in models:
        channels = _channel_indices(montage, model.montage, "a history model")
        theirs = np.array(model.decoder.bands)
        nearest = [np.abs(theirs - band).sum(axis=1).argmin() for band in bands]
        covariances.append(model.class_covariances[:, nearest][..., channels, :][..., channels])
        trials.append(model.class_trials)
    if past:
        classes = int(past.labels.max()) + 1
        sessions = [past[past.groups == group] for group in np.unique(past.groups)]
        whole = all(len(np.unique(session.labels)) == classes for session in sessions)
        for session in sessions if whole else [past]:
            covariances.append(session.class_covariances())
            trials.append(np.bincount(session.labels))
    if not trials:
        return None
    return EarlierSessions(np.stack(covariances), np.stack(trials), past.signals if past else None)


def _channel_indices(wanted: Montage, among: Montage, owner: str) -> list[int]:
    keys = [electrode(name) for name in among.names]
    if missing := [name for name in wanted.names if electrode(name) not in keys]:
        raise UserError(
            f"Transfer needs the channels {listing(missing)}, which {owner} lacks. "
            "Give the history as recordings."
        )
    return [keys.index(electrode(name)) for name in wanted.names]
