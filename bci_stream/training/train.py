"""From recordings to a model."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.decoding.calibration import calibrate
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.fitting import Epochs, fit_decoder
from bci_stream.decoding.transfer import join
from bci_stream.engine.model import Model, Score, Task
from bci_stream.errors import UserError, listing
from bci_stream.recipe import Recipe, load_preset
from bci_stream.recordings.recording import EngineInput, Recording
from bci_stream.safety.quality import Baseline, rms
from bci_stream.sources import units
from bci_stream.sources.montage import Montage
from bci_stream.training import confounds, verdict
from bci_stream.training import history as earlier_sessions
from bci_stream.training.cutting import CutTrial, cut_trials, unusable_channels
from bci_stream.training.task import DEFAULT_WINDOW_S, count_markers, make_task
from bci_stream.training.threshold import fit_self_paced
from bci_stream.training.usable import as_epochs, usable_cuts, without_overlap


@dataclass(frozen=True)
class Plan:
    """What to train. `classes` are `NAME=MARKER` texts; `first` keeps only so many trials."""

    classes: Sequence[str] = ()
    window_s: tuple[float, float] = DEFAULT_WINDOW_S
    preset: str = "default"
    idle: str | None = None
    history: Sequence[Recording | Model] = ()
    first: int | None = None


@dataclass(frozen=True)
class Trained:
    model: Model
    left_out: dict[str, str]
    dropped: Counter[str]
    notes: list[str]
    warnings: list[str]

    def summary(self) -> dict[str, Any]:
        """What `train --json` prints."""
        model = self.model
        return {
            "preset": model.preset,
            "trials": dict(zip(model.task.classes, model.class_trials.tolist(), strict=True)),
            "channels": model.montage.names,
            "left_out": self.left_out,
            "dropped": dict(self.dropped.most_common()),
            "notes": self.notes,
            "warnings": self.warnings,
            "self_paced": model.threshold is not None,
            "held_out": model.score.trials,
            "accuracy": model.score.accuracy,
            "chance": model.score.chance,
            "usable": model.score.usable,
        }


def train(
    recordings: Sequence[Recording],
    plan: Plan,
    settings: Settings,
    progress: Callable[[str], None] = lambda step: None,
) -> Trained:
    recipe = load_preset(plan.preset, settings.decoder)
    files, montage = _engine_inputs(recordings, settings)
    counts = count_markers((m for run in files for m in run.markers), settings.marker_field)
    task = _task(plan, recipe, counts)
    models = [item for item in plan.history if isinstance(item, Model)]
    task = earlier_sessions.in_their_order(task, models)
    bands = earlier_sessions.all_bands(recipe, models)
    rate_hz = files[0].intake.rate_hz

    progress("Filtering and checking trials")
    cuts = list(cut_trials(files, task, recipe, bands, rate_hz, settings))[: plan.first]
    montage, left_out = _choose_channels(cuts, montage, files[0], recordings)
    cuts, dropped = usable_cuts(cuts, montage.used, montage.names, task, recipe, settings)
    epochs = as_epochs(cuts, montage.used, task, recipe, bands, rate_hz)
    ends_s = np.array([cut.end_s for cut in cuts])
    apart = without_overlap(cuts) if recipe.self_paced else cuts
    suspects = confounds.suspects(apart, montage.used, montage.names)
    suspects_labels = np.array([cut.label for cut in apart])
    del cuts, apart
    others = [item for item in plan.history if isinstance(item, Recording)]
    past = earlier_sessions.epochs_of(others, task, recipe, bands, montage, rate_hz, settings)
    pooled = earlier_sessions.for_rcsp(past, models, montage, bands) if _blends(recipe) else None

    fits = 0

    def fit(part: Epochs) -> Decoder:
        nonlocal fits
        fits += 1
        progress("Fitting the decoder" if part is epochs else f"Cross-validating, fold {fits}")
        return fit_decoder(recipe, part, pooled)

    def model_of(decoder: Decoder, score: Score) -> Model:
        covariances, trials = epochs.class_covariances(), np.bincount(epochs.labels)
        stored = settings.for_model() | ({"supervised": True} if recipe.labels == "correct" else {})
        baseline = _baseline(epochs, covariances.mean(axis=0))
        name = plan.preset.replace("\\", "/").rpartition("/")[2]
        return Model(
            name, task, montage, rate_hz, stored, baseline, covariances, trials, score, decoder
        )

    notes = [f"{t.intake.layout.name}: {note}" for t in files for note in t.intake.notes]
    notes += [f"{r.layout.name}: {note}" for r in recordings for note in r.notes]
    notes += [f"{r.layout.name} is cut short; what is there was used" for r in recordings if r.cut]
    if recipe.self_paced:
        if plan.history:
            raise UserError("A self-paced preset takes no --history. Add those files as FILE.")
        used = [recording.engine_input(settings, montage) for recording in recordings]
        model, note = fit_self_paced(used, epochs, ends_s, fit, model_of, settings)
        warnings = verdict.warnings(model, None, suspects, suspects_labels)
        return Trained(model, left_out, dropped, [*notes, note], warnings)
    decoder, held_out = calibrate(fit, epochs)
    if plan.history and not _blends(recipe):
        progress("Weighing the history")
        voters = earlier_sessions.voters(recipe, past, models, montage)
        decoder, held_out = join(decoder, voters, epochs, held_out)
    if recipe.clean:
        unused = np.flatnonzero(~decoder.members[0].estimator.basis.any(axis=1))
        left_out |= {montage.names[c]: "outlying variance" for c in unused}
        if count := len(epochs) - len(decoder.members[0].trained.labels):
            dropped["outlying variance"] = count
    model = model_of(decoder, verdict.score(held_out, task))
    notes += verdict.pause_notes(held_out, task)
    warnings = verdict.warnings(model, held_out, suspects, suspects_labels)
    return Trained(model, left_out, dropped, notes, warnings)


def _engine_inputs(
    recordings: Sequence[Recording], settings: Settings
) -> tuple[list[EngineInput], Montage]:
    """Every file, in the first one's channel order."""
    first = recordings[0].engine_input(settings)
    amplitude_uv = units.amplitude(first.eeg, first.intake.rate_hz)
    if amplitude_uv is None:
        raise UserError(
            f"Every channel of {first.intake.layout.name} is flat. Check the amplifier."
        )
    names = first.intake.names
    montage = Montage(names, tuple(range(len(names))), amplitude_uv)
    return [first, *(r.engine_input(settings, montage) for r in recordings[1:])], montage


