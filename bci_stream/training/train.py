"""From recordings to a model."""

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from threadpoolctl import threadpool_limits

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.decoding.calibration import calibrate
from bci_stream.decoding.covariances import ICA_UNCONVERGED
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.early.looks import as_looks, calibrate_look, look_ends_s
from bci_stream.decoding.epochs import Epochs
from bci_stream.decoding.fitting import fit_decoder
from bci_stream.decoding.methods.labellers import labeller_method
from bci_stream.decoding.transfer.voting import join
from bci_stream.engine.model import Model, Task
from bci_stream.engine.track_record import Score
from bci_stream.errors import UserError
from bci_stream.preset import load_preset
from bci_stream.recipe import Recipe
from bci_stream.recordings.recording import Recording
from bci_stream.safety.quality import Baseline, rms
from bci_stream.store.participants import affected_side
from bci_stream.training import verdict
from bci_stream.training.epoching.prepare import (
    Calibration,
    CalibrationFiles,
    in_one_montage,
    prepare,
)
from bci_stream.training.epoching.task import DEFAULT_WINDOW_S, count_markers, make_task
from bci_stream.training.networks.adding import given_networks, require_torch, with_own_networks
from bci_stream.training.self_paced.threshold import fit_self_paced
from bci_stream.training.trained import Trained
from bci_stream.training.transfer import history


@dataclass(frozen=True)
class Plan:
    """What to train. `classes` are `NAME=MARKER` texts; `first` keeps only so many trials."""

    classes: Sequence[str] = ()
    window_s: tuple[float, float] = DEFAULT_WINDOW_S
    preset: str = "default"
    idle: str | None = None
    history: Sequence[Recording | Model] = ()
    first: int | None = None

    @property
    def earlier_models(self) -> list[Model]:
        return [item for item in self.history if isinstance(item, Model)]

    @property
    def earlier_recordings(self) -> list[Recording]:
        return [item for item in self.history if isinstance(item, Recording)]


def train(
    recordings: Sequence[Recording],
    plan: Plan,
    settings: Settings,
    progress: Callable[[str], None] = lambda step: None,
) -> Trained:
    recipe = load_preset(plan.preset, settings.decoder)
    require_torch(recipe)
    side = affected_side(settings, settings.participant)
    past = [item.facing(side) if isinstance(item, Model) else item for item in plan.history]
    plan = replace(plan, history=past)
    files = in_one_montage(recordings, settings)
    task = _task(plan, recipe, files, settings)
    bands = history.all_bands(recipe, plan.earlier_models)

    progress("Filtering and checking trials")
    calibration = prepare(files, task, recipe, bands, settings, plan.first)
    earlier = history.epochs_of(plan.earlier_recordings, calibration, settings)
    if recipe.self_paced:
        fit = _Fitter(calibration, earlier, plan.earlier_models, progress)
        return _train_self_paced(recordings, calibration, plan, fit, settings)
    return train_on_epochs(calibration, earlier, plan, settings, progress)


def train_on_epochs(
    calibration: Calibration,
    earlier: Epochs | None,
    plan: Plan,
    settings: Settings,
    progress: Callable[[str], None] = lambda step: None,
) -> Trained:
    """Train a cued model. `earlier` holds the epochs of the history's recordings."""
    recipe, task = calibration.recipe, calibration.task
    fit = _Fitter(calibration, earlier, plan.earlier_models, progress)
    epochs, ends_s = calibration.epochs, look_ends_s(task.window_s, recipe.looks)
    for_look = partial(calibrate_look, recipe, epochs, task.window_s, fit.for_look)
    with _other_cores(len(ends_s)) as pool:
        coming = pool.map(for_look, ends_s)
        decoder, held_out = calibrate(fit, epochs)
        looks = None
        if recipe.looks:
            progress("Fitting the early looks")
            looks = as_looks(dict(zip(ends_s, coming, strict=True)), held_out, len(epochs))
    if (earlier or plan.history) and history.use_of(recipe) == "votes":
        progress("Weighing the history")
        voters = history.voters(recipe, earlier, plan.earlier_models, calibration.montage)
        decoder, held_out = join(decoder, voters, calibration.epochs, held_out)
    if any(network.layout for network in recipe.networks):
        progress("Training the networks")
        decoder = with_own_networks(decoder, calibration, earlier, plan.earlier_models)
    if recipe.clean:
        calibration = _with_outliers_reported(calibration, decoder)

    model = _model(calibration, decoder, verdict.score(held_out, task), plan, settings)
    model = replace(model, looks=looks)
    notes = calibration.notes + verdict.pause_notes(held_out, task)
    side = affected_side(settings, settings.participant)
    notes += filter(None, (own.doubt_about(side) for own in plan.earlier_models))
    doubts = verdict.warnings(model, held_out, calibration.confounds)
    return Trained(model, calibration.left_out, calibration.dropped, notes, doubts)


