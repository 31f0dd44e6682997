"""What a participant's last therapy used, so that the next sitting can be the same."""

from pathlib import Path

from bci_stream.store.participants import SITTINGS, side_in
from bci_stream.store.sessions.journal import Entry, Progress, read_entries
from bci_stream.therapy.folders import Json, dated_sessions
from bci_stream.therapy.models import checkpoints_in, models_in
from bci_stream.therapy.participants import home_of


def last_time(root: Path, code: str, today: Path | None) -> Json | None:
    """The latest therapy before the sitting in the folder `today`, or None if there was none.

    It has that sitting's `date`, the `protocol` with its `runs` and `trials`, the operator's
    `thresholds`, and the adapted `model`, or else the `problem` with that.
    """
    parent = home_of(root.absolute(), code) / SITTINGS
    for date, name in dated_sessions(parent):
        if today and name == today.name:
            continue
        progress, therapy, recording = Progress(), None, None
        for entry in filter(None, read_entries(parent / name)):
            progress.add(entry)
            if entry.event == "trial" and progress.start and _is_therapy(progress.start):
                therapy, recording = progress.start, entry.file or recording
        if therapy:
            return {
                "date": date,
                "protocol": therapy.protocol,
                "runs": therapy.keys.get("runs"),
                "trials": therapy.keys.get("trials"),
                "thresholds": progress.thresholds,
            } | _adapted_model(parent / name, code, recording, side_in(parent.parent))
    return None


def _is_therapy(start: Entry) -> bool:
    return not start.calibrating and not start.keys.get("in_page")


def _adapted_model(folder: Path, code: str, recording: str | None, side: str) -> Json:
    """The model with which the therapy ended. No other of that sitting's will do in its place."""
    path = checkpoints_in(folder).get(recording or "")
    found = next((own for own in models_in(folder, code) if Path(own["path"]) == path), None)
    if error := found["error"] if found else "It is missing.":
        return {"model": None, "problem": f"The model from last time cannot be used. {error}"}
    if found and {found["side"], side} == {"left", "right"}:
        problem = f"The model from last time is for the {found['side']} hand, not the {side}."
        return {"model": None, "problem": problem}
    return {"model": str(path), "problem": None}
