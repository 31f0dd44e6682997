"""The train command: a person's model from their recordings, or a starter from a cohort."""

import gc
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bci_stream.cli.offline import AsJson, Jobs, Scheduler
from bci_stream.cli.options import DECODING, FILE, Settings, with_settings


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
    with _without_collecting():
        from bci_stream.api import training
        from bci_stream.cli import show
        from bci_stream.store.models.file import check_replaceable
        from bci_stream.training.epoching.task import split_class

    markers: dict[str, list[str]] = {}
    for name, marker in map(split_class, classes or ()):
        markers.setdefault(name, []).append(marker)
    check_replaceable(out)
    with show.progress() as step:
        model = training.train(
            files or (),
            markers,
            window,
            preset=preset,
            idle=idle,
            history=history or (),
            first=first,
            cohort=cohort,
            jobs=jobs,
            scheduler=scheduler,
            progress=step,
            **settings.model_dump(exclude_unset=True),
        )
    model.save(out)
    summary = model.summary() | {"model": str(out)}
    print(json.dumps(summary)) if as_json else show.training(summary)
    for warning in model.warnings:
        show.warn(warning)


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Imports leave next to no garbage, and searching them for it takes a tenth of a training."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
