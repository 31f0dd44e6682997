"""`train`: a person's model from their recordings, or a starter from a cohort."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from pydantic import Field

from bci_stream.api.inputs import (
    Eeg,
    FilePath,
    as_list,
    as_path,
    is_path,
    names_keywords,
    read_sources,
    settings_from,
)
from bci_stream.api.model import TrainedModel, unwrap
from bci_stream.config import Frozen, Settings, validated
from bci_stream.engine.model import Model
from bci_stream.errors import UserError
from bci_stream.recordings.recording import Recording
from bci_stream.store.models.file import is_model
from bci_stream.store.participants import check_owner, load_own_model
from bci_stream.training import train as training
from bci_stream.training.epoching.task import DEFAULT_WINDOW_S, split_class
from bci_stream.training.trained import Trained
from bci_stream.training.transfer.parallel import Workers

Markers = str | int | Sequence[str | int]
Progress = Callable[[str], None]


class _Arguments(Frozen):
    window: tuple[float, float] | None
    preset: str
    idle: str | None
    first: int | None = Field(ge=1)
    jobs: int = Field(ge=0)


@names_keywords
def train(
    recordings: "Eeg | Iterable[Eeg]" = (),
    classes: Mapping[str, Markers] | Sequence[str] | None = None,
    window: tuple[float, float] | None = None,
    *,
    preset: FilePath = "default",
    idle: str | None = None,
    history: "Iterable[Eeg | TrainedModel]" = (),
    first: int | None = None,
    cohort: FilePath | None = None,
    jobs: int = 0,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> TrainedModel:
    """Fit a model to calibration recordings, as `bci-stream train` does.

    Parameters
    ----------
    recordings
        Paths, MNE Raw or MNE Epochs, in the order in which they were recorded. Give them
        unfiltered: the model filters causally, as it must live.
    classes
        Each class's name, with the marker or markers that cue it: an annotation's text, a trigger
        code or an event's name. A list of names will do if the markers are the same. The Graz
        codes 769 to 772 need none.
    window
        The start and the end of each trial, in seconds after its cue. The default is 0.5 to 3.5.
    preset
        A preset's name, or the path of a recipe file.
    idle
        The class that never commands. If it is not among `classes`, it is learnt from the pauses
        between cues.
    history
        Earlier recordings, earlier models or a starter, which help a short calibration.
    first
        Use only this many trials, from the start.
    cohort
        In place of `recordings`: a manifest of other people, from whom a starter is built.
    jobs
        For a cohort: the number of processes. 0 is one for each core.
    scheduler
        For a cohort: the address of a Dask scheduler.
    progress
        Called with a few words as each step begins.
    **settings
        Any setting, such as `channels=["C3", "Cz", "C4"]` or `decoder={"looks": 0}`. `config`
        names a TOML file of them.

    Returns
    -------
    TrainedModel
        Read its `warnings` before you use it.

    Raises
    ------
    UserError
        For bad input. The message names the cause and the remedy.

    Examples
    --------
    >>> import bci_stream
    >>> raw = bci_stream.simulate(30)
    >>> model = bci_stream.train(raw, {"left": "left", "right": "right"}, preset="csp")
    >>> model.accuracy > model.chance
    True
    """
    preset = os.fspath(preset) if is_path(preset) else preset
    values = {"window": window, "preset": preset, "idle": idle, "first": first, "jobs": jobs}
    given, own = validated(_Arguments, values, "the arguments"), settings_from(settings)
    sources, earlier = as_list(recordings), as_list(() if history is None else history)
    if cohort and (sources or earlier or first):
        raise UserError(
            "--cohort takes its files from the manifest. Drop FILE, --history, --first."
        )
    if cohort and own.participant:
        raise UserError("A starter is nobody's own. Drop --participant.")
    if not cohort and not sources:
        raise UserError("Missing argument FILE. Give recordings, or --cohort MANIFEST.")
    window_s = given.window or DEFAULT_WINDOW_S
    plan = training.Plan(_class_texts(classes), window_s, given.preset, given.idle, (), given.first)
    step = progress or (lambda text: None)
    step("Reading")
    if cohort:
        workers = Workers(given.jobs, scheduler)
        return TrainedModel(_starter(str(cohort), plan, given.window, own, workers, step))
    markers = [split_class(text)[1] for text in plan.classes]
    today = read_sources(sources, own, markers)
    past = [item for source in earlier for item in _read_history(source, own, markers)]
    return TrainedModel(training.train(today, replace(plan, history=past), own, step))


def _class_texts(classes: Any) -> list[str]:
    """Each class as `NAME=MARKER`, once for each of its markers."""
    if classes is None:
        return []
    if isinstance(classes, str) or not isinstance(classes, Iterable):
        raise UserError('Give classes as {"left": "T1", "right": "T2"}, or as a list of names.')
    markers = classes if isinstance(classes, Mapping) else {name: name for name in classes}
    texts = []
    for name, own in markers.items():
        if "=" in str(name):
            raise UserError(f"The class {name!r} has = in its name. Give classes as a dict.")
        several = isinstance(own, Iterable) and not isinstance(own, str)
        texts += [f"{name}={marker}" for marker in (list(own) or [""] if several else [own])]
    return texts


def _read_history(
    source: Any, settings: Settings, markers: list[str]
) -> Sequence[Recording | Model]:
    if isinstance(source, TrainedModel):
        check_owner(unwrap(source).participant, settings.participant)
        return [unwrap(source)]
    if is_path(source) and is_model(as_path(source)):
        return [load_own_model(as_path(source), settings.participant)]
    return read_sources([source], settings, markers)


def _starter(
    manifest: str,
    plan: training.Plan,
    window: tuple[float, float] | None,
    settings: Settings,
    workers: Workers,
    step: Progress,
) -> Trained:
    """The plan's classes and a given `window` override the manifest's."""
    from bci_stream.evaluation.cohort import load_cohort
    from bci_stream.preset import load_preset
    from bci_stream.training.starter import train_starter
    from bci_stream.training.transfer.source_subjects import CohortSettings

    cohort = load_cohort(manifest)
    cohort = replace(cohort, classes=tuple(plan.classes) or cohort.classes)
    recipe = load_preset(plan.preset, settings.decoder)
    cohort_settings = CohortSettings(recipe, window or cohort.window_s, plan.idle, settings)
    return train_starter(cohort.subjects(settings), plan.preset, cohort_settings, workers, step)
