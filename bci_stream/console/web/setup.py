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
from bci_stream.devices.profile import Profile, read_profile
from bci_stream.errors import UserError
from bci_stream.link.control import NoAnswerError, ask
from bci_stream.lsl.discovery import Scanner
from bci_stream.rig import choices
from bci_stream.rig.draft import KEEP, Answers, Draft, as_it_stands, own_stream, version_of
from bci_stream.rig.file import Rig
from bci_stream.sources.electrodes import flat_positions, standard_positions
from bci_stream.sources.streams import available_to, may_be_eeg
from bci_stream.text import lower_keys

Json = dict[str, Any]
_Do = Literal["choices", "preview", "set-up", "test", "switch-off"]
SETUP_ACTIONS = frozenset(get_args(_Do))
_PLAYABLE = (".csv", ".tsv", ".txt")
_USUAL_UDP = "udp://127.0.0.1:9000"
# Long enough for every open page to hear that the rig is being switched off, and not lost.
_TELLING_S = 0.4


@dataclass(frozen=True)
class Supervision:
    """The rig's file, each of its parts' trouble by the part's title, and how to tell `start`."""

    path: Path
    troubles: Callable[[], dict[str, str]]
    tell: Callable[[str], None]


class SetupRequest(Frozen):
    """A `test` names its `action`, and the service's `clock` as the page last saw it.

    `version` is that of the files which the `answers` were given to. `agreed` says yes to the
    questions that their preview asked.
    """

    id: int = 0
    do: _Do
    answers: Answers = Answers()
    version: str | None = None
    agreed: bool = False
    action: str = ""
    clock: float | None = None


class Setup:
    def __init__(self, settings: Settings, supervision: Supervision | None) -> None:
        self._settings, self._supervision = settings, supervision
        self._has_file = supervision is not None and supervision.path.exists()
        self._saves, self._is_switched_off = 0, False
        self._writing = asyncio.Lock()

    def snapshot(self) -> Json | None:
        if self._supervision is None:
            return None
        return {
            "has_file": self._has_file,
            "troubles": self._supervision.troubles(),
            "saves": self._saves,
            "is_switched_off": self._is_switched_off,
        }

    async def use_stream(self, name: str) -> bool:
        """Connect's choice of an amplifier. False if it is for the service alone to take."""
        if self._supervision is None or not name or await self._is_in_sitting():
            return False
        rig, _ = await in_own_thread(as_it_stands, self._supervision.path)
        if name in (own_stream(rig), lower_keys(rig.settings).get("stream")):
            return False
        await self.carry_out({"do": "set-up", "answers": {"stream": name, "profile": KEEP}})
        return True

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
                self._is_switched_off = True
                await asyncio.sleep(_TELLING_S)
                supervision.tell("switch-off")
                return {}
            draft = await in_own_thread(_draft, supervision.path, request, rig)
            if request.do == "preview":
                return {"changes": draft.changes, "questions": draft.questions}
            if draft.questions and not request.agreed:
                raise UserError(f"{' '.join(draft.questions)} Confirm that in Set-up.")
            await self._check_between_sittings()
            await in_own_thread(draft.save)
            self._has_file, self._saves = True, self._saves + 1
            supervision.tell("rig-changed")
        return {}

    async def _is_in_sitting(self) -> bool:
        with suppress(NoAnswerError):  # a service that cannot start must not lock the page out
            described = await in_own_thread(ask, self._settings, "describe")
            is_busy = described["status"]["armed"] or described["sitting"]["is_presented"]
            return bool(described["participant"] or is_busy)
        return False

    async def _check_between_sittings(self) -> None:
        if await self._is_in_sitting():
            raise UserError("A sitting is under way. Press Next participant first.")


def _draft(path: Path, request: SetupRequest, identity: str | None) -> Draft:
    if request.version not in (None, version_of(path)):
        raise UserError(
            "The set-up was changed elsewhere meanwhile. Press Undo to see it as it is."
        )
    stream = request.answers.stream
    return Draft(path, request.answers, _streams(identity).get(stream) if stream else None)


def _choices(path: Path, identity: str | None) -> Json:
    boards, no_boards = {}, None
    try:
        boards = {name: list(layout.labels) for name, layout in known_boards().items()}
    except UserError as error:
        no_boards = str(error)
    version, (rig, problem) = version_of(path), as_it_stands(path)
    names, profiles = list(standard_positions()), choices.shipped_profiles()
    playable = (own.name for own in path.parent.iterdir() if own.suffix.lower() in _PLAYABLE)
    return {
        "path": str(path),
        "version": version,
        "problem": problem,
        "streams": {k: v for k, v in _streams(identity).items() if k != own_stream(rig)},
        "boards": boards,
        "board_titles": {name: choices.board_title(name) for name in (*boards, "playback_file")},
        "serial_boards": sorted(choices.SERIAL_BOARDS),
        "no_boards": no_boards,
        "files": sorted(playable)[:100],
        "serial_ports": (ports := choices.serial_ports()),
        "device_ports": ports | {_USUAL_UDP: "a program on this computer"},
        "profiles": {name: choices.about(own) for name, own in profiles.items()},
        "lines": {name: _lines(read_profile(own)) for name, own in profiles.items()},
        "electrodes": dict(zip(names, flat_positions(names), strict=True)),
        "now": _as_answers(rig, path),
    }


def _lines(profile: Profile) -> str:
    moves = (
        f"{name} sends {own.send}"
        + (f", and {own.then} after {own.hold_s:g} s" if own.then else "")
        for name, own in profile.actions.items()
    )
    return f"{'; '.join(moves)}; Stop sends {profile.stop}."


def _as_answers(rig: Rig, path: Path) -> Json:
    settings = validated(Settings, rig.settings, str(path))
    profiles = {name: read_profile(path.parent / name) for name in rig.devices}
    now: Json = {
        "devices": rig.devices,
        "in_use": [
            {"file": name, "name": own.name, "port": own.port, "lines": _lines(own)}
            for name, own in profiles.items()
        ],
        "stream": settings.stream,
        "names": settings.names,
    }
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
