"""List models from the index of each file, without loading any."""

import json
import zipfile
from pathlib import Path

from bci_stream.engine.model import Score
from bci_stream.store.models import version_1
from bci_stream.store.models.file import read_entries
from bci_stream.store.models.schema import FORMAT, VERSION
from bci_stream.store.participants import STARTERS, sittings_of
from bci_stream.therapy.folders import Json, dated_sessions, files, local_time
from bci_stream.therapy.participants import home_of

_KINDS = {"calibration*.bci": "calibration", "checkpoint*.bci": "adapted"}
_MOST_INDEX_BYTES = 16 * 2**20
_FAILED: Json = {
    "classes": [],
    "self_paced": False,
    "accuracy": None,
    "chance": None,
    "usable": False,
    "people": None,
    "needs_levels": False,
    "participant": None,
}


def models(root: Path, code: str | None) -> list[Json]:
    """A participant's models, or those of the unassigned session folders, newest first.

    One that cannot be loaded is not `usable`, and has an `error`.
    """
    if code is not None:
        home_of(root, code)
    parent = sittings_of(root.absolute(), code)
    return [row for _, name in dated_sessions(parent) for row in models_in(parent / name, code)]


def models_in(folder: Path, code: str | None) -> list[Json]:
    rows = []
    for pattern, kind in _KINDS.items():
        for path in files(folder, pattern):
            about = describe(path)
            if code and about["participant"] not in (None, code):
                about = _FAILED | {"error": "It is another participant's."}
            if not about["needs_levels"]:  # otherwise it is an unadapted copy of a starter
                rows.append(_dated(path) | {"kind": kind, "sitting": folder.name} | about)
    return sorted(rows, key=lambda row: (row["date"], row["kind"] == "adapted"), reverse=True)


def starters(root: Path) -> list[Json]:
    """The starters, newest first. A personal model in their folder is listed with an error."""
    rows = []
    for path in files(root.absolute() / STARTERS, "*.bci"):
        about = describe(path)
        if not about["error"] and not about["needs_levels"]:
            about = _FAILED | {"error": "It is one person's model, not a starter."}
        rows.append(_dated(path) | {"kind": "starter", "sitting": None} | about)
    return sorted(rows, key=lambda row: row["date"], reverse=True)


def describe(path: Path) -> Json:
    try:
        tree = index_of(path)
        if tree["version"] > VERSION:
            return _FAILED | {"error": "It is from a later release. Upgrade bci-stream."}
        return _described(tree)
    except Exception:  # damage can surface as nearly anything in zipfile or json
        return _FAILED | {"error": "It is damaged, or is not a model."}


def index_of(path: Path) -> Json:
    """The JSON of a model file, with format 1 migrated."""
    try:
        with zipfile.ZipFile(path) as archive, archive.open("model.json") as file:
            tree: Json = json.loads(file.read(_MOST_INDEX_BYTES))
    except zipfile.BadZipFile:  # a checkpoint's last update may be unfinished
        tree = json.loads(bytes(read_entries(path)["model.json"]))
    if tree["format"] != FORMAT:
        raise ValueError("another format")
    return version_1.migrate(tree) if tree["version"] == 1 else tree


def _described(tree: Json) -> Json:
    stored, parts = tree["calibration"]["score"], tree["parts"]
    score = Score(int(stored["trials"]), float(stored["accuracy"]), float(stored["chance"]))
    if not (0 <= score.accuracy <= 1 and 0 <= score.chance <= 1):
        raise ValueError("not a score")
    starter, owner = parts.get("starter"), parts.get("participant")
    return {
        "classes": [str(each["name"]) for each in tree["task"]["classes"]],
        "self_paced": bool(parts.get("self_paced")),
        "accuracy": score.accuracy,
        "chance": score.chance,
        "usable": score.usable,
        "people": int(starter["people"]) if starter else None,
        "needs_levels": bool(starter and starter["needs_levels"]),
        "participant": str(owner["code"]) if owner else None,
        "error": None,
    }


def _dated(path: Path) -> Json:
    try:
        written_s = path.stat().st_mtime
    except OSError:  # a checkpoint is set aside when the next model is loaded
        written_s = 0.0
    return {"path": str(path), "date": local_time(written_s)}
