"""The train command: a person's model from their recordings, or a starter from a cohort."""

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from bci_stream.cli.offline import AsJson, Jobs, Scheduler
from bci_stream.cli.options import DECODING, FILE, Settings, with_settings
from bci_stream.errors import UserError

if TYPE_CHECKING:
    from bci_stream.training.train import Plan, Trained
    from bci_stream.training.transfer.parallel import Workers


@with_settings(*FILE, *DECODING, "participant")
def train(
    settings: Settings,
    out: Annotated[Path, Option(metavar="MODEL", help="The model file to write.")],
    files: Annotated[
        list[Path] | None, Argument(metavar="FILE...", help="Recordings or session folders.")
    ] = None,
    classes: Annotated[
        list[str] | None,
        Option("--class", metavar="NAME=MARKER", help="Repeats. The Graz codes need none."),
    ] = None,
    window: Annotated[
        tuple[float, float] | None,
        Option(metavar="START STOP", help="Seconds after the cue; 0.5 to 3.5 unless given."),
    ] = None,
    preset: Annotated[
        str, Option(metavar="P", help="A preset's name or a recipe file.")
    ] = "default",
    idle: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="The class that never commands. Without a --class of its own, it is learnt from "
            "the pauses between cues.",
        ),
    ] = None,
    history: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="A starter, or an earlier recording or model; repeats."),
    ] = None,
    first: Annotated[
        int | None, Option(min=1, metavar="N", help="Use only the first N trials.")
    ] = None,
    cohort: Annotated[
        str | None, Option(metavar="MANIFEST", help="Build a starter from these people.")
    ] = None,
    jobs: Jobs = 0,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
) -> None:
    """Fit a model to calibration recordings, or a starter to a cohort."""
    if cohort and (files or history or first):
        raise UserError(
            "--cohort takes its files from the manifest. Drop FILE, --history, --first."
        )
    if cohort and settings.participant:
        raise UserError("A starter is nobody's own. Drop --participant.")
    if not cohort and not files:
        raise UserError("Missing argument FILE. Give recordings, or --cohort MANIFEST.")
    from bci_stream.cli import show
    from bci_stream.store.models.file import check_replaceable, save_model
    from bci_stream.training.epoching.task import DEFAULT_WINDOW_S
    from bci_stream.training.train import Plan
    from bci_stream.training.transfer.parallel import Workers

    check_replaceable(out)
    plan = Plan(classes or (), window or DEFAULT_WINDOW_S, preset, idle, first=first)
    with show.progress() as step:
        step("Reading")
        if cohort:
            trained = _starter(cohort, plan, window, settings, Workers(jobs, scheduler), step)
        else:
            trained = _personal(files or [], history or [], plan, settings, step)
    save_model(trained.model, out)
    summary = trained.summary() | {"model": str(out)}
    print(json.dumps(summary)) if as_json else show.training(summary)
    for warning in trained.warnings:
        show.warn(warning)


def _personal(
    files: list[Path],
    history: list[Path],
    plan: "Plan",
    settings: Settings,
    step: Callable[[str], None],
) -> "Trained":
    from bci_stream.recordings.read import read_all
    from bci_stream.store.models.file import is_model
    from bci_stream.store.participants import load_own_model
    from bci_stream.training.train import train as fit

    recordings = read_all(files, settings)
    past = [
        item
        for path in history
        for item in (
            [load_own_model(path, settings.participant)]
            if is_model(path)
            else read_all([path], settings)
        )
    ]
    return fit(recordings, replace(plan, history=past), settings, step)


def _starter(
    manifest: str,
    plan: "Plan",
    window: tuple[float, float] | None,
    settings: Settings,
    workers: "Workers",
    step: Callable[[str], None],
) -> "Trained":
    """Train a starter: a model from a cohort, for someone who has no calibration yet.

    Classes and a `window` given on the command line override the manifest's.
    """
    from bci_stream.evaluation.cohort import load_cohort
    from bci_stream.preset import load_preset
    from bci_stream.training.starter import train_starter
    from bci_stream.training.transfer.source_subjects import CohortSettings

    cohort = load_cohort(manifest)
    cohort = replace(cohort, classes=tuple(plan.classes) or cohort.classes)
    recipe = load_preset(plan.preset, settings.decoder)
    cohort_settings = CohortSettings(recipe, window or cohort.window_s, plan.idle, settings)
    return train_starter(cohort.subjects(settings), plan.preset, cohort_settings, workers, step)
