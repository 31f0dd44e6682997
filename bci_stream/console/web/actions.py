"""What the page can ask for."""

import asyncio
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

from bci_stream.config import Settings
from bci_stream.console.arming import PageArming
from bci_stream.console.jobs import recording_of
from bci_stream.console.live_counts import CountFollower
from bci_stream.console.page_request import PageRequest
from bci_stream.console.sitting.controls import ProtocolControls
from bci_stream.console.sitting.cues import Cues, Turn
from bci_stream.console.sitting.presenter import Presenter
from bci_stream.console.sitting.service_setup import HEARD_S
from bci_stream.console.threads import in_own_thread
from bci_stream.console.watcher import Watcher
from bci_stream.console.web.records import Records
from bci_stream.console.web.setup import Setup
from bci_stream.errors import UserError
from bci_stream.link.control import ask
from bci_stream.therapy import records
from bci_stream.therapy.protocols.in_page import InPageProtocol
from bci_stream.therapy.protocols.protocol import REST, list_protocols


class Actions:
    def __init__(
        self, settings: Settings, watcher: Watcher, counts: CountFollower, setup: Setup
    ) -> None:
        self.counts, self.setup = counts, setup
        self._settings, self._watcher = settings, watcher
        self.arming, self.cues = PageArming(settings), Cues(watcher)
        self._calibration: str | None = None
        self._working = asyncio.Lock()
        self._report: Path | None = None
        self._participant: str | None = None  # whose that calibration and that report are
        self.presenter = Presenter(settings, watcher, self.arming, self.cues, counts)
        self.controls = ProtocolControls(self.presenter, self.cues)
        self.records = Records(settings, watcher, self.change_participant, self.run_job)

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
        self.presenter.stop(self)
        await self.controls.close()
        await self._ask("participant", participant=code or "")
        self._calibration = self.report = None
        self._watcher.start_afresh(await self._ask("describe"))

    async def load(self, path: str) -> None:
        self._refuse_while_going()
        loaded = await self._ask("load", path=str(await self._listed(path)))
        self._watcher.adopt(loaded)

    async def practise(self, turn: Turn) -> dict[str, Any]:
        await self._heed_stops(turn)
        return {"turn": turn.number}

    async def calibrate(self, turn: Turn) -> dict[str, Any]:
        await self.arming.disarmed()
        await self._ask("split")
        # let the stops from the disarm and the split arrive first, or they would end this turn
        await asyncio.sleep(HEARD_S)
        await self._heed_stops(turn)
        await self._ready_again()
        return {"turn": turn.number}

    async def carry_out(self, action: PageRequest) -> dict[str, Any]:
        match action.do:
            case "finish":
                self._follow_participant()
                self._calibration = await self._split()
            case "protocols":
                return {"protocols": await in_own_thread(list_protocols, await self._root())}
            case "repeat":
                await self.controls.repeat()
            case "threshold":
                await self.controls.set_threshold(action.value)
            case "false-rate":
                await self.controls.set_false_rate(action.value)
            case "train":
                return await self._train(action)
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

    async def _train(self, action: PageRequest) -> dict[str, Any]:
        """Train on the last calibration.

        A program that presented its own cues names the classes. Otherwise the protocol does.
        """
        self._follow_participant()
        models = [await self._listed(model) for model in action.models]
        by_page = self._calibration is not None and bool(action.classes)
        recorded = None if by_page else await self.controls.calibration()
        request: dict[str, Any]
        from_pauses = False
        if recorded:
            protocol, files = recorded
            classes, self_paced = protocol.classes, protocol.self_paced
            from_pauses = isinstance(protocol, InPageProtocol) and protocol.rest_from_pauses
            request = {"files": files, "window_s": protocol.window_s}
        elif self._calibration:
            classes, self_paced = action.classes, action.self_paced
            own = [model for model in models if model.match("calibration-*.bci")]
            history = dict.fromkeys(str(recording_of(model)) for model in own)
            models = [model for model in models if model not in own]
            request = {
                "file": self._calibration,
                "history": [path for path in history if path != self._calibration],
                "window_s": action.window_s,
            }
        else:
            raise UserError("There is no calibration to train on. Record one first.")
        described = await self._ask("describe")
        request |= {
            "classes": classes,
            "earlier_models": list(map(str, models)),
            "idle": REST if from_pauses or action.rest_from_pauses or REST in classes else None,
            "preset": "self-paced" if self_paced else "default",
            "settings": described["settings"] | {"sessions": described["root"]},
        }
        return await self.run_job("train", request)

    def _follow_participant(self) -> str | None:
        """Forget the calibration and report if the participant changed, as any client may cause."""
        if (code := self._watcher.status.get("participant")) != self._participant:
            self._participant, self._calibration, self._report = code, None, None
        return code

    def _refuse_while_going(self) -> None:
        if self.presenter.is_going:
            raise UserError("A protocol is running. Pause it or end it first.")

    async def _root(self) -> Path | None:
        root = self._watcher.description.get("root")
        if root is None and self._watcher.alive:
            root = (await self._ask("describe"))["root"]
        return Path(root) if root else None

    async def _heed_stops(self, turn: Turn) -> None:
        """From now on, a `stop` command ends the turn."""
        heard_at = self._watcher.stopped_at
        now = (await self._ask("describe"))["clock"]
        self.cues.heed_stops_after(turn, max(heard_at, now))

    async def _ready_again(self) -> None:
        """Wait for `ready`: a new file restarts the filters and checks, which takes about 1 s."""
        for _ in range(30):
            if (await self._ask("describe"))["status"]["state"] == "ready":
                return
            await asyncio.sleep(0.1)
        raise UserError("The signal is not ready. Check the electrodes.")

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
        if self._working.locked():
            raise UserError("The last job is still running. Wait for it.")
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
            raise UserError(f"The {name} job failed. See the console's log; the recording is safe.")
        result: dict[str, Any] = json.loads(process.stdout)
        if "error" in result:
            raise UserError(result["error"])
        return result
