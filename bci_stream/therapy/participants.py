"""Participants: a code, the affected side, and a private folder of everything that is theirs."""

import json
import os
import shutil
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from bci_stream.config import check_code
from bci_stream.errors import UserError, listing, printable
from bci_stream.store import private
from bci_stream.store.atomic import saving
from bci_stream.store.participants import (
    FILE,
    PARTICIPANTS,
    SIDES,
    SITTINGS,
    check_spelling,
    folder_of,
    side_in,
)
from bci_stream.store.sessions.claim import is_being_recorded
from bci_stream.therapy.emptiness import has_therapy, is_empty
from bci_stream.therapy.folders import DatedSession, Json, dated_sessions, read_json, subfolders

FORMAT = "bci-stream participant"
VERSION = 1

# Cache a row only once its files are this old: on a file system with coarse time stamps, a second
# change soon after the first would leave the same stamp.
_SETTLED_NS = 3 * 10**9
# Each participant's row by their folder, with the stamps of the files that it was read from.
_rows: dict[str, tuple[tuple[int, int], Json]] = {}


def participants(root: Path) -> list[Json]:
    """Everybody, by code. Only those who have changed since the last call are read again."""
    settled_ns = time.time_ns() - _SETTLED_NS
    rows = []
    for entry in subfolders(root.absolute() / PARTICIPANTS):
        stamps = _stamp(f"{entry.path}/{FILE}"), _stamp(f"{entry.path}/{SITTINGS}")
        known = _rows.get(entry.path)
        if known and known[0] == stamps:
            rows.append(dict(known[1]))
        elif _is_code(entry.name):
            parent = Path(entry.path, SITTINGS)
            dated = dated_sessions(parent)
            sittings = [own for own in dated if not is_empty(parent / own.name)]
            rows.append(row := _row(parent.parent, sittings))
            # An empty sitting can fill without a change to these stamps.
            is_over = not any(is_being_recorded(parent / name) for _, name in dated[:1])
            if max(stamps) < settled_ns and is_over and sittings[:1] == dated[:1]:
                _rows[entry.path] = stamps, dict(row)
    return sorted(rows, key=lambda row: row["code"].lower())


def participant(root: Path, code: str) -> Json:
    return {"code": code, "side": side_in(home_of(root, code))}


def home_of(root: Path, code: str) -> Path:
    """The folder of someone who exists, under exactly this code."""
    folder = folder_of(root, code)
    if code not in _codes(root):
        raise UserError(f"There is no participant {code}. Check the code, or add them first.")
    return folder


def create(root: Path, code: str, side: str) -> Json:
    folder = folder_of(root, code)
    check_side(side)
    check_spelling(root, code)
    if code in _codes(root):
        raise UserError(f"There is already a participant {code}. Choose another code.")
    with explained(f"make {folder}"):
        private.make_folders(folder.parent)
        folder.mkdir(private.FOLDER_MODE)
        private.restrict(folder)
    return write_side(root, code, side)


def write_side(root: Path, code: str, side: str) -> Json:
    check_side(side)
    path = home_of(root, code) / FILE
    stored = read_json(path)
    if stored.get("format") == FORMAT and stored.get("version") != VERSION:
        raise UserError(f"{path} is from a later release. Upgrade bci-stream to change it.")
    with saving(path) as file:
        about = {"format": FORMAT, "version": VERSION, "side": side}
        file.write(json.dumps(about, indent=2).encode())
    return participant(root, code)


def delete(root: Path, code: str) -> None:
    """Remove a participant's folder. Symbolic links are never followed."""
    folder = home_of(root, code)
    if folder.is_symlink():
        raise UserError(
            f"{folder} is a link, and deleting follows none. Delete what it points to yourself."
        )
    check_at_rest(Path(entry.path) for entry in subfolders(folder / SITTINGS))
    with explained(f"delete all of {folder}"):
        shutil.rmtree(folder)
    _rows.pop(str(folder.absolute()), None)


def check_at_rest(folders: Iterable[Path]) -> None:
    """Refuse folders that are still being recorded, by this rig or another."""
    for folder in folders:
        if is_being_recorded(folder):
            raise UserError(
                f"{printable(folder.name)} is being recorded. End that sitting, and try again."
            )


@contextmanager
def explained(attempt: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UserError(
            f"Cannot {attempt}: {error.strerror or error}. Check the folder and its owner."
        ) from error


def _row(folder: Path, sittings: list[DatedSession]) -> Json:
    last = sittings[0].date if sittings else None
    return {
        "code": folder.name,
        "side": side_in(folder),
        "sittings": len(sittings),
        "last": last,
        "has_had_therapy": any(has_therapy(folder / SITTINGS / name) for _, name in sittings),
    }


def check_side(side: str) -> None:
    if side not in SIDES:
        raise UserError(f"The affected side is one of {listing(SIDES)}. Choose one of them.")


def _codes(root: Path) -> list[str]:
    return [entry.name for entry in subfolders(root / PARTICIPANTS)]


def _is_code(name: str) -> bool:
    try:
        check_code(name)
    except UserError:
        return False
    return True


def _stamp(path: str) -> int:
    try:
        status = os.stat(path)  # noqa: PTH116 (making a Path takes longer than the call)
    except OSError:
        return 0
    return max(status.st_mtime_ns, status.st_ctime_ns)
