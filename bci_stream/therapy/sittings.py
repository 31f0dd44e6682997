"""A participant's sittings, and the session folders that are not yet assigned to anyone."""

import time
from collections.abc import Iterable
from itertools import count
from pathlib import Path

from bci_stream.errors import UserError, listing, printable
from bci_stream.store import private
from bci_stream.store.participants import SITTINGS
from bci_stream.store.sessions.layout import INDEX, MESSAGES
from bci_stream.therapy.folders import DatedSession, Json, dated_sessions, files, read_json
from bci_stream.therapy.models import describe, models_in
from bci_stream.therapy.participants import explained, home_of

REPORT = "sitting.html"
# A running service writes its status to the folder four times a second.
_AT_REST_S = 3.0


def sittings(root: Path, code: str) -> list[Json]:
    """Newest first."""
    parent = home_of(root, code) / SITTINGS
    return [
        {"name": name, "date": date, "has_report": bool(files(parent / name, REPORT))}
        for date, name in dated_sessions(parent)
    ]


def unassigned(root: Path) -> list[Json]:
    """Newest first."""
    return [
        {"name": name, "date": date, "models": len(models_in(root / name, None))}
        for date, name in dated_sessions(root)
    ]


def find(root: Path, code: str | None, name: str) -> tuple[Path, DatedSession]:
    """Find a session folder. `name` must match a listed one, so it cannot lead to another path."""
    parent = root if code is None else home_of(root, code) / SITTINGS
    for session in dated_sessions(parent):
        if session.name == name:
            return parent / name, session
    whose = "unassigned session folder" if code is None else f"sitting of {code}"
    raise UserError(
        f"There is no {whose} named {listing([printable(str(name))])}. Choose one from the list."
    )


def assign(root: Path, name: str, code: str) -> Json:
    """Move an unassigned session folder to a participant, renaming it if its name is taken."""
    parent = home_of(root, code) / SITTINGS
    source, session = find(root, None, name)
    if others := sorted(_owners(source) - {code}):
        raise UserError(
            f"{printable(name)} holds participant {printable(listing(others))}'s models or "
            f"recording, so it cannot be {code}'s. Assign it to them."
        )
    names = (name if number == 1 else f"{name}_{number:02}" for number in count(1))
    with explained(f"move {source}"):
        private.make_folders(parent)
        target = next(parent / each for each in names if not (parent / each).exists())
        source.rename(target)
    return {"name": target.name, "date": session.date}


def check_at_rest(folders: Iterable[Path]) -> None:
    """Refuse folders that are still being recorded, for a caller that cannot ask the service."""
    for folder in folders:
        for path in files(folder, MESSAGES):
            if abs(time.time() - path.stat().st_mtime) < _AT_REST_S:
                raise UserError(
                    f"{printable(folder.name)} is being recorded. End that sitting, and try again."
                )


def _owners(folder: Path) -> set[str]:
    named = [describe(path)["participant"] for path in files(folder, "**/*.bci")]
    return {str(code) for code in (*named, read_json(folder / INDEX).get("participant")) if code}
