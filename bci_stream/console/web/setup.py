"""The Set-up page's requests. They exist only in a console that `start` supervises."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, get_args

from bci_stream.bridge.boards import board_name, known_boards
from bci_stream.config import Frozen, Settings, validated
from bci_stream.console.threads import in_own_thread
from bci_stream.errors import UserError
from bci_stream.link.control import NoAnswerError, ask
from bci_stream.lsl.discovery import Scanner
from bci_stream.rig import choices
from bci_stream.rig.file import Rig, read_rig
from bci_stream.rig.writing import Answers, write_rig
from bci_stream.sources.electrodes import flat_positions, standard_positions
from bci_stream.sources.streams import available_to, may_be_eeg

Json = dict[str, Any]
_Do = Literal["choices", "set-up", "test", "switch-off"]
SETUP_ACTIONS = frozenset(get_args(_Do))
_PLAYABLE = (".csv", ".tsv", ".txt")


@dataclass(frozen=True)
class Supervision:
    """The rig's file, each of its parts' trouble by the part's title, and how to tell `start`."""

    path: Path
    troubles: Callable[[], dict[str, str]]
    tell: Callable[[str], None]


class SetupRequest(Frozen):
    """A `test` names its `action`, and the service's `clock` as the page last saw it."""

    id: int = 0
    do: _Do
    answers: Answers = Answers()
    action: str = ""
    clock: float | None = None


class Setup:
    def __init__(self, settings: Settings, supervision: Supervision | None) -> None:
        self._settings, self._supervision = settings, supervision
        self._has_file = supervision is not None and supervision.path.exists()
        self._writing = asyncio.Lock()

    def snapshot(self) -> Json | None:
        if self._supervision is None:
            return None
        return {"has_file": self._has_file, "troubles": self._supervision.troubles()}

    async def carry_out(self, raw: Json) -> Json:
        request = validated(SetupRequest, raw, "the request")
        if request.do == "test":
            dated = {} if request.clock is None else {"clock": request.clock}
            await in_own_thread(ask, self._settings, "test", label=request.action, **dated)
            return {}
        if (supervision := self._supervision) is None:
            raise UserError("This console was started by itself. Use bci-stream start to set up.")
        rig = self._settings.rig
        if request.do == "choices":
            return await in_own_thread(_choices, supervision.path, rig)
        async with self._writing:
            await self._check_between_sittings()
            if request.do == "switch-off":
                supervision.tell("switch-off")
                return {}
            streams = await in_own_thread(_streams, rig) if request.answers.stream else {"": []}
            if (labels := streams.get(request.answers.stream)) is None:
                raise UserError(
                    "That stream has gone. Start it again, and choose it from the list."
                )
            await in_own_thread(write_rig, supervision.path, request.answers, labels)
            self._has_file = True
            await self._check_between_sittings()
            supervision.tell("rig-changed")
        return {}

    async def _check_between_sittings(self) -> None:
        with suppress(NoAnswerError):  # a service that cannot start must not lock the page out
            described = await in_own_thread(ask, self._settings, "describe")
            is_busy = described["status"]["armed"] or described["sitting"]["is_presented"]
            if described["participant"] or is_busy:
                raise UserError("A sitting is under way. Press Next participant first.")


def _choices(path: Path, identity: str | None) -> Json:
    boards, no_boards = {}, None
    try:
        boards = {name: list(layout.labels) for name, layout in known_boards().items()}
    except UserError as error:
        no_boards = str(error)
    rig = read_rig(path) if path.exists() else Rig()
    names = list(standard_positions())
    playable = (own.name for own in path.parent.iterdir() if own.suffix.lower() in _PLAYABLE)
    settings = validated(Settings, rig.settings, str(path))
    return {
        "path": str(path),
        "streams": _streams(identity),
        "boards": boards,
        "no_boards": no_boards,
        "files": sorted(playable)[:100],
        "serial_ports": choices.serial_ports(),
        "device_ports": choices.device_ports(),
        "profiles": {name: choices.about(own) for name, own in choices.shipped_profiles().items()},
        "electrodes": dict(zip(names, flat_positions(names), strict=True)),
        "now": _as_answers(rig, settings),
    }


def _as_answers(rig: Rig, settings: Settings) -> Json:
    now: Json = {"devices": rig.devices, "stream": settings.stream, "names": settings.names}
    if amplifier := rig.amplifier:
        now |= {
            "stream": None,
            "board": board_name(amplifier.board),
            "master_board": amplifier.master_board and board_name(amplifier.master_board),
            "serial_port": amplifier.serial_port,
            "file": amplifier.file and str(amplifier.file),
            "names": amplifier.names or settings.names,
        }
    return now


def _streams(rig: str | None) -> dict[str, list[str]]:
    """Each EEG stream in reach, with its channels' names."""
    streams = available_to(rig, Scanner().look(0.5))
    return {s.name: list(s.layout.names) for s in streams if may_be_eeg(s)}
