"""Number a participant's sittings, so that each keeps its number in every page and export."""

from pathlib import Path

from bci_stream.store.participants import DISCARDED, SITTINGS
from bci_stream.store.sessions.facts import amend, amendment
from bci_stream.store.sessions.order import order_of
from bci_stream.therapy.emptiness import is_empty
from bci_stream.therapy.folders import dated_sessions


def numbers(home: Path) -> dict[Path, int]:
    """By folder, discarded ones too. A number that was fixed stays, and the others follow in order.

    An empty sitting has none.
    """
    folders = [
        parent / name
        for parent in (home / SITTINGS, home / DISCARDED)
        for _, name in reversed(dated_sessions(parent))
    ]
    if (home / DISCARDED).is_dir():
        folders.sort(key=lambda folder: order_of(folder) or 0.0)
    found: dict[Path, int] = {}
    for folder in folders:
        fixed = amendment(folder, "number")
        if isinstance(fixed, int) and fixed not in found.values():  # a copy gets a new one
            found[folder] = fixed
    for folder in folders:
        if folder not in found and not is_empty(folder):
            found[folder] = max(found.values(), default=0) + 1
    return found


def fix_numbers(home: Path) -> None:
    """Call it before a change that would move the others up or down."""
    for folder, number in numbers(home).items():
        if amendment(folder, "number") != number:
            amend(folder, number=number)