def _task(plan: Plan, recipe: Recipe, counts: dict[str, int]) -> Task:
    task = make_task(plan.classes, plan.window_s, plan.idle, counts)
    if recipe.self_paced and task.idle is None:
        raise UserError("A self-paced preset needs a class that means rest. Name it with --idle.")
    return task


def _choose_channels(
    cuts: list[CutTrial], montage: Montage, first: EngineInput, recordings: Sequence[Recording]
) -> tuple[Montage, dict[str, str]]:
    if not any(cut.epoch.size for cut in cuts):
        notes = "".join(f" Note: {note}." for r in recordings for note in r.notes)
        raise UserError(f"No cue has its whole window inside the EEG. Check --window.{notes}")
    unusable = unusable_channels(cuts)
    named = {montage.recorded[c]: why for c, why in sorted(unusable.items())}
    used = tuple(c for c in montage.used if c not in unusable)
    if not used:
        faults = listing(f"{name} is {why}" for name, why in named.items())
        raise UserError(f"No channel holds usable EEG: {faults}. Check the electrodes.")
    names = first.intake.layout.names
    return replace(montage, used=used), named | {
        names[c]: why for c, why in first.intake.roles.left_out.items()
    }


def _blends(recipe: Recipe) -> bool:
    return any(member.rcsp for member in recipe.members)


def _baseline(epochs: Epochs, covariances: Array) -> Baseline:
    levels = rms(epochs.signals[:, 0]).astype(np.float64)
    usual = np.median(levels, axis=0)
    typical = np.abs(np.log(levels / usual)).max(axis=1).argmin()
    return Baseline(usual, covariances, epochs.signals[typical].copy())
