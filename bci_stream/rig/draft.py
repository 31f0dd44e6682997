"""A draft of a whole rig, from Set-up's answers: what would change, checked before it does.

What the page does not ask about is kept, or its removal is put as a question.
"""

import hashlib
import re
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

import tomlkit
from pydantic import Field
from tomlkit.exceptions import TOMLKitError

from bci_stream import limits
from bci_stream.bridge.boards import board_layout, board_name
from bci_stream.config import OF_THE_AMPLIFIER, Frozen
from bci_stream.devices.profile import read_profile
from bci_stream.errors import UserError, listing
from bci_stream.rig import choices
from bci_stream.rig.file import Amplifier, Rig, read_rig
from bci_stream.sources.electrodes import flat_positions
from bci_stream.sources.layout import UNUSED, electrode
from bci_stream.store.atomic import save_all
from bci_stream.text import lower_keys, read_text
from bci_stream.typed_toml import read_toml, with_paths_as_typed

KEEP = "keep"
_HEADING = "# Written by the console's Set-up page. It may be edited: see docs/rig.md.\n"
_ASKED_OF_A_BOARD = {"board", "serial_port", "file", "master_board", "names"}
_OTHER_SENSOR = re.compile(r"(?i)emg|eog|ecg|ekg")


class Answers(Frozen):
    """The amplifier is a `stream` or a `board`. An empty label leaves its channel unused.

    `profile` is a shipped profile's name, nothing for no device, or `keep` for those in the file.
    With `keep`, `ports` moves any of them, by its file's name, and `port` the first.
    """

    stream: str = Field(default="", max_length=200)
    board: str = ""
    serial_port: str = ""
    file: str = ""
    master_board: str = ""
    labels: tuple[str, ...] = Field(default=(), max_length=limits.CHANNELS)
    profile: str = ""
    port: str = ""
    ports: dict[str, str] = Field(default_factory=dict)


def version_of(path: Path) -> str:
    """It changes whenever the rig's file or one of its profiles does."""
    paths = [path]
    with suppress(UserError):
        paths += [path.parent / name for name in read_rig(path).devices]
    digest = hashlib.sha256()
    for own in paths:
        with suppress(OSError):
            digest.update(own.read_bytes())
    return digest.hexdigest()[:16]


def as_it_stands(path: Path) -> tuple[Rig, str | None]:
    """The rig, or an empty one and what is wrong with its file."""
    try:
        return read_rig(path) if path.exists() else Rig(), None
    except UserError as error:
        return Rig(), str(error)


def own_stream(rig: Rig) -> str | None:
    """The name under which the rig's own board appears as a stream."""
    return (rig.amplifier.name or board_name(rig.amplifier.board)) if rig.amplifier else None


