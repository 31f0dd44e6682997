"""Carry out control requests: disk work on separate threads, and the rest in the loop."""

import json
import threading
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from pathlib import Path
from typing import Any

import structlog

from bci_stream.config import OF_THE_AMPLIFIER, Settings, check_code, validated
from bci_stream.engine.engine import BY_OPERATOR
from bci_stream.errors import UserError, listing
from bci_stream.events import WITHDRAWN, Instruction
from bci_stream.link.protocol import Request
from bci_stream.lsl.discovery import fitting_stream
from bci_stream.reasons import Code, Reason
from bci_stream.service.control.models import LoadedModel, load
from bci_stream.service.loop import NEXT_PARTICIPANT, Loop
from bci_stream.sources.streams import may_be_eeg
from bci_stream.store.participants import affected_side, check_spelling
from bci_stream.store.sessions.journal import Entry

_DISK_S = 20.0
_MOST_ON_DISK = 8
log = structlog.get_logger()
Reply = dict[str, Any]


class Requests:
    """The handler of control requests. It runs on the control thread, and never blocks it."""

    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._disk_slots = threading.Semaphore(_MOST_ON_DISK)
        self._latest_load: Request | None = None

    def __call__(self, request: Request, begun_at: float) -> Future[Reply]:
        if request.rig not in (None, self._loop.outputs.rig):
            raise UserError("The service at this endpoint is another rig's. Check --publish.")
        answer = self._start(request, begun_at)
        if request.do not in ("describe", "renew", "device", "step", "progress"):
            log.info(
                "request", **request.model_dump(exclude_defaults=True, exclude={"lease", "rig"})
            )
        return answer

    def _start(self, request: Request, begun_at: float) -> Future[Reply]:
        loop = self._loop

        def in_loop(
            work: Callable[[], object] = lambda: None, is_due: Callable[[], bool] = lambda: True
        ) -> Future[Reply]:
            def work_and_describe() -> Reply:
                work()
                return self._describe() | {"clock": begun_at}

            return loop.inbox.submit(work_and_describe, is_due)

        match request.do:
            case "describe":
                return in_loop(lambda: loop.sitting.hear(request.console))
            case "progress":
                return loop.inbox.submit(self._progress)
            case "step":
                taken = loop.inbox.submit(lambda: self._take_step(request))
                return self._on_disk(lambda answer: _awaited(taken), in_loop)
            case "thaw":
                return in_loop(self._thaw)
            case "disarm":
                loop.permission.stop()
                # Disarm in a separate job, so that it still happens if the reply times out.
                reason = Reason(Code.AUTOMATIC, request.why[:200]) if request.why else BY_OPERATOR
                loop.inbox.submit(lambda: loop.disarm(reason))
                return in_loop()
            case "arm" | "test":
                begun = begun_at if request.clock is None else min(begun_at, request.clock)
                arm = loop.permission.request(begun, request.lease)
                if request.do == "test":
                    return in_loop(lambda: loop.test_device(arm, request.label))
                return in_loop(lambda: loop.arm(arm, request.without_device))
            case "renew":
                loop.permission.renew(request.lease)
                return in_loop()
            case "connect":
                _check_settings_fit(loop.settings, request.stream)
                return in_loop(lambda: loop.connector.choose_stream(request.stream or None))
            case "load":
                self._latest_load = request
                return self._on_disk(lambda answer: self._load(request, answer), in_loop)
            case "split":
                return self._on_disk(lambda answer: self._split(), in_loop)
            case "participant":
                code = check_code(request.participant) if request.participant else None
                loop.permission.stop()
                self._latest_load = None  # cancel any load for the previous participant
                loop.inbox.submit(lambda: loop.disarm(NEXT_PARTICIPANT))
                return self._on_disk(lambda answer: self._begin_sitting(code), in_loop)
            case "set":
                changes = Instruction(kind="set", text=json.dumps(request.changes))
                return in_loop(lambda: loop.connector.instruct(changes))
            case "withdraw":
                withdrawal = Instruction.because(WITHDRAWN, "give-up")
                return in_loop(lambda: loop.connector.instruct(withdrawal))
            case "device":
                return loop.inbox.submit(lambda: self._hear_device(request))
            case "truth":
                truth = Instruction(kind="truth", text=request.label, trial=request.trial)
                return in_loop(lambda: loop.connector.instruct(truth), self._can_be_taught)
            case kind:
                return in_loop(lambda: loop.connector.instruct(Instruction(kind=kind)))

    def _can_be_taught(self) -> bool:
        learner = self._loop.engine.learner
        return learner is None or learner.can_be_taught

    def _begin_sitting(self, code: str | None) -> Reply:
        if code:
            check_spelling(self._loop.settings.sessions, code)
        return _awaited(self._loop.inbox.submit(lambda: self._loop.begin_sitting(code)))

    def _progress(self) -> Reply:
        sitting = self._loop.sitting
        return {"sitting": sitting.summary(), "progress": sitting.progress.model_dump(mode="json")}

    def _take_step(self, request: Request) -> Future[None]:
        if request.step is None:
            raise UserError("A step request needs the field step. See docs/device.md.")
        written = self._loop.sitting.take(
            request.step, validated(Entry, request.entry, "the entry")
        )
        self._loop.hold_to_sitting()
        return written

    def _thaw(self) -> None:
        self._loop.sitting.check_thawing()
        self._loop.connector.instruct(Instruction(kind="thaw"))

    def _hear_device(self, request: Request) -> Reply:
        if request.device is None:
            raise UserError("A device request needs the field device. See docs/device.md.")
        self._loop.devices.hear(request.device)
        for message in self._loop.movements.hear(request.device):
            self._loop.outputs.send(message)
        learner, test = self._loop.engine.learner, self._loop.devices.take_test(request.device.id)
        reply: Reply = {"classes": learner.model.task.classes if learner else None}
        return reply | {"test": test} if test else reply

    def _on_disk(
        self, work: Callable[[Future[Reply]], Reply], describe: Callable[[], Future[Reply]]
    ) -> Future[Reply]:
        if not self._disk_slots.acquire(blocking=False):
            raise UserError("The disk has not answered earlier requests. Check it.")
        answer: Future[Reply] = Future()

        def run() -> None:
            with suppress(InvalidStateError):  # the request timed out and was cancelled
                try:
                    extra = work(answer)
                    answer.set_result(describe().result(_DISK_S) | extra)
                except TimeoutError:
                    answer.set_exception(UserError("The disk does not answer. Check it."))
                except Exception as error:  # passed on to whoever asked
                    answer.set_exception(error)
                finally:
                    self._disk_slots.release()

        threading.Thread(target=run, name="request", daemon=True).start()
        return answer

    def _load(self, request: Request, answer: Future[Reply]) -> Reply:
        if "\0" in request.path:
            raise UserError("That is not a path.")
        side = affected_side(self._loop.settings, self._loop.sitting.participant)
        loaded = load(Path(request.path), side)

        def switch() -> None:
            if answer.cancelled() or request is not self._latest_load:
                raise UserError("Another model was asked for while this one was being read.")
            self._use(loaded)

        self._loop.inbox.submit(switch).result(_DISK_S)
        return {}

    def _use(self, loaded: LoadedModel) -> None:
        loop = self._loop
        loaded = loaded.for_participant(loop.sitting.participant)
        live = loop.connection if loop.connection and not loop.connection.inlet.lost else None
        if live:
            named = loop.finder.settings.model_copy(update={"stream": live.inlet.stream.name})
            if problem := fitting_stream([live.inlet.stream], named, loaded.model).problem:
                raise UserError(problem)
        loop.disarm(Reason(Code.CHANGED, "a model is being loaded"))
        loop.connector.use_model(loaded, live)

    def _split(self) -> Reply:
        finished = self._loop.inbox.submit(self._begin_file).result(_DISK_S)
        return {"file": finished.result(_DISK_S)}

    def _begin_file(self) -> Future[str | None]:
        loop = self._loop
        if not loop.settings.record:
            raise UserError("The service is not recording. Start it with record = true.")
        if loop.outputs.recorder.is_between_sittings:
            raise UserError("Nothing is recorded between sittings. Choose a participant.")
        if loop.connection is None or not loop.connection.begun:
            raise UserError("Nothing has been recorded yet. Connect an amplifier.")
        connection = loop.connector.connect(
            loop.connection.inlet, Reason(Code.CHANGED, "a new recording was started")
        )
        connection.begin()
        return connection.part.before

    def _describe(self) -> Reply:
        loop = self._loop
        learner, folder = loop.engine.learner, loop.outputs.recorder.folder
        participant = loop.sitting.participant
        given = loop.settings.model_dump(mode="json", exclude_unset=True, exclude={"participant"})
        if participant != loop.settings.participant:
            given.pop("side", None)  # it was the first participant's
        task = None
        if learner:
            model = learner.model
            task = {
                "preset": model.preset,
                "classes": model.task.classes,
                "markers": model.task.markers,
                "window_s": model.task.window_s,
                "idle": None if model.task.idle is None else model.task.classes[model.task.idle],
                "self_paced": model.is_self_paced,
                "side": model.hand,
                "usable": learner.record.score.usable,
                "cued_only": learner.settings.cued_only,
                "threshold": learner.policy.highest(learner.reference),
                "is_threshold_given": learner.policy.is_given,
                "guess": learner.policy.guess,
                "levels": [level._asdict() for level in learner.policy.levels(learner.reference)],
                "trained_threshold": model.threshold,
                "false_rate": learner.settings.false_rate,
                "early": learner.settings.early,
                "has_looks": model.looks is not None,
                "supervised": learner.settings.supervised,
            }
        return {
            "rig": loop.outputs.rig,
            "session": loop.outputs.session,
            "status": loop.heartbeat.status().model_dump(mode="json"),
            "settings": given | ({"participant": participant} if participant else {}),
            "participant": participant,
            "root": str(loop.settings.sessions.absolute()),
            "task": task,
            "sitting": loop.sitting.summary(),
            "folder": str(folder) if folder else None,
            "stream_uid": loop.connection.inlet.stream.uid if loop.connection else None,
            "streams": [
                {
                    "name": stream.name,
                    "channels": len(stream.layout.labels),
                    "rate_hz": stream.layout.rate_hz,
                    "eeg": may_be_eeg(stream),
                }
                for stream in loop.finder.available[:100]
            ],
        }


def _check_settings_fit(settings: Settings, stream: str) -> None:
    """Electrode names, channels and a rate belong to the amplifier that they were given with."""
    given = [key for key in OF_THE_AMPLIFIER if getattr(settings, key)]
    if given and settings.stream and stream not in ("", settings.stream):
        raise UserError(
            f"The electrodes and channels that are set ({listing(given)}) are those of "
            f"{listing([settings.stream])}. Change the amplifier between sittings, with its own."
        )


def _awaited(job: Future[Future[None]]) -> Reply:
    """Wait for the loop to do a job, and then for the recorder to try writing its result."""
    job.result(_DISK_S).result(_DISK_S)
    return {}