@contextmanager
def _other_cores(jobs: int) -> Iterator[Executor]:
    """Threads suffice: most of a fit is spent in LAPACK, outside the interpreter's lock."""
    pool = ThreadPoolExecutor(max(1, min(jobs, (os.cpu_count() or 1) - 1)))
    try:
        # Warning filters are shared by all threads, so one that a fit sets would not hold.
        with threadpool_limits(1 if jobs else None), warnings.catch_warnings():
            warnings.filterwarnings("ignore", ICA_UNCONVERGED)
            yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def preset_name(preset: str) -> str:
    """A recipe's file, without the folder that it was in."""
    return preset.replace("\\", "/").rpartition("/")[2]


class _Fitter:
    """Fits decoders on the calibration's epochs or a fold of them, with the history's help."""

    def __init__(
        self,
        calibration: Calibration,
        past: Epochs | None,
        models: Sequence[Model],
        progress: Callable[[str], None],
    ) -> None:
        self._calibration = calibration
        self._progress = progress
        self._fits = 0
        recipe, bands = calibration.recipe, calibration.epochs.bands
        self._pooled = None
        if (use := history.use_of(recipe)) == "covariances":
            self._pooled = history.for_rcsp(past, models, calibration.montage, bands)
        if use != "prior":
            past, models = None, ()
        self._source_models = cache(partial(history.source_models, calibration, past, models))

    def __call__(self, epochs: Epochs) -> Decoder:
        self._fits += 1
        if epochs is self._calibration.epochs:
            self._progress("Fitting the decoder")
        else:
            self._progress(f"Cross-validating, fold {self._fits}")
        recipe = self._calibration.recipe
        kept = {"networks": tuple(network.without_folder() for network in recipe.networks)}
        recipe = recipe.model_copy(update=kept)
        decoder = fit_decoder(recipe, epochs, self._pooled, self._source_models(None))
        return replace(decoder, networks=given_networks(self._calibration, epochs))

    def for_look(self, end_s: float, recipe: Recipe, epochs: Epochs) -> Decoder:
        return fit_decoder(recipe, epochs, self._pooled, self._source_models(end_s))


def _task(plan: Plan, recipe: Recipe, files: CalibrationFiles, settings: Settings) -> Task:
    markers = (marker for run in files.runs for marker in run.markers)
    counts = count_markers(markers, settings.marker_field)
    task = make_task(plan.classes, plan.window_s, plan.idle, counts)
    if recipe.self_paced and task.idle is None:
        raise UserError("A self-paced preset needs a class that means rest. Name it with --idle.")
    return history.in_their_order(task, plan.earlier_models)


def _train_self_paced(
    recordings: Sequence[Recording],
    calibration: Calibration,
    plan: Plan,
    fit: _Fitter,
    settings: Settings,
) -> Trained:
    if plan.history:
        raise UserError("A self-paced preset takes no --history. Add those files as FILE.")
    runs = [recording.engine_input(settings, calibration.montage) for recording in recordings]
    unscored = _model(calibration, fit(calibration.epochs), verdict.UNSCORED, plan, settings)
    model, note = fit_self_paced(runs, calibration, unscored, fit, settings)
    notes = [*calibration.notes, note]
    doubts = verdict.warnings(model, None, calibration.confounds)
    return Trained(model, calibration.left_out, calibration.dropped, notes, doubts)


def _with_outliers_reported(calibration: Calibration, decoder: Decoder) -> Calibration:
    """Add the channels and trials that the recipe's cleaning took out while fitting."""
    why = "outlying variance"
    member = decoder.lead
    unused = np.flatnonzero(~member.estimator.basis.any(axis=1))
    left_out = calibration.left_out | {calibration.montage.names[c]: why for c in unused}
    outliers = len(calibration.epochs) - len(member.trained.labels)
    dropped = calibration.dropped.copy()
    if outliers:
        dropped[why] = outliers
    return replace(calibration, left_out=left_out, dropped=dropped)


def _model(
    calibration: Calibration, decoder: Decoder, score: Score, plan: Plan, settings: Settings
) -> Model:
    epochs = calibration.epochs
    covariances = epochs.class_covariances()
    stored = settings.for_model()
    if labeller_method(calibration.recipe).needs_truth:
        stored = stored | {"supervised": True}
    return Model(
        preset_name(plan.preset),
        calibration.task,
        calibration.montage,
        calibration.rate_hz,
        stored,
        _baseline(epochs, covariances.mean(axis=0)),
        covariances,
        np.bincount(epochs.labels),
        score,
        decoder,
        participant=settings.participant,
    ).for_side(affected_side(settings, settings.participant))


def _baseline(epochs: Epochs, covariances: Array) -> Baseline:
    levels = rms(epochs.signals[:, 0]).astype(np.float64)
    usual = np.median(levels, axis=0)
    typical = np.abs(np.log(levels / usual)).max(axis=1).argmin()
    return Baseline(usual, covariances, epochs.signals[typical].copy())
