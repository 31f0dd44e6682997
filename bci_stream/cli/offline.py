"""Commands on files: inspect, train, evaluate, presets and benchmark."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from bci_stream.cli.options import DECODING, FILE, Settings, with_settings
from bci_stream.errors import UserError

Files = Annotated[list[Path], Argument(metavar="FILE...", help="Recordings or session folders.")]
AsJson = Annotated[bool, Option("--json", help="Print the result as JSON.")]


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
def train(
    settings: Settings,
    files: Files,
    out: Annotated[Path, Option(metavar="MODEL", help="The model file to write.")],
    classes: Annotated[
        list[str] | None,
        Option("--class", metavar="NAME=MARKER", help="Repeats. The Graz codes need none."),
    ] = None,
    window: Annotated[
        tuple[float, float], Option(metavar="START STOP", help="Seconds after the cue.")
    ] = (0.5, 3.5),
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
        Option(metavar="FILE", help="An earlier or another person's recording or model; repeats."),
    ] = None,
    first: Annotated[
        int | None, Option(min=1, metavar="N", help="Use only the first N trials.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Fit a model to calibration recordings."""
    from bci_stream.cli import show
    from bci_stream.recordings.read import read_all
    from bci_stream.store.model_file import check_replaceable, is_model, load_model, save_model
    from bci_stream.training.train import Plan
    from bci_stream.training.train import train as fit

    earlier = history or []
    check_replaceable(out)
    with show.progress() as step:
        step("Reading")
        recordings = read_all(files, settings)
        past = [
            item
            for path in earlier
            for item in ([load_model(path)] if is_model(path) else read_all([path], settings))
        ]
        trained = fit(
            recordings, Plan(classes or (), window, preset, idle, past, first), settings, step
        )
    save_model(trained.model, out)
    summary = trained.summary() | {"model": str(out)}
    print(json.dumps(summary)) if as_json else show.training(summary)
    for warning in trained.warnings:
        show.warn(warning)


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
    from bci_stream.cli import show
    from bci_stream.evaluation.sessions import evaluate_files, evaluate_session

    if report and report.exists() and report.suffix.lower() not in (".html", ".htm"):
        raise UserError(f"{report} exists and is not a report. Give --report a new .html file.")
    if model:
        result = evaluate_files(files, model, settings)
    elif len(files) == 1 and files[0].is_dir():
        result = evaluate_session(files[0], settings)
    else:
        raise UserError("No model is given. Add --model MODEL.")
    if report:
        from bci_stream.evaluation.report import write_report

        write_report(result, report)
    print(json.dumps(result.summary())) if as_json else show.evaluation(result.summary())


def presets() -> None:
    """List the decoders that train can build."""
    from bci_stream.recipe import load_preset, preset_names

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
    jobs: Annotated[int, Option(min=0, metavar="N", help="Processes; 0 is one for each core.")] = 0,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler.")] = None,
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
