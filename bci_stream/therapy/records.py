"""The lists and small changes that a page or a command needs: quick, blocking and JSON-ready.

Functions that read EEG are in `reports`, `export` and `lab_starter`. They are slow, so run them in
a separate process.
"""

from bci_stream.therapy.last_time import last_time
from bci_stream.therapy.models import models, remove_starter, starters
from bci_stream.therapy.participants import create, delete, participant, participants
from bci_stream.therapy.sittings import (
    assign,
    discard,
    restore,
    set_side,
    sittings,
    unassigned,
    write_note,
)

__all__ = [
    "assign",
    "create",
    "delete",
    "discard",
    "last_time",
    "models",
    "participant",
    "participants",
    "remove_starter",
    "restore",
    "set_side",
    "sittings",
    "starters",
    "unassigned",
    "write_note",
]
