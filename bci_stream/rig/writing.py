"""Write a rig's file from the set-up page's answers. What the page does not ask about is kept."""

import re
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any

import tomlkit
from pydantic import Field
from tomlkit.exceptions import TOMLKitError

from bci_stream import limits
from bci_stream.bridge.boards import board_layout, board_name
from bci_stream.config import Frozen
from bci_stream.errors import UserError, listing
from bci_stream.rig import choices
from bci_stream.rig.file import Amplifier, Rig, read_rig
from bci_stream.sources.layout import UNUSED, electrode
from bci_stream.store.atomic import saving
from bci_stream.text import read_text
from bci_stream.typed_toml import with_paths_as_typed

KEEP = "keep"
_HEADING = "# Written by the console's Set-up page. It may be edited: see docs/rig.md.\n"


class Answers(Frozen):
    """The amplifier is a `stream` or a `board`. An empty label leaves its channel unused.

    `profile` is a shipped profile's name, nothing for no device, or `keep` for those in the file.
    """

    stream: str = Field(default="", max_length=200)
    board: str = ""
    serial_port: str = ""
    file: str = ""
    master_board: str = ""
    labels: tuple[str, ...] = Field(default=(), max_length=limits.CHANNELS)
    profile: str = ""
    port: str = ""


def write_rig(path: Path, answers: Answers, own_labels: Sequence[str]) -> None:
    """`own_labels` are those of the chosen stream. The file is replaced whole or not at all."""
    before = read_rig(path) if path.exists() else Rig()
    typed = with_paths_as_typed(read_text(path)) if path.exists() else _HEADING
    try:
        document: Any = tomlkit.parse(typed)
    except TOMLKitError as error:
        raise UserError(f"{path} cannot be changed from here: {error}. Edit it.") from error
    if bool(answers.board) == bool(answers.stream):
        raise UserError("Choose an amplifier.")
    amplifier = _amplifier(answers, before.amplifier, path.parent) if answers.board else None
    if amplifier:
        own_labels = board_layout(answers.board, answers.master_board or None).labels
    names = _electrodes(answers.labels, own_labels)
    profile = _profile_text(answers)
    if amplifier and profile and answers.port == answers.serial_port:
        raise UserError("The amplifier and the device cannot share a port. Choose another.")

    if answers.profile != KEEP:
        document["devices"] = [_save_profile(path, answers.profile, profile)] if profile else []
    settings = document.setdefault("settings", tomlkit.table())
    _update(settings, {"stream": answers.stream, "names": [] if amplifier else names})
    if amplifier is None:
        document.pop("amplifier", None)
    else:
        _update(document.setdefault("amplifier", tomlkit.table()), amplifier | {"names": names})
    with saving(path) as file:
        file.write(tomlkit.dumps(document).encode())


def _update(table: Any, changes: dict[str, Any]) -> None:
    """An empty value takes its key out."""
    for key, value in changes.items():
        if value:
            table[key] = value
        else:
            table.pop(key, None)


def _amplifier(answers: Answers, before: Amplifier | None, folder: Path) -> dict[str, Any]:
    board = board_name(answers.board)
    # The file's own port counts as offered, since the board may be unplugged just now.
    offered = {"", *choices.serial_ports(), before.serial_port if before else ""}
    if answers.serial_port not in offered:
        raise UserError("That port is not on this computer any more. Choose one from the list.")
    keys = {"board": board, "serial_port": answers.serial_port, "file": "", "master_board": ""}
    if board == "playback_file":
        if "\0" in answers.file or not (folder / answers.file).is_file():
            raise UserError("Give the file to play back, which BrainFlow wrote.")
        keys |= {"file": answers.file, "master_board": board_name(answers.master_board)}
    is_another = before is not None and board_name(before.board) != board
    return (dict.fromkeys(Amplifier.model_fields, "") if is_another else {}) | keys


def _electrodes(labels: Sequence[str], own: Sequence[str]) -> list[str]:
    """The setting `names`, which is empty if it would change nothing."""
    if not labels:
        return []
    labels = [label.strip() for label in labels]
    if len(labels) != len(own):
        raise UserError(f"The amplifier has {len(own)} channels. Choose it again.")
    used = [label for label in labels if label]
    new = [label for label, before in zip(labels, own, strict=True) if label not in ("", before)]
    if odd := [label for label in new if not re.fullmatch(r"[A-Za-z][\w ]{0,15}", label)]:
        raise UserError(f"{listing(odd)} is no electrode's name. Give one such as C3.")
    keys = [electrode(label) for label in used]
    if twice := [label for label in new if keys.count(electrode(label)) > 1]:
        raise UserError(f"{twice[0]} is on two channels. Give each electrode once.")
    if not used:
        raise UserError("No channel is used. Give the electrode on each that is.")
    names = [label or f"{UNUSED} {number}" for number, label in enumerate(labels, 1)]
    if any("=" in name for name in names):
        raise UserError("One of the amplifier's labels has = in it. Give that channel another.")
    return [] if names == list(own) else names


def _profile_text(answers: Answers) -> str | None:
    if answers.profile in ("", KEEP):
        return None
    if (shipped := choices.shipped_profiles().get(answers.profile)) is None:
        raise UserError("That is not one of the listed devices. Choose one from the list.")
    if answers.port not in choices.device_ports():
        raise UserError("Choose the device's port from the list. Plug it in if it is not there.")
    document = tomlkit.parse(shipped.read_text("utf-8"))
    document["port"] = answers.port
    return tomlkit.dumps(document)


def _save_profile(rig: Path, name: str, text: str) -> str:
    """Save it beside the rig. A file that differs in more than its port is never written over."""

    def without_port(own: str) -> str:
        return re.sub(r"(?m)^port = .*$", "", own)

    paths = (rig.with_name(f"{name}-{n}.toml" if n > 1 else f"{name}.toml") for n in count(1))
    path = next(
        path
        for path in paths
        if path != rig
        and (not path.exists() or without_port(read_text(path)) == without_port(text))
    )
    with saving(path) as file:
        file.write(text.encode())
    return path.name
