"""Heavy work, each job in a process of its own: a JSON request in, a JSON result out."""

import json
import os
import sys
import threading
import time
from pathlib import Path
from typing import Any

from bci_stream.config import Settings
from bci_stream.errors import UserError

# This gives a job half the service's share of a busy core. With much less, a job of seconds would
# take minutes.
_NICENESS = 3


def model_of(recording: Path) -> Path:
    """Each of the console's models lies beside the recording that it was trained on."""
    return recording.with_name(f"calibration-{recording.stem.removeprefix('eeg-')}.bci")


def recording_of(model: Path) -> Path:
    """
    >>> recording_of(Path("calibration-002_3.bci")).name
    'eeg-002.xdf'
    """
    number = model.stem.removeprefix("calibration-").partition("_")[0]
    return model.with_name(f"eeg-{number}.xdf")


def train(request: dict[str, Any]) -> dict[str, Any]:
    """Train on `files`, or one `file`. The model is labelled with the settings' participant."""
    from bci_stream.evaluation.report import scalp_maps_image
    from bci_stream.recordings.read import read_all
    from bci_stream.store.models.file import save_model
    from bci_stream.store.participants import load_own_model
    from bci_stream.training import train as training

    settings = Settings(**request["settings"])
    files = [Path(file) for file in request.get("files") or [request["file"]]]
    earlier_files = [Path(file) for file in request.get("history", ())]
    earlier_models = map(Path, request.get("earlier_models", ()))
    models = [load_own_model(path, settings.participant) for path in earlier_models]
    recordings = read_all(earlier_files, settings) if earlier_files else []
    plan = training.Plan(
        [f"{name}={name}" for name in request["classes"]],
        tuple(request["window_s"]),
        request["preset"],
        request["idle"],
        [*recordings, *models],
    )
    trained = training.train(read_all(files, settings), plan, settings)
    save_model(trained.model, path := _unused(model_of(files[-1])))
    return trained.summary() | {"model": str(path), "maps": scalp_maps_image(trained.model)}


def report(request: dict[str, Any]) -> dict[str, Any]:
    from bci_stream.evaluation.report import LiveCounts, write_report
    from bci_stream.evaluation.sessions import evaluate_session
    from bci_stream.therapy.counts import count
    from bci_stream.therapy.journal import read_journal

    file = Path(request["file"])
    result = evaluate_session(file.parent, Settings(), upto=file.name)
    counts = count(read_journal(file.parent))
    live_counts = LiveCounts(counts.commands, counts.figures()["movements"])
    write_report(result, path := _unused(file.with_name("report.html")), live_counts)
    return {"report": str(path)}


def sitting_report(request: dict[str, Any]) -> dict[str, Any]:
    from bci_stream.therapy.reports import pages

    path = pages.sitting_report(Path(request["root"]), request["code"], request["name"])
    return {"report": str(path)}


def progress(request: dict[str, Any]) -> dict[str, Any]:
    from bci_stream.therapy.reports import pages

    made = pages.progress(Path(request["root"]), request["code"])
    return {kind: str(path) for kind, path in made.items()}


def export(request: dict[str, Any]) -> dict[str, Any]:
    from bci_stream.therapy.export import export_bids

    return {"folder": str(export_bids(Path(request["root"]), request["code"]))}


def starter(request: dict[str, Any]) -> dict[str, Any]:
    from bci_stream.therapy.lab_starter import build_starter

    return build_starter(Path(request["root"]), request["classes"])


_JOBS = {
    "train": train,
    "report": report,
    "sitting-report": sitting_report,
    "progress": progress,
    "export": export,
    "starter": starter,
}


def _unused(path: Path) -> Path:
    candidates = (path.with_stem(f"{path.stem}_{n}") if n > 1 else path for n in range(1, 10**6))
    return next(candidate for candidate in candidates if not candidate.exists())


def _end_with_console(console: int) -> None:
    """Nobody would read the result. Every file that a job writes is written whole or not at all."""
    while os.getppid() == console:
        time.sleep(0.5)
    os._exit(1)


def main() -> None:
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    threading.Thread(target=_end_with_console, args=(os.getppid(),), daemon=True).start()
    try:
        result = _JOBS[sys.argv[1]](json.load(sys.stdin))
    except UserError as error:
        result = {"error": str(error)}
    json.dump(result, sys.stdout)


if __name__ == "__main__":
    main()
