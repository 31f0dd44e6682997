"""What the page can ask for."""

import asyncio
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

from bci_stream.config import Settings
from bci_stream.console.arming import PageArming
from bci_stream.console.live_counts import CountFollower
from bci_stream.console.page_request import PageRequest
from bci_stream.console.sitting.controls import ProtocolControls
from bci_stream.console.sitting.cues import Cues
from bci_stream.console.sitting.presenter import Presenter
from bci_stream.console.threads import in_own_thread
from bci_stream.console.watcher import Watcher
from bci_stream.console.web.records import Records
from bci_stream.console.web.setup import Setup
from bci_stream.console.web.training import Training
from bci_stream.errors import UserError
from bci_stream.link.control import ask
from bci_stream.therapy import records
from bci_stream.therapy.protocols.protocol import list_protocols


class Actions:
    def __init__(
        self, settings: Settings, watcher: Watcher, counts: CountFollower, setup: Setup
    ) -> None:
        self.counts, self.setup = counts, setup
        self._settings, self._watcher = settings, watcher
        self.arming, self.cues = PageArming(settings), Cues(watcher)
        self._working = asyncio.Lock()
        self._report: Path | None = None
        self._participant: str | None = None  # whose the training and the report are
        self.presenter = Presenter(settings, watcher, self.arming, self.cues, counts)
        self.controls = ProtocolControls(self.presenter)
        self._training = Training(self.controls, self.run_job)
        self.records = Records(settings, watcher, self.change_participant, self.run_job)

    @property
    def training(self) -> Training:
        self._follow_participant()
        return self._training

    @property
    def report(self) -> Path | None:
        self._follow_participant()
        return self._report

    @report.setter
    def report(self, path: Path | None) -> None:
        self._follow_participant()
        self._report = path

    async def change_participant(self, code: str | None) -> None:
        """A code of None is the "Next participant" button: nobody is chosen, and nothing is
        recorded.
        """
        self.presenter.stop(self, "The sitting was ended.")
        await self.controls.close()
        await self._ask("participant", participant=code or "")
        self._training, self.report = Training(self.controls, self.run_job), None
        self._watcher.start_afresh(await self._ask("describe"))

    async def load(self, path: str) -> None:
        self._refuse_while_going()
        loaded = await self._ask("load", path=str(await self._listed(path)))
        self._watcher.adopt(loaded)

    async def carry_out(self, action: PageRequest) -> dict[str, Any]:
        match action.do:
            case "finish":
                self.training.own_calibration = await self._split()
            case "protocols":
                return {"protocols": await in_own_thread(list_protocols, await self._root())}
            case "repeat":
                return await self.controls.repeat(action.also_finished)
            case "threshold":
                await self.controls.set_threshold(action.value)
            case "false-rate":
                await self.controls.set_false_rate(action.value)
            case "train":
                models = [await self._listed(model) for model in action.models]
                return await self.training.train(action, models, await self._ask("describe"))
            case "trained":
                return await self.training.latest()
            case "load":
                await self.load(action.text)
            case "as-last-time":
                await self._as_last_time()
            case "list":
                return await asyncio.to_thread(self._list)
            case "report":
                result = await self.run_job("report", {"file": await self._split()})
                self.report = Path(result["report"])
            case "connect":
                if not await self.setup.use_stream(action.text):
                    await self._ask("connect", stream=action.text)
            case _:
                await self._ask(action.do)
        return {}

    async def _as_last_time(self) -> None:
        """Load the participant's adapted model, and set the difficulty that they last had."""
        last = (await self.records.carry_out({"do": "last-time"})).get("last_time")
        if not (last and last["model"]):
            problem = last["problem"] if last else "There is no model from an earlier therapy."
            raise UserError(f"{problem} Go on in Calibrate.")
        await self.load(last["model"])
        await self.controls.restore_thresholds(last["thresholds"])

    def _follow_participant(self) -> str | None:
        """Forget the calibration and report if the participant changed, as any client may cause."""
        if (code := self._watcher.status.get("participant")) != self._participant:
            self._participant, self._report = code, None
            self._training = Training(self.controls, self.run_job)
        return code

    def _refuse_while_going(self) -> None:
        if self.presenter.is_going:
            raise UserError("A protocol is running. Pause it or end it first.")

    async def _root(self) -> Path | None:
        root = self._watcher.description.get("root")
        if root is None and self._watcher.alive:
            root = (await self._ask("describe"))["root"]
        return Path(root) if root else None

    def _list(self) -> dict[str, Any]:
        folder = self._watcher.description.get("folder")
        files = sorted(Path(folder).glob("[!.]*")) if folder else []
        models = [{"path": str(p), "name": f"{p.parent.name}/{p.stem}"} for p in self._models()]
        return {"models": models, "files": [path.name for path in files]}

    def _models(self) -> list[Path]:
        folder = self._watcher.description.get("folder")
        found = Path(folder).parent.glob("*/calibration-*.bci") if folder else ()
        return sorted(found, reverse=True)

    async def _listed(self, path: str) -> Path:
        described = await self._ask("describe")
        self._watcher.adopt(described)

        def offered() -> list[Path]:
            root = Path(described["root"])
            rows = (*records.models(root, described["participant"]), *records.starters(root))
            return [*self._models(), *(Path(row["path"]) for row in rows)]

        if Path(path) not in await asyncio.to_thread(offered):
            raise UserError(
                "That model is not in the sessions folder any more, or is not this participant's. "
                "Reload the page."
            )
        return Path(path)

    async def _split(self) -> str:
        self._refuse_while_going()
        if not (file := (await self._ask("split"))["file"]):
            raise UserError("The service could not write its recording. Check the disk.")
        return str(file)

    async def _ask(self, do: str, **fields: Any) -> dict[str, Any]:
        return await asyncio.to_thread(ask, self._settings, do, **fields)

    async def run_job(self, name: str, request: dict[str, Any]) -> dict[str, Any]:
        """Jobs take turns, so that together they leave the service its share of the processor."""
        participant = self._watcher.description.get("participant") or self._follow_participant()
        async with self._working:
            process = await in_own_thread(
                subprocess.run,
                [sys.executable, "-m", "bci_stream.console.jobs", name],
                input=json.dumps(request).encode(),
                stdout=subprocess.PIPE,
            )
        if self._watcher.alive and self._follow_participant() != participant:
            raise UserError("The participant was changed meanwhile. The result is in their folder.")
        if process.returncode:
            raise UserError(
                "That could not be done, but the recording is safe. Tell your technician."
            )
        result: dict[str, Any] = json.loads(process.stdout)
        if "error" in result:
            raise UserError(result["error"])
        return result
