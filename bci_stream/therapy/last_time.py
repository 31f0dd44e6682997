"""What a participant's last therapy used, so that the next sitting can be the same."""

from pathlib import Path

from bci_stream.store.participants import SITTINGS
from bci_stream.store.sessions.journal import Entry, Progress, read_entries
from bci_stream.therapy.folders import Json, dated_sessions
from bci_stream.therapy.models import models_in
from bci_stream.therapy.participants import home_of


def last_time(root: Path, code: str, today: Path | None) -> Json | None:
    """The latest therapy before the sitting in the folder `today`, or None if there was none.

    It has that sitting's `date`, the `protocol` with its `runs` and `trials`, the operator's
    `thresholds`, and the adapted `model`, which is None if it cannot be used.
    """
    parent = home_of(root.absolute(), code) / SITTINGS
    for date, name in dated_sessions(parent):
        if today and name == today.name:
            continue
        progress, therapy = Progress(), None
        for entry in filter(None, read_entries(parent / name)):
            progress.add(entry)
            if entry.event == "trial" and progress.start and _is_therapy(progress.start):
                therapy = progress.start
        if therapy:
            return {
                "date": date,
                "protocol": therapy.protocol,
                "runs": therapy.keys.get("runs"),
                "trials": therapy.keys.get("trials"),
                "thresholds": progress.thresholds,
                "model": _adapted_model(parent / name, code, therapy),
            }
    return None


def _is_therapy(start: Entry) -> bool:
    return not start.calibrating and not start.keys.get("in_page")


def _adapted_model(folder: Path, code: str, therapy: Entry) -> str | None:
    fitting = (
        str(model["path"])
        for model in models_in(folder, code)
        if model["kind"] == "adapted" and set(model["classes"]) == set(therapy.classes)
    )
    return next(fitting, None)
