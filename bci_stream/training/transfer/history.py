"""Bring earlier sessions' or other people's recordings and models to today's calibration."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.decoding.calibration import calibrate
from bci_stream.decoding.early.looks import look_recipe, shortened
from bci_stream.decoding.epochs import Epochs
from bci_stream.decoding.fitting import fit_decoder
from bci_stream.decoding.methods.rcsp import EarlierSessions
from bci_stream.decoding.transfer.priors import SourceModel, is_tangent
from bci_stream.decoding.transfer.voting import Voter
from bci_stream.engine.model import Model, Task
from bci_stream.errors import UserError, listing
from bci_stream.recipe import Band, Recipe
from bci_stream.recordings.recording import Recording
from bci_stream.sources.montage import Montage, indices, lacking, selection
from bci_stream.training.epoching.cutting import cut_trials
from bci_stream.training.epoching.prepare import Calibration
from bci_stream.training.epoching.usable import as_epochs, usable_cuts

_LEAST_SHARED = 0.7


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


def use_of(recipe: Recipe) -> Literal["covariances", "prior", "votes"]:
    """How history helps: blended into RCSP's covariances, as a prior hyperplane, or by voting."""
    if any(member.rcsp for member in recipe.members):
        return "covariances"
    return "prior" if any(map(is_tangent, recipe.members)) else "votes"


def all_bands(recipe: Recipe, models: Sequence[Model]) -> tuple[Band, ...]:
    """The bands to filter: the recipe's, and those of any earlier models that will vote."""
    if use_of(recipe) != "votes":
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


def source_models(
    today: Calibration, past: Epochs | None, models: Sequence[Model], end_s: float | None = None
) -> list[SourceModel]:
    """The history as source models, for the whole window or the look that ends at `end_s`."""
    found = []
    for model in models:
        looks = {look.end_s: look.decoder for look in model.looks or ()}
        decoder = model.decoder if end_s is None else looks.get(end_s, model.decoder)
        placed = placement(model.montage, today.montage)
        found.append(SourceModel(decoder.members, placed, decoder.bands, model.class_covariances))
    if past:
        recipe = today.recipe
        if end_s is not None:
            recipe, past = look_recipe(recipe, False), shortened(past, today.task.window_s, end_s)
        tangent = tuple(filter(is_tangent, recipe.members)) or recipe.members
        members = fit_decoder(Recipe(members=tangent), past).members
        same = np.eye(len(today.montage.used))
        found.append(SourceModel(members, same, past.bands, past.class_covariances()))
    return found


def placement(theirs: Montage, today: Montage) -> Array:
    """(today's channels, theirs), with 1 for the same electrode. A few may be missing today."""
    missing = lacking(today.names, theirs.names)
    shared = len(theirs.names) - len(missing)
    if shared < _LEAST_SHARED * min(len(today.names), len(theirs.names)):
        raise _lacks("today", missing)
    return selection(today.names, theirs.names)


def voters(
    recipe: Recipe, past: Epochs | None, models: Sequence[Model], montage: Montage
) -> list[Voter]:
    found = []
    for model in models:
        channels = np.array(_channel_indices(model.montage, montage, "today"))
        own = model.decoder.members[: len(model.decoder.recipe.members)]  # not its own voters
        decoder = replace(model.decoder, members=own)
        found.append(Voter(decoder, int(model.class_trials.sum()), channels))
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
    if missing := lacking(among.names, wanted.names):
        raise _lacks(owner, missing)
    return indices(among.names, wanted.names)


def _lacks(owner: str, missing: Sequence[str]) -> UserError:
    return UserError(
        f"Transfer needs the channels {listing(missing)}, which {owner} lacks. "
        "Give the history as recordings."
    )
