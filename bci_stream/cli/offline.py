"""Commands on files: inspect, evaluate, presets and benchmark."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from bci_stream.cli.options import DECODING, FILE, Settings, with_settings

Files = Annotated[list[Path], Argument(metavar="FILE...", help="Recordings or session folders.")]
AsJson = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Jobs = Annotated[int, Option(min=0, metavar="N", help="Processes; 0 is one for each core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler.")]


@with_settings(*FILE, "network")
def inspect(
    settings: Settings,
    file: Annotated[Path | None, Argument(help="Without it, the live streams.")] = None,
    as_json: AsJson = False,
) -> None:
    """Show what a recording, or each live stream, holds."""
    from bci_stream.cli import show
    from bci_stream.evaluation.inspection import inspect as examine
    from bci_stream.evaluation.inspection import next_command
    from bci_stream.recordings.read import expand, read_recording

    if file is None:
        from bci_stream.lsl.survey import survey

        found = survey(settings)
        reports = [examine(recording, settings) for recording in found.recordings]
        if as_json:
            print(json.dumps({"streams": found.streams, "eeg": reports}))
        else:
            show.live_streams(found.streams, reports, found.reach)
        return
    for path in expand([file]):
        report = examine(read_recording(path, settings), settings)
        flags = [word for word in sys.argv[1:] if word not in ("inspect", "--json", str(file))]
        report["next"] = next_command(str(path), report["markers"], flags)
        print(json.dumps(report)) if as_json else show.inspection(report)


@with_settings(*FILE, *DECODING)
def evaluate(
    settings: Settings,
    files: Files,
    model: Annotated[
        Path | None, Option("--model", metavar="MODEL", help="A session folder needs none.")
    ] = None,
    as_json: AsJson = False,
    report: Annotated[Path | None, Option(metavar="OUT.html", help="Write a report.")] = None,
) -> None:
    """Score a model on later recordings, exactly as it would run live."""
    from bci_stream.api import evaluation
    from bci_stream.cli import show

    if report:
        from bci_stream.evaluation.report import check_report_path

        check_report_path(report)
    result = evaluation.evaluate(model, files, **settings.model_dump(exclude_unset=True))
    if report:
        result.save_report(report)
    print(json.dumps(result.summary())) if as_json else show.evaluation(result.summary())


def presets() -> None:
    """List the decoders that train can build."""
    from bci_stream.preset import load_preset, preset_names

    for name in preset_names():
        print(f"{name:16}{load_preset(name).about}")


@with_settings()
def benchmark(
    settings: Settings,
    cohort: Annotated[str, Argument(help="A TOML manifest, or moabb:DATASET.")],
    preset: Annotated[list[str] | None, Option(metavar="P", help="Repeats.")] = None,
    scheme: Annotated[
        list[str] | None, Option(metavar="S", help="within, sessions, pooled or others; repeats.")
    ] = None,
    jobs: Jobs = 0,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
) -> None:
    """Compare presets over a cohort."""
    from bci_stream.cli import show
    from bci_stream.evaluation.benchmark import run_benchmark
    from bci_stream.evaluation.cohort import load_cohort

    with show.progress() as step:
        result = run_benchmark(
            load_cohort(cohort),
            preset or ["default", "csp"],
            scheme or ["sessions"],
            settings,
            jobs,
            scheduler,
            step,
        )
    print(json.dumps(result)) if as_json else show.benchmark(result)
    if all(row["accuracy"] is None for row in result["rows"]):
        raise typer.Exit(1)