class Draft:
    """`changes` says what saving would do, and `questions` what it needs a yes for."""

    def __init__(self, path: Path, answers: Answers, stream_labels: Sequence[str] | None) -> None:
        """Raises UserError unless `start` would take the result.

        `stream_labels` are those of the chosen stream, or None if it is not running.
        """
        self.changes: list[str] = []
        self.questions: list[str] = []
        self._path, self._answers = path, answers
        self._files: dict[Path, bytes] = {}
        self._before, problem = as_it_stands(path)
        if problem:
            self.questions.append(
                "The saved set-up cannot be read. It will be set aside, and replaced."
            )
            self._files[_unused(path, "-damaged")] = path.read_bytes()
        is_kept = path.exists() and not problem
        self._document = _editable(path) if is_kept else tomlkit.parse(_HEADING)
        if bool(answers.board) == bool(answers.stream):
            raise UserError("Choose an amplifier.")
        if answers.stream != own_stream(self._before):
            self._choose_amplifier(stream_labels)
        self._choose_devices()
        self._files[path] = tomlkit.dumps(self._document).encode()  # last, as it names the others
        self._check()

    def save(self) -> None:
        save_all(self._files)

    def _choose_amplifier(self, stream_labels: Sequence[str] | None) -> None:
        answers, before = self._answers, self._before.amplifier
        settings, was = self._table("settings"), lower_keys(self._before.settings)
        board = self._board_keys() if answers.board else {}
        if before:
            kinds = (before.board, before.master_board)
            is_same = [own and board_name(own) for own in kinds] == [
                board.get("board"),
                board.get("master_board") or None,
            ]
        else:  # with no amplifier named, the settings are for whichever is there
            is_same = was.get("stream") in (None, answers.stream)
        if not is_same:
            self._drop_what_was_the_old_ones()
        if not is_same or not (before or was.get("stream")):
            self.changes.append(
                f"The amplifier becomes {answers.stream or choices.board_title(board['board'])}."
            )
        elif before and (before.serial_port or "") != answers.serial_port:
            self.changes.append("The amplifier gets another port.")
        if stream_labels is None and answers.stream and (answers.labels or not is_same):
            raise UserError("That stream has gone. Start it again, and choose it from the list.")

        had = list((before.names if before else ()) or _names(was.get("names")))
        names = had if is_same else []
        if answers.labels:
            own = (
                board_layout(answers.board, answers.master_board or None).labels
                if board
                else stream_labels
            )
            names = _electrodes(answers.labels, own or ())
            self._question_unknown(
                [new for new, old in zip(answers.labels, own or (), strict=True) if new != old], had
            )
        if names != had:
            used = listing((name for name in names if not name.startswith(UNUSED)), 16)
            self.changes.append(
                f"The electrodes become {used}."
                if names
                else "The electrodes take the amplifier's own names."
            )
        _update(settings, {"stream": answers.stream, "names": [] if board else names})
        if board:
            _update(self._table("amplifier"), board | {"names": names})
        else:
            _update(self._document, {"amplifier": None})

    def _board_keys(self) -> dict[str, Any]:
        answers, before = self._answers, self._before.amplifier
        board = board_name(answers.board)
        # The file's own port counts as offered, since the board may be unplugged just now.
        offered = {"", *choices.serial_ports(), before.serial_port if before else ""}
        if answers.serial_port not in offered:
            raise UserError("That port is not on this computer any more. Choose one from the list.")
        if board in choices.SERIAL_BOARDS and not answers.serial_port:
            raise UserError("This board needs the port of its dongle. Plug that in, and choose it.")
        keys = {"board": board, "serial_port": answers.serial_port, "file": "", "master_board": ""}
        if board == "playback_file":
            if "\0" in answers.file or not (self._path.parent / answers.file).is_file():
                raise UserError("Give the file to play back, which BrainFlow wrote.")
            keys |= {"file": answers.file, "master_board": board_name(answers.master_board)}
        return keys

    def _drop_what_was_the_old_ones(self) -> None:
        keys = {"settings": set(OF_THE_AMPLIFIER)}
        keys |= {"amplifier": set(Amplifier.model_fields)} if self._before.amplifier else {}
        by_hand: list[str] = []
        for name, own in keys.items():
            table = self._table(name)
            for key in [key for key in table if key.lower() in own]:
                del table[key]
                by_hand += [key.replace("_", " ")] * (key.lower() not in _ASKED_OF_A_BOARD)
        if by_hand:
            self.questions.append(
                f"What was set by hand for the old amplifier will be removed: {listing(by_hand)}."
            )

    def _question_unknown(self, labels: Sequence[str], had: Sequence[str]) -> None:
        new = [own.strip() for own in labels if own.strip() and own.strip() not in had]
        places = zip(new, flat_positions(new), strict=True)
        if unknown := [own for own, place in places if not (place or _OTHER_SENSOR.search(own))]:
            self.questions.append(
                f"No electrode is known as {listing(unknown)}. Such an input has no place on the "
                "head, and may be left out."
            )

    def _choose_devices(self) -> None:
        answers, listed = self._answers, self._before.devices
        if answers.profile == KEEP:
            ports = dict(zip(listed, filter(None, [answers.port]), strict=False)) | answers.ports
        else:  # the lab's copy of the same profile stays, with the lines that it has been given
            same = [
                own for own in listed if re.sub(r"-\d+$", "", Path(own).stem) == answers.profile
            ]
            ports = dict.fromkeys(same[:1], answers.port)
            if dropped := [Path(own).stem for own in listed if own not in ports]:
                self.changes.append(
                    f"The device {listing(dropped)} is no longer used. Its lines are kept."
                )
            added = [self._add_device()] if answers.profile and not same else []
            if added or dropped:
                _update(self._document, {"devices": [*ports, *added]})
        for name in (own for own in listed if own in ports):
            profile = self._path.parent / name
            if ports[name] != read_profile(profile).port:
                self._files[profile] = _with_port(_editable(profile), ports[name])
                self.changes.append(
                    f"The device {profile.stem} gets another port, and keeps its lines."
                )

    def _add_device(self) -> str:
        name = self._answers.profile
        if (shipped := choices.shipped_profiles().get(name)) is None:
            raise UserError("That is not one of the listed devices. Choose one from the list.")
        content, lines = _with_port(_editable(shipped), self._answers.port), read_toml(shipped)

        def is_free(path: Path) -> bool:
            """A file that differs in more than its port is never written over."""
            with suppress(UserError):
                return not path.exists() or read_toml(path) | {"port": ""} == lines | {"port": ""}
            return False

        paths = (
            self._path.with_name(f"{name}-{n}.toml" if n > 1 else f"{name}.toml") for n in count(1)
        )
        path = next(own for own in paths if own != self._path and is_free(own))
        self._files[path] = content
        self.changes.append(f"A device is added: {choices.about(shipped)}.")
        return path.name

    def _table(self, name: str) -> Any:
        return self._document.setdefault(_as_typed(self._document, name), tomlkit.table())

    def _check(self) -> None:
        with tempfile.TemporaryDirectory() as scratch:
            stand_ins = {own: Path(scratch, f"{n}.toml") for n, own in enumerate(self._files)}
            for own, stand_in in stand_ins.items():
                stand_in.write_bytes(self._files[own])
            try:
                read_rig(self._path, stand_ins)
            except UserError as error:
                if "two parts use the port" in str(error):
                    raise UserError("Two parts cannot share a port. Choose another.") from error
                raise


def _editable(path: Path) -> Any:
    try:
        return tomlkit.parse(with_paths_as_typed(read_text(path)))
    except TOMLKitError as error:
        raise UserError(f"This set-up can only be edited by hand: in {path}, {error}.") from error


def _as_typed(table: Any, key: str) -> str:
    """A key in the letter case that the file has it in."""
    return next((own for own in table if own.lower() == key), key)


def _update(table: Any, changes: dict[str, Any]) -> None:
    """An empty value takes its key out. One that is the same keeps its line as it was typed."""
    for key, value in changes.items():
        typed = _as_typed(table, key)
        if not value:
            table.pop(typed, None)
        elif table.get(typed) != value:
            table[typed] = value


def _with_port(profile: Any, port: str) -> bytes:
    if not choices.is_local_port(port):
        raise UserError("Choose the device's port from the list. Plug it in if it is not there.")
    _update(profile, {"port": port})
    return tomlkit.dumps(profile).encode()


def _names(setting: Any) -> list[str]:
    return (
        [own.strip() for own in setting.split(",")] if isinstance(setting, str) else setting or []
    )


def _unused(path: Path, suffix: str) -> Path:
    paths = (path.with_stem(f"{path.stem}{suffix}-{number}") for number in count(1))
    return next(own for own in paths if not own.exists())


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
