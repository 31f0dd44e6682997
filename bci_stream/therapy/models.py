"""List models from the index of each file, without loading any."""

import json
import re
import uuid
import zipfile
from math import inf
from pathlib import Path

from bci_stream.engine.track_record import Score
from bci_stream.errors import UserError
from bci_stream.store import private
from bci_stream.store.models import version_1
from bci_stream.store.models.file import read_entries
from bci_stream.store.models.schema import FORMAT, VERSION
from bci_stream.store.participants import PARTICIPANTS, STARTERS, sittings_of
from bci_stream.store.sessions.facts import recorded_side
from bci_stream.store.sessions.layout import CHECKPOINT
from bci_stream.store.sessions.order import last_message_s, read_index
from bci_stream.therapy.folders import (
    Json,
    dated_sessions,
    files,
    local_time,
    read_json,
    subfolders,
)
from bci_stream.therapy.participants import explained, home_of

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
    "side": None,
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
    """A sitting's models, from the last to be trained or loaded to the first."""
    rows, ended_s = [], last_message_s(folder) or inf
    cued_side = recorded_side(folder)
    for pattern, kind in _KINDS.items():
        for path in files(folder, pattern):
            about = describe(path)
            if code and about["participant"] not in (None, code):
                about = _FAILED | {"error": "It is another participant's."}
            if not about["needs_levels"]:  # otherwise it is an unadapted copy of a starter
                is_of_one_hand = not {"left", "right"} & set(about["classes"])
                about = about | {"side": (about["side"] or cued_side) if is_of_one_hand else None}
                rows.append(_dated(path, ended_s) | {"kind": kind, "sitting": folder.name} | about)
    first_parts = {path: _number(name) for name, path in reversed(checkpoints_in(folder).items())}

    def order(row: Json) -> tuple[float, bool, int]:
        """By the recording that it was trained on, or first used on."""
        path = Path(row["path"])
        if row["kind"] == "calibration":
            return _number(path.name), True, 0
        return (
            first_parts.get(path, inf if path.name == CHECKPOINT else 0),
            False,
            _number(path.name),
        )

    return sorted(rows, key=order, reverse=True)


def checkpoints_in(folder: Path) -> dict[str, Path]:
    """For each recording on which a model ran, where that model was saved as it adapted."""
    try:
        parts = read_index(folder)["parts"]
        used = {str(part["file"]): _number(part["model"]) for part in parts if part["model"]}
    except (KeyError, TypeError):
        return {}

    def checkpoint(model: int) -> Path:
        set_aside = folder / f"checkpoint-{model:03}.bci"
        is_current = model == max(used.values()) and not set_aside.exists()
        return folder / CHECKPOINT if is_current else set_aside

    return {recording: checkpoint(model) for recording, model in used.items()}


def _number(name: str) -> int:
    """
    >>> _number("calibration-002.bci"), _number("checkpoint.bci")
    (2, 0)
    """
    return int(found[0]) if (found := re.search(r"\d{1,9}", name)) else 0


def starters(root: Path) -> list[Json]:
    """The starters, newest first. A personal model in their folder is listed with an error."""
    rows, codes = [], sorted(entry.name for entry in subfolders(root / PARTICIPANTS))
    for path in files(root.absolute() / STARTERS, "*.bci"):
        about = describe(path)
        if not about["error"] and not about["needs_levels"]:
            about = _FAILED | {"error": "It is one person's model, not a starter."}
        left_out = read_json(path.with_suffix(".json")).get("left_out")
        left_out = [code for code in codes if isinstance(left_out, list) and code in left_out]
        rows.append(
            _dated(path) | {"kind": "starter", "sitting": None, "left_out": left_out} | about
        )
    return sorted(rows, key=lambda row: row["date"], reverse=True)


def remove_starter(root: Path, path: str) -> None:
    """Move it to `starters/removed/`, from where it is no longer offered."""
    if path not in (row["path"] for row in starters(root)):
        raise UserError("That starter is not there any more. Choose one from the list.")
    removed = Path(path).with_name("removed") / uuid.uuid4().hex[:8]
    with explained("remove the starter"):
        private.make_folders(removed)
        for own in filter(Path.exists, (Path(path), Path(path).with_suffix(".json"))):
            own.rename(removed / own.name)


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
        "side": side["side"] if (side := parts.get("affected_side")) else None,
        "error": None,
    }


def _dated(path: Path, ended_s: float = inf) -> Json:
    """The date is only for showing. A copy makes a file newer than the end of its sitting."""
    try:
        written_s = path.stat().st_mtime
    except OSError:  # a checkpoint is set aside when the next model is loaded
        written_s = 0.0
    return {"path": str(path), "date": local_time(min(written_s, ended_s))}
