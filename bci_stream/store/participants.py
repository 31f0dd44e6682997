"""Where each participant's files are, under the sessions folder, and who owns a model."""

import json
from contextlib import suppress
from pathlib import Path
from typing import get_args

from bci_stream.config import Settings, Side, check_code
from bci_stream.engine.model import Model
from bci_stream.errors import UserError
from bci_stream.store.models.file import load_model

PARTICIPANTS = "participants"
SITTINGS = "sittings"
DISCARDED = "discarded"
STARTERS = "starters"
FILE = "participant.json"
SIDES: tuple[str, ...] = get_args(Side)


def folder_of(root: Path, code: str) -> Path:
    return root / PARTICIPANTS / check_code(code)


def sittings_of(root: Path, code: str | None) -> Path:
    """The folder that holds a participant's session folders. Without a code, it is `root`."""
    return folder_of(root, code) / SITTINGS if code else root


def side_in(folder: Path) -> str:
    """The affected side of the participant whose folder this is."""
    with suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
        if (folder / FILE).is_file():  # opening a pipe would wait for its writer
            side = json.loads((folder / FILE).read_bytes())["side"]
            return str(side) if side in SIDES else "none"
    return "none"


def affected_side(settings: Settings, code: str | None) -> str | None:
    """A participant's affected side. `settings.side` applies only to `settings.participant`."""
    if settings.side and code == settings.participant:
        return settings.side
    return side_in(folder_of(settings.sessions, code)) if code else None


def check_spelling(root: Path, code: str) -> None:
    """Windows and macOS would give two codes that differ only in case the same folder."""
    for folder in (root / PARTICIPANTS).glob("*"):
        if folder.name != code and folder.name.lower() == code.lower():
            raise UserError(
                f"There is already a participant {folder.name}. Use that code as it is "
                "written, or choose another."
            )


def owner_of(model: Model, path: Path) -> str | None:
    """The participant's code stored in the model, or else that of the sitting that holds it."""
    if model.participant:
        return model.participant
    match path.resolve().parts[-5:-2]:
        case (top, code, middle) if (top, middle) == (PARTICIPANTS, SITTINGS):
            return None if model.is_starter else code
    return None


def check_owner(owner: str | None, code: str | None) -> None:
    if code and owner and owner != code:
        raise UserError(
            f"This model is participant {owner}'s, and the sitting is {code}'s. "
            "Use one of their own, or a starter."
        )


def load_own_model(path: Path, code: str | None) -> Model:
    """Load a model, and raise UserError if it belongs to another participant."""
    check_owner(owner_of(model := load_model(path), path), code)
    return model
