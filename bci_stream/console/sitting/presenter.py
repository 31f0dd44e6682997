"""Present the sitting's protocol: keep its time, and tell the pages of it."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from starlette.websockets import WebSocket

from bci_stream.config import Settings
from bci_stream.console.arming import PageArming
from bci_stream.console.live_counts import CountFollower
from bci_stream.console.sitting.cues import Cues
from bci_stream.console.sitting.own_cues import OwnCues
from bci_stream.console.sitting.run import ProtocolRun
from bci_stream.console.sitting.screen import Report, Screen
from bci_stream.console.sitting.service_setup import STOP_PRESSED, ServiceSetup
from bci_stream.console.sitting.step_reporter import StepReporter
from bci_stream.console.sitting.windows import Windows
from bci_stream.console.watcher import Watcher
from bci_stream.errors import UserError
from bci_stream.therapy.protocols.protocol import Words
from bci_stream.therapy.protocols.sequence import Input, Sequence, as_it_stands
from bci_stream.therapy.words import plain

_TICK_S, _IDLE_TICK_S = 1 / 32, 0.1
_MUTED = "There is no sound until someone clicks on the participant's screen."
_BEFORE_THE_START = {"words": Words().waiting, "outage": Words().outage}
Json = dict[str, Any]


class Presenter:
    """Holds the current `ProtocolRun`, and ticks it. Used only on the event loop."""

    def __init__(
        self,
        settings: Settings,
        watcher: Watcher,
        arming: PageArming,
        cues: Cues,
        counts: CountFollower,
    ) -> None:
        self._counts = counts
        self._settings, self._watcher, self._arming, self._cues = settings, watcher, arming, cues
        self.service = ServiceSetup(settings, watcher, arming, cues, lambda e: self.pause(str(e)))
        self.own_cues = OwnCues(watcher, cues, self.service)
        self.windows = Windows(self._take_report)
        self.reporter = StepReporter(settings, watcher, sitting="")
        self.run: ProtocolRun | None = None
        self.interruptions = 0  # each voids a start or a resumption that is on its way
        self._is_preparing = False
        self._followed: Json | None = None
        self._ticking: asyncio.Task[None] | None = None
        self._rebuilding: asyncio.Task[None] | None = None

    @property
    def is_active(self) -> bool:
        return self.run is not None and self.run.sequence.is_active

    @property
    def is_going(self) -> bool:
        return self._is_preparing or bool(self.run and self.run.sequence.is_going)

    @property
    def is_calibrating(self) -> bool:
        return self.run is not None and self.is_active and self.run.sequence.calibrating

    @property
    def is_run_elsewhere(self) -> bool:
        summary = self._watcher.description.get("sitting")
        return bool(
            summary and summary["is_presented"] and summary["presenter"] != self._watcher.console
        )

    def interrupt(self, given: Input, why: str) -> None:
        self.interruptions += 1
        if self.is_run_elsewhere:  # that console pauses when it hears of the stop
            self._arming.disarm(self)
        elif self.run:
            self.run.take(given, why)

    def pause(self, why: str) -> None:
        self.interrupt(Input.PAUSE, why)

    def stop(self, page: object, why: str | None = None) -> None:
        """Pause the protocol, disarm, and end any page's cues. Without `why`, Stop was pressed."""
        self.pause(why or STOP_PRESSED)
        self._arming.disarm(page, why)
        self.own_cues.end()

    async def settled(self) -> None:
        """Wait until the service and the disk have what the sequence has done so far."""
        await self._arming.disarmed()
        await self.service.errands.done()
        await self.reporter.writes.done()

    async def describe(self) -> Json:
        """Ask the service, and catch up with the sitting that it names."""
        described = await self.service.describe()
        self._follow()
        if self._rebuilding:
            await asyncio.wait([self._rebuilding])
        return described

    @contextmanager
    def preparing(self) -> Iterator[None]:
        """While the service is made ready for a protocol, that protocol counts as going."""
        if self._is_preparing:
            raise UserError("A protocol is being started. Wait for it.")
        self._is_preparing = True
        try:
            yield
        finally:
            self._is_preparing = False

    def begin_run(self, sequence: Sequence, side: str, owes_spoilt: bool = False) -> ProtocolRun:
        parts = self.reporter, self._watcher, self._cues, self.windows, self.service
        self.run = ProtocolRun(sequence, side, *parts, owes_spoilt)
        return self.run

    def snapshot(self) -> Json:
        self._follow()
        screen, run = bool(self.windows.visible), self.run
        if run is None or not self._watcher.is_in_step:
            return {"screen": screen, "sequence": None}
        sequence = run.sequence
        news = [sequence.why, self.reporter.problem]
        if sequence.is_going:
            news += [run.note, _MUTED if self.windows.is_muted else None]
        progress = sequence.progress() | {
            "why": " ".join(map(plain, filter(None, news))) or None,
            "screen": screen,
            "shown": run.shown()._asdict(),
            "trainable": sequence.calibrating and not sequence.is_going and sequence.done > 0,
        }
        return {"screen": screen, "sequence": progress}

    def keep_time(self) -> None:
        self._ticking = self._ticking or asyncio.create_task(self._keep_time())

    async def serve_screen(self, link: WebSocket) -> None:
        try:
            await self.windows.serve(link)
        finally:
            if self.run:
                self.run.pause_if_troubled()
        with suppress(UserError):  # a console that is closing must stay until the pause is through
            await self.settled()

    @property
    def _movements(self) -> int:
        """Without a device, the commands count, as the drawn hand follows them."""
        figures = self._counts.figures or {"movements": 0}
        return int(figures["commands"] if figures["movements"] is None else figures["movements"])

    def _take_report(self, screen: Screen, report: Report) -> None:
        if report.do == "disarm":
            self.stop(screen)
        elif self.run:
            self.run.hear(screen, report)

    def _follow(self) -> None:
        """Follow the service's sitting, and rebuild the run if another console presented it."""
        if not (summary := self._watcher.description.get("sitting")):
            return
        if summary["id"] != self.reporter.sitting:
            self.run = None
            self.reporter = StepReporter(self._settings, self._watcher, summary["id"])
        is_foreign = summary["presenter"] != self._watcher.console
        if is_foreign and summary != self._followed:
            self._rebuilding = asyncio.create_task(self._rebuild(summary))
        self._followed = summary

    async def _rebuild(self, summary: Json) -> None:
        try:
            progress = await self.reporter.progress()
            sequence = as_it_stands(progress, summary["is_presented"])
        except UserError:  # ask again at the next tick
            self._followed = None
            return
        is_current = summary == self._watcher.description.get("sitting") and not self._is_preparing
        if sequence and progress.start and is_current:
            self.begin_run(sequence, progress.start.side, owes_spoilt=progress.is_cue_shown)

    async def _keep_time(self) -> None:
        watcher = self._watcher
        while True:
            self._follow()
            if run := self.run:
                run.tick()
            frame = {"participant": watcher.description.get("participant")}
            frame |= run.frame(self._movements) if run else _BEFORE_THE_START
            self.windows.post(frame if watcher.is_in_step else {})
            await asyncio.sleep(_TICK_S if self.is_going else _IDLE_TICK_S)
