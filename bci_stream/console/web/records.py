"""What a page can ask about participants. During a sitting, all others are hidden."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal, get_args

from bci_stream.config import Frozen, Settings, check_code, validated
from bci_stream.console.threads import in_own_thread
from bci_stream.console.watcher import Watcher
from bci_stream.errors import UserError
from bci_stream.link.control import ask
from bci_stream.store.participants import folder_of
from bci_stream.therapy import derived, records, sittings

Json = dict[str, Any]
_AboutTheLab = Literal[
    "participants", "create", "choose", "assign", "delete", "starter", "remove-starter"
]
_AboutOne = Literal[
    "sittings",
    "side",
    "sitting-report",
    "progress",
    "export",
    "note",
    "discard",
    "restore",
    "last-time",
]
_Anytime = Literal["models", "next"]
_READ_ONLY = ("participants", "sittings", "sitting-report", "progress", "last-time", "models")
RECORD_ACTIONS = frozenset(get_args(_AboutTheLab) + get_args(_AboutOne) + get_args(_Anytime))


class RecordRequest(Frozen):
    """`code` defaults to the sitting's. `name` is a session folder's. `typed` confirms a delete."""

    id: int = 0
    do: _AboutTheLab | _AboutOne | _Anytime
    code: str = ""
    side: str = "none"
    name: str = ""
    typed: str = ""
    text: str = ""
    classes: tuple[str, ...] = ()
    corrects: bool = False


@dataclass(frozen=True)
class _CurrentSitting:
    """What the service is recording now."""

    root: Path
    participant: str | None
    folder: Path | None

    def about(self, code: str) -> str:
        if self.participant and code not in ("", self.participant):
            raise self.refusal()
        if not (code := code or self.participant or ""):
            raise UserError("Choose a participant first.")
        return check_code(code)

    def refusal(self) -> UserError:
        return UserError(f"This is {self.participant}'s sitting. Press Next participant first.")

    def is_recording(self, name: str) -> bool:
        return self.folder == self.root / name


class Records:
    def __init__(
        self,
        settings: Settings,
        watcher: Watcher,
        change_participant: Callable[[str | None], Awaitable[None]],
        run_job: Callable[[str, Json], Awaitable[Json]],
    ) -> None:
        self._settings, self._watcher = settings, watcher
        self._change_participant, self._run_job = change_participant, run_job
        # A folder must not move or go while a job reads it, nor while its sitting begins.
        self._working, self._choosing = asyncio.Lock(), asyncio.Lock()
        # Threads that list the same folders at once slow each other down severalfold.
        self._listing = asyncio.Lock()
        self.changes = 0
        """Counts the changes to the records, so that every open page reads them again."""

    async def carry_out(self, raw: Json) -> Json:
        request = validated(RecordRequest, raw, "the request")
        try:
            return await self._carry_out(request)
        finally:
            self.changes += request.do not in _READ_ONLY

    async def _carry_out(self, request: RecordRequest) -> Json:
        if request.do in ("choose", "next"):
            async with self._choosing:
                return await self._change(request)
        if request.do == "discard":
            async with self._working, self._choosing:
                return await self._discard(request)
        if request.do in ("assign", "delete"):
            async with self._working, self._choosing:
                return await self._about_the_lab(request, await self._between_sittings())
        if request.do in get_args(_AboutTheLab):
            sitting = await self._between_sittings()
            result = await self._about_the_lab(request, sitting)
        else:
            result = await self._about_one(request, sitting := await self._sitting())
        if (await self._sitting()).participant not in (None, sitting.participant):
            return {}  # another's sitting has begun meanwhile
        return result

    async def report_file(self, code: str, name: str) -> Path:
        """The report as the records have it now. It is made again if they have changed."""
        sitting = await self._sitting()
        root, code = sitting.root, sitting.about(code)
        folder, _ = await _on_disk(sittings.find, root, code, name)
        made_from = partial(derived.of_sitting, folder, folder_of(root, code))
        await self._refresh(
            path := Path(folder, derived.REPORT),
            made_from,
            "sitting-report",
            root,
            code=code,
            name=name,
        )
        return path

    async def progress_file(self, code: str, kind: str) -> Path:
        sitting = await self._sitting()
        root, code = sitting.root, sitting.about(code)
        home = folder_of(root, code)
        if kind not in ("html", "csv"):
            raise UserError("Progress comes as html or csv.")
        path = home / f"progress.{kind}"

        def made_from() -> str:
            return derived.of_course(home) if path.is_file() else "nothing yet"

        await self._refresh(home / derived.PROGRESS, made_from, "progress", root, code=code)
        return path

    async def _refresh(
        self, page: Path, made_from: Callable[[], str], job: str, root: Path, **fields: Any
    ) -> None:
        def is_current() -> bool:
            return derived.is_current(page, made_from())

        if not await _on_disk(is_current):
            async with self._working:
                if not await _on_disk(is_current):  # or another page has just had it made
                    await self._run_job(job, {"root": str(root)} | fields)

    def may_show(self, file: Path) -> bool:
        described = self._watcher.description
        code = described.get("participant")
        return not code or file.is_relative_to(folder_of(Path(described["root"]), code))

    async def _change(self, request: RecordRequest) -> Json:
        if request.do == "next":
            ended = await self._sitting()
            await self._change_participant(None)
            if ended.participant:
                await _on_disk(derived.drop_outdated, folder_of(ended.root, ended.participant))
            return {}
        root = (await self._between_sittings()).root
        person = await _on_disk(records.participant, root, request.code)
        await self._change_participant(person["code"])
        return {}

    async def _discard(self, request: RecordRequest) -> Json:
        """Discarding the present sitting ends it first."""
        sitting = await self._sitting()
        code = sitting.about(request.code)
        folder, _ = await _on_disk(sittings.find, sitting.root, code, request.name)
        if folder == sitting.folder:
            await self._change_participant(None)
        await _on_disk(records.discard, sitting.root, code, request.name)
        return {}

    async def _about_the_lab(self, request: RecordRequest, sitting: _CurrentSitting) -> Json:
        root, code = sitting.root, request.code
        match request.do:
            case "participants":
                sessions = await _on_disk(records.unassigned, root)
                async with self._listing:
                    everybody = await _on_disk(records.participants, root)
                return {
                    "participants": everybody,
                    "unassigned": [
                        s | {"recording": sitting.is_recording(s["name"])} for s in sessions
                    ],
                    "starters": await _on_disk(records.starters, root),
                }
            case "create":
                await _on_disk(records.create, root, code, request.side)
            case "assign":
                if sitting.is_recording(request.name):
                    raise UserError("That session is being recorded. Choose a participant first.")
                await _on_disk(records.assign, root, request.name, code)
            case "delete":
                if request.typed != code:
                    raise UserError(f"Nothing was deleted. Type {code} to confirm.")
                await _on_disk(records.delete, root, code)
            case "remove-starter":
                await _on_disk(records.remove_starter, root, request.text)
            case "starter":
                return await self._job("starter", root, classes=request.classes)
        return {}

    async def _about_one(self, request: RecordRequest, sitting: _CurrentSitting) -> Json:
        root = sitting.root
        if request.do == "models":
            owner = sitting.about(request.code) if request.code else sitting.participant
            return {
                "models": await _on_disk(records.models, root, owner),
                "starters": await _on_disk(records.starters, root),
            }
        code = sitting.about(request.code)
        match request.do:
            case "sittings":
                person: Json = await _on_disk(records.participant, root, code)
                if not sitting.participant:  # their last one may have ended with the rig
                    await _on_disk(derived.drop_outdated, folder_of(root, code))
                return person | {
                    "sittings": await _on_disk(records.sittings, root, code),
                    "discarded": await _on_disk(records.sittings, root, code, True),
                    "is_export_outdated": await _on_disk(
                        derived.is_export_outdated, folder_of(root, code)
                    ),
                }
            case "restore":
                await _on_disk(records.restore, root, code, request.name)
                return {}
            case "sitting-report":
                return {"report": str(await self.report_file(code, request.name))}
            case "progress":
                table = await self.progress_file(code, "csv")
                return {"html": str(table.with_name(derived.PROGRESS)), "csv": str(table)}
            case "last-time":
                return {"last_time": await _on_disk(records.last_time, root, code, sitting.folder)}
            case "note":
                await _on_disk(records.write_note, root, code, request.name, request.text)
                return {}
            case "side":
                await _on_disk(records.set_side, root, code, request.side, request.corrects)
                return {}
            case job:
                return await self._job(job, root, code=code, name=request.name)

    async def _job(self, job: str, root: Path, **fields: Any) -> Json:
        async with self._working:
            return await self._run_job(job, {"root": str(root)} | fields)

    async def _sitting(self) -> _CurrentSitting:
        """Ask the service for the sitting, since the watcher's copy may be half a second old."""
        described = await in_own_thread(ask, self._settings, "describe")
        folder = Path(described["folder"]) if described["folder"] else None
        return _CurrentSitting(Path(described["root"]), described["participant"], folder)

    async def _between_sittings(self) -> _CurrentSitting:
        if (sitting := await self._sitting()).participant:
            raise sitting.refusal()
        return sitting


async def _on_disk(work: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return await in_own_thread(work, *arguments)
    except OSError as error:
        raise UserError(f"The sessions folder failed: {error.strerror}. Check the disk.") from error
