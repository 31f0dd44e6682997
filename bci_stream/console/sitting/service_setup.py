"""Set up the service for a protocol, and send it the protocol's requests in order."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, NamedTuple

from bci_stream.config import Settings
from bci_stream.console.arming import PageArming
from bci_stream.console.sitting.cues import Cues
from bci_stream.console.threads import InOrder, in_own_thread
from bci_stream.console.watcher import Watcher
from bci_stream.errors import UserError
from bci_stream.link.control import ask
from bci_stream.therapy.protocols.in_page import InPageProtocol
from bci_stream.therapy.protocols.protocol import REST, Protocol
from bci_stream.therapy.protocols.sequence import Do
from bci_stream.therapy.words import for_reason

HEARD_S = 0.1
STOP_PRESSED, PAUSE_PRESSED = "Stop was pressed.", "The operator paused it."
BY_OPERATOR = (STOP_PRESSED, PAUSE_PRESSED)
_READY_LOOKS = 60
_NO_LOOKS = "This model cannot decide early, so each trial takes its whole window."
_USUAL_THRESHOLD = 0.7
_USELESS = "A mere guess would pass this protocol's threshold, so 70% is used in its place."
_NO_REST = "This model does not know rest, so it cannot keep false triggers low."
Json = dict[str, Any]


class Prepared(NamedTuple):
    """Each class's marker, the service's clock from which stops count, and any caveat."""

    markers: dict[str, str]
    since: float
    note: str | None = None


def threshold_setting(self_paced: bool) -> str:
    return "evidence_threshold" if self_paced else "min_confidence"


def threshold_for(protocol: Protocol, task: Json, chosen: dict[str, float]) -> Json:
    """The threshold to set: the operator's latest choice that fits the model, or else the
    protocol's.
    """
    fixed = threshold_setting(protocol.self_paced)
    fitting = [fixed] if protocol.self_paced or not task["idle"] else [fixed, "false_rate"]
    offers = [
        (fixed, protocol.false_rate and _USUAL_THRESHOLD),
        (fixed, _USUAL_THRESHOLD if protocol.has_useless_threshold else protocol.threshold),
        ("false_rate", protocol.false_rate),
        *chosen.items(),
    ]
    for setting, value in reversed(offers):
        if setting in fitting and value is not None:
            return {setting: value}
    return {}


class ServiceSetup:
    def __init__(
        self,
        settings: Settings,
        watcher: Watcher,
        arming: PageArming,
        cues: Cues,
        on_refusal: Callable[[UserError], None],
    ) -> None:
        self._settings, self._watcher, self._arming, self._cues = settings, watcher, arming, cues
        self.errands = InOrder(on_refusal)

    async def ask(self, do: str, **fields: Any) -> Json:
        return await in_own_thread(ask, self._settings, do, **fields)

    async def describe(self, do: str = "describe", **fields: Any) -> Json:
        """Ask, and let the pages see the answer at once."""
        self._watcher.adopt(described := await self.ask(do, **fields))
        return described

    async def clock(self) -> float:
        """The service's time now. Stops count from then on."""
        heard_at = self._watcher.stopped_at
        return float(max(heard_at, (await self.ask("describe"))["clock"]))

    def disarmed_for_calibration(self, new_file: bool) -> Awaitable[float]:
        """Disarms at once. The result is the `clock` once the recording is ready."""
        self._arming.disarm(self, "a calibration began")

        async def prepare() -> float:
            await self._arming.disarmed()
            if new_file:
                await self.ask("split")
            # Let the stops from the disarm and the split arrive, or they would pause the cues.
            await asyncio.sleep(HEARD_S)
            return await self.clock()

        return prepare()

    async def for_calibration(self, protocol: Protocol, new_file: bool) -> Prepared:
        await self.ready(since := await self.disarmed_for_calibration(new_file))
        return Prepared({name: name for name in protocol.classes}, since)

    async def for_therapy(self, protocol: Protocol, thresholds: dict[str, float]) -> Prepared:
        """`thresholds` are the operator's, and override the protocol's."""
        heard_at, described = self._watcher.stopped_at, await self.ask("describe")
        task = described["task"]
        notes = (
            []
            if isinstance(protocol, InPageProtocol)
            else await self._set_up(protocol, described, thresholds)
        )
        if REST in task["classes"] and task["idle"] != REST:  # it was trained without --idle
            await self.ask("set", changes={"no_action": [REST]})
        await self.ready(since := max(heard_at, described["clock"]))
        pairs = zip(task["classes"], task["markers"], strict=True)
        markers = {name: texts[0] for name, texts in pairs if texts}
        return Prepared(markers, since, " ".join(notes) or None)

    async def _set_up(
        self, protocol: Protocol, described: Json, thresholds: dict[str, float]
    ) -> list[str]:
        """Give the service the protocol's settings. The result says where the model falls short."""
        task, device = described["task"], described["status"]["device"]
        protocol.check_model(task)
        if device and not device["present"]:
            raise UserError(f"The device is lost: {device['problem']}. Bring it back first.")
        cued = not protocol.self_paced
        changes: Json = {
            "early": cued and protocol.early and task["has_looks"],
            "cued_only": cued and protocol.cued_only,
            "supervised": cued and protocol.supervised,
            "feedback_hz": protocol.feedback_hz if cued else 0,
        }
        await self.describe("set", changes=changes | threshold_for(protocol, task, thresholds))
        notes = [_NO_LOOKS] if cued and protocol.early and not task["has_looks"] else []
        notes += [_USELESS] if protocol.has_useless_threshold else []
        return notes + ([_NO_REST] if protocol.false_rate and not task["idle"] else [])

    def carry_out(self, deed: Do, calibrating: bool, why: str | None) -> None:
        if deed is Do.DISARM:
            self._arming.disarm(self, None if why in BY_OPERATOR else why or "the run is over")
        elif deed in (Do.FINISH, Do.CUT_SHORT) and calibrating:
            self.errands.put(self._close_file)

    def _close_file(self) -> None:
        with suppress(UserError):  # without an amplifier there is no file to close
            ask(self._settings, "split")

    async def ready(self, since: float) -> None:
        """Wait until the service is ready and is receiving the console's cues.

        A new file restarts the service's filters and checks, which takes about a second.
        """
        for _ in range(_READY_LOOKS):
            status = self._watcher.status
            ready = self._watcher.alive and status["clock"] > since and status["state"] == "ready"
            if ready and self._cues.are_heard:
                return
            await asyncio.sleep(0.1)
        if ready:
            raise UserError("The service does not take the console's cues. Drop its --markers.")
        words = for_reason(
            status.get("reason_code"), status.get("reason") or "the service is silent"
        )
        raise UserError(f"The signal is not ready. {words}")
