"""A participant's sittings, and the session folders that are not yet assigned to anyone."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from bci_stream import limits
from bci_stream.errors import UserError, listing, printable
from bci_stream.store import private
from bci_stream.store.atomic import saving
from bci_stream.store.participants import DISCARDED, SITTINGS
from bci_stream.store.sessions.claim import is_being_recorded
from bci_stream.store.sessions.facts import amend, side_of
from bci_stream.store.sessions.layout import INDEX, NOTE
from bci_stream.text import decode
from bci_stream.therapy.derived import REPORT, drop_outdated
from bci_stream.therapy.emptiness import is_empty
from bci_stream.therapy.folders import (
    DatedSession,
    Json,
    dated_sessions,
    files,
    read_json,
)
from bci_stream.therapy.models import describe, models_in
from bci_stream.therapy.numbers import fix_numbers, numbers
from bci_stream.therapy.participants import (
    check_at_rest,
    check_side,
    explained,
    home_of,
    participant,
    write_side,
)


def sittings(root: Path, code: str, discarded: bool = False) -> list[Json]:
    """Newest first. One that is `empty` does not count."""
    home = home_of(root, code)
    parent, numbered = home / (DISCARDED if discarded else SITTINGS), numbers(home)
    return [
        {
            "name": name,
            "number": numbered.get(parent / name),
            "date": date,
            "has_report": bool(files(parent / name, REPORT)),
            "empty": is_empty(parent / name),
            "note": note_in(parent / name),
        }
        for date, name in dated_sessions(parent)
    ]


@contextmanager
def changing(root: Path, code: str) -> Iterator[Path]:
    """For a change to a participant's records. Gives their folder."""
    home = home_of(root, code)
    with explained(f"change the records of {code}"):
        fix_numbers(home)
        try:
            yield home
        finally:
            drop_outdated(home)


def set_side(root: Path, code: str, side: str, corrects: bool = False) -> Json:
    """The side from now on, and in a sitting that is under way. If it `corrects`, in all others."""
    check_side(side)
    before = participant(root, code)["side"]
    with changing(root, code) as home:
        for parent in (home / SITTINGS, home / DISCARDED):
            for folder in (parent / name for _, name in dated_sessions(parent)):
                recorded = side_of(folder)
                wanted = side if corrects or is_being_recorded(folder) else recorded or before
                if wanted != recorded:
                    amend(folder, side=wanted)
        return write_side(root, code, side)


def note_in(folder: Path) -> str:
    """The operator's note on a sitting."""
    with suppress(OSError):
        if (folder / NOTE).is_file():
            with (folder / NOTE).open("rb") as file:
                return decode(file.read(limits.SETTINGS_BYTES)).replace("\r\n", "\n").strip()
    return ""


def write_note(root: Path, code: str, name: str, text: str) -> None:
    """Replace a sitting's note. An empty text removes it."""
    if len(text) > limits.NOTE_CHARACTERS:
        raise UserError(f"A note has at most {limits.NOTE_CHARACTERS} characters. Shorten it.")
    path = find(root, code, name)[0] / NOTE
    with changing(root, code):
        if text.strip():
            with saving(path) as file:
                file.write(text.strip().encode(errors="replace"))
        else:
            path.unlink(missing_ok=True)


def discard(root: Path, code: str, name: str) -> None:
    """Set a sitting aside, with its models."""
    folder, _ = find(root, code, name)
    check_at_rest([folder])
    with changing(root, code) as home:
        _move(folder, home / DISCARDED)


def restore(root: Path, code: str, name: str) -> None:
    if name not in (own.name for own in dated_sessions(home_of(root, code) / DISCARDED)):
        raise UserError(f"{code} has no such discarded sitting. Choose one from the list.")
    with changing(root, code) as home:
        _move(home / DISCARDED / name, home / SITTINGS)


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
    with changing(root, code):
        return {"name": _move(source, parent).name, "date": session.date}


def _move(source: Path, parent: Path) -> Path:
    check_at_rest([source])
    name = source.name
    names = (name if number == 1 else f"{name}_{number:02}" for number in count(1))
    with explained(f"move {source}"):
        private.make_folders(parent)
        target = next(parent / each for each in names if not (parent / each).exists())
        return source.rename(target)


def _owners(folder: Path) -> set[str]:
    named = [describe(path)["participant"] for path in files(folder, "**/*.bci")]
    return {str(code) for code in (*named, read_json(folder / INDEX).get("participant")) if code}
