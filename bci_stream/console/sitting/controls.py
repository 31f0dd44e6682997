"""What the operator can ask of a protocol."""

import asyncio
import random
from collections.abc import Awaitable
from contextlib import suppress
from pathlib import Path
from typing import Any

from bci_stream import limits
from bci_stream.console.page_request import PageRequest
from bci_stream.console.sitting.own_cues import ANOTHER_WINDOW
from bci_stream.console.sitting.presenter import Presenter
from bci_stream.console.sitting.run import ProtocolRun
from bci_stream.console.sitting.service_setup import (
    HEARD_S,
    Prepared,
    threshold_setting,
)
from bci_stream.console.threads import in_own_thread
from bci_stream.errors import UserError
from bci_stream.store.sessions.journal import RUN_ELSEWHERE, UNDER_WAY
from bci_stream.therapy import records
from bci_stream.therapy.protocols import in_page
from bci_stream.therapy.protocols.protocol import Protocol, load_protocol
from bci_stream.therapy.protocols.sequence import CUT_SHORT, Input, Phase, Sequence

Json = dict[str, Any]


class ProtocolControls:
    """Call `start`, `resume` and `end` as their request is read, so that a later Stop wins."""

    def __init__(self, presenter: Presenter) -> None:
        self._presenter = presenter

    def start(self, page: object, request: PageRequest) -> Awaitable[Json]:
        return self._start(page, request, self._presenter.interruptions)

    def resume(self, page: object) -> Awaitable[Json]:
        return self._resume(page, self._presenter.interruptions)

    def end(self) -> Awaitable[None]:
        self._presenter.interrupt(Input.END, CUT_SHORT)
        return self._presenter.settled()

    def end_for_page(self) -> Awaitable[None]:
        """Like `end`, but say so if another console's protocol could only be paused."""
        was_elsewhere, ending = self._presenter.is_run_elsewhere, self.end()

        async def answer() -> None:
            await ending
            if was_elsewhere:
                raise UserError("Another console was running it, so it is only paused. End again.")

        return answer()

    async def close(self) -> None:
        """End the protocol, before another sitting begins."""
        was_going = self._presenter.is_going
        await self.end()
        if was_going:
            await asyncio.sleep(HEARD_S)  # its last markers belong in its own recording

    async def repeat(self, also_finished: bool) -> Json:
        """Put back the trial on the screen, or else the last that was finished.

        An operator often presses only once the next cue is up, so `also_finished` puts back both.
        """
        run, reporter = self._under_way(), self._presenter.reporter
        done, is_on_screen = run.sequence.done, run.sequence.phase is Phase.CUE
        if run.sequence.phase is Phase.PAUSED:
            await reporter.writes.done()
            files = (await reporter.progress()).files
            if files and files[-1] != (await self._presenter.describe())["sitting"]["recording"]:
                raise UserError("The last trial is in an earlier recording, and cannot be marked.")
        if not run.take(Input.REPEAT):
            raise UserError("There is no trial to repeat: only the latest can be, and only once.")
        if is_on_screen and also_finished:
            run.take(Input.REPEAT)
        return {"trials": list(range(run.sequence.done + 1, done + 1 + is_on_screen))}

    async def set_threshold(self, value: float | None) -> None:
        if value is None or not 0 < value <= 1:
            raise UserError("Give a threshold above 0 and up to 1, such as 0.8.")
        task = (await self._presenter.describe())["task"]
        if task and value <= task["guess"]:
            raise UserError(
                f"At {task['guess']:.0%} or under, the hand would move on a mere guess. "
                "Give a higher threshold."
            )
        await self._set(threshold_setting(bool(task and task["self_paced"])), value)

    async def restore_thresholds(self, thresholds: dict[str, float]) -> None:
        """Set an earlier sitting's thresholds again. One that does not fit the model is skipped."""
        for setting, value in thresholds.items():
            with suppress(UserError):
                await (self.set_false_rate if setting == "false_rate" else self.set_threshold)(
                    value
                )

    async def set_false_rate(self, value: float | None) -> None:
        if value is None or not 0 < value <= 0.5:
            raise UserError("Give a false rate above 0 and up to 0.5, such as 0.1.")
        await self._presenter.describe()
        await self._set("false_rate", value)

    async def _set(self, setting: str, value: float) -> None:
        presenter = self._presenter
        await presenter.service.describe("set", changes={setting: value})
        await presenter.reporter.write_if_allowed("threshold", value=value, setting=setting)

    async def has_set_aside(self) -> bool:
        """Whether this sitting has trials of a calibration before the latest."""
        return any((await self._presenter.reporter.progress()).set_aside)

    async def calibration(self, with_earlier: bool) -> tuple[Protocol, list[str]] | None:
        """The latest calibration's protocol and files. If it is paused, this cuts it short."""
        presenter = self._presenter
        folder = (await presenter.describe())["folder"]
        if presenter.is_calibrating and (presenter.is_going or presenter.is_run_elsewhere):
            raise UserError("The calibration is still running. Wait for it, or end it.")
        await (self.end() if presenter.is_calibrating else presenter.settled())
        past = await presenter.reporter.progress()
        names = dict.fromkeys(filter(None, past.set_aside * with_earlier + past.calibration_files))
        if not (past.calibration and folder and names):
            return None
        protocol = in_page.protocol_from(past.calibration.keys)
        return protocol, [str(Path(folder, name)) for name in names]

    def _under_way(self) -> ProtocolRun:
        run = self._presenter.run
        if run is None or run.sequence.phase is Phase.FINISHED:
            raise UserError("No protocol is under way. Start one.")
        return run

    async def _start(self, page: object, request: PageRequest, asked_at: int) -> Json:
        presenter = self._presenter
        described = await self._once_free()
        root, code = Path(described["root"]), described["participant"]
        name, calibrating = in_page.NAME if request.in_page else request.text, request.calibrate
        if request.adds:
            (name, protocol), calibrating = await self._one_more_run(), True
        else:
            protocol = await in_own_thread(_protocol_for, request, root, described["task"])
        side = (await in_own_thread(records.participant, root, code))["side"] if code else "none"
        if presenter.run and presenter.run.sequence.is_in_page and presenter.is_going:
            raise UserError(ANOTHER_WINDOW)
        if presenter.is_active:
            raise UserError(UNDER_WAY)
        order = protocol.order(calibrating, random.Random())
        sequence = Sequence(name, protocol, calibrating, order)
        entry: Json = {
            "event": "start",
            "protocol": name,
            "calibrating": calibrating,
            "classes": protocol.classes,
            "side": side,
            "order": order,
            "keys": protocol.model_dump(mode="json"),
        }
        entry |= {"adds": True} if request.adds else {}
        prepared = await self._prepare(sequence, entry, asked_at)
        return self._go_on(page, presenter.begin_run(sequence, side), prepared, asked_at)

    async def _one_more_run(self) -> tuple[str, Protocol]:
        """The latest calibration's protocol, for a single run."""
        if not (start := (await self._presenter.reporter.progress()).calibration):
            raise UserError("There is no calibration to add a run to. Begin one.")
        return start.protocol, in_page.protocol_from(start.keys).resized(True, 1, None)

    async def _resume(self, page: object, asked_at: int) -> Json:
        await self._once_free()
        run = self._under_way()
        sequence = run.sequence
        # After a self-paced break, stops must begin to count again.
        if sequence.is_going and not (sequence.phase is Phase.BREAK and sequence.is_free):
            run.take(Input.RESUME)
            return {}
        prepared = await self._prepare(sequence, {"event": "resume"}, asked_at)
        return self._go_on(page, run, prepared, asked_at)

    async def _once_free(self) -> Json:
        """The service's description, once no other console is running a protocol.

        This waits long enough for the service to notice that a console has died.
        """
        for _ in range(round(limits.LEASE_S / HEARD_S) + 5):
            described = await self._presenter.describe()
            if not self._presenter.is_run_elsewhere:
                return described
            await asyncio.sleep(HEARD_S)
        raise UserError(RUN_ELSEWHERE)

    async def _prepare(self, sequence: Sequence, entry: Json, asked_at: int) -> Prepared:
        """Make the service ready, and have it journal the `entry` that starts or resumes."""
        presenter, reporter = self._presenter, self._presenter.reporter
        with presenter.preparing():
            self._check_wanted(asked_at)
            presenter.own_cues.give_way()
            await presenter.settled()
            if sequence.calibrating:
                new_file = entry["event"] == "start" or sequence.phase is Phase.CUT_SHORT
                prepared = await presenter.service.for_calibration(sequence.protocol, new_file)
            else:
                thresholds = (await reporter.progress()).thresholds
                prepared = await presenter.service.for_therapy(sequence.protocol, thresholds)
            self._check_wanted(asked_at)
            await reporter.write_if_allowed(**entry)
        return prepared

    def _check_wanted(self, asked_at: int) -> None:
        if self._presenter.interruptions != asked_at:
            raise UserError("It was stopped or paused meanwhile, so the protocol did not go on.")
        self._presenter.windows.check()

    def _go_on(self, page: object, run: ProtocolRun, prepared: Prepared, asked_at: int) -> Json:
        self._presenter.windows.begin(page)
        run.go_on(prepared)
        if self._presenter.interruptions != asked_at:  # while the service was accepting it
            run.take(Input.PAUSE, "It was stopped or paused meanwhile.")
        if run.sequence.is_in_page:
            return {"presentation": run.id}
        return {"note": prepared.note} if prepared.note else {}


def _protocol_for(request: PageRequest, root: Path, task: Json | None) -> Protocol:
    if not request.in_page:
        trials = request.trials if "trials" in request.model_fields_set else None
        return load_protocol(request.text, root).resized(request.calibrate, request.runs, trials)
    if not request.calibrate:
        return in_page.practice(task)
    timings = request.trials, request.imagery_s, request.rest_s
    return in_page.calibration(
        request.classes, *timings, request.self_paced, request.rest_from_pauses
    )
