"""The processing loop. Only its thread touches the engine and publishes, heartbeats included."""

import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from typing import Any

from bci_stream.config import Settings
from bci_stream.dsp.movements import moving_for
from bci_stream.engine.engine import BY_OPERATOR, Engine
from bci_stream.engine.updates import Submit, run_now
from bci_stream.errors import UserError
from bci_stream.events import Instruction, Status
from bci_stream.lsl.network import liblsl
from bci_stream.reasons import Code, Reason
from bci_stream.service import rehearsal
from bci_stream.service.connector import Connector
from bci_stream.service.control.device_watch import DeviceWatch
from bci_stream.service.control.inbox import Inbox, Job
from bci_stream.service.control.models import LoadedModel
from bci_stream.service.control.movements import MovementLedger, MovementWatch
from bci_stream.service.control.permission import ArmRequest, Permission
from bci_stream.service.control.sitting import Sitting
from bci_stream.service.heartbeat import Heartbeat
from bci_stream.service.publishing.outputs import Emitter, Outputs
from bci_stream.service.recorder import NewSitting
from bci_stream.service.streams.connection import Connection
from bci_stream.service.streams.finder import Finder
from bci_stream.service.streams.gate_inputs import LiveGateInputs
from bci_stream.service.streams.ownership import Ownership
from bci_stream.store.sessions.journal import Progress
from bci_stream.store.sessions.resuming import InterruptedSitting

NEXT_PARTICIPANT = Reason(Code.CHANGED, "the participant was changed")
_GONE = "the device went silent"
_STOPPED = Status(state="stopped", reason="the service has stopped", reason_code=Code.STOPPING)


class Loop:
    def __init__(
        self,
        settings: Settings,
        loaded: LoadedModel | None,
        outputs: Outputs,
        retrainer: Executor,
        stop: threading.Event,
        reach: str,
        interrupted: InterruptedSitting | None = None,
        trial_worker: Executor | None = None,
    ) -> None:
        """`reach` says where LSL looks, for the waiting message.

        Without a `trial_worker`, the loop itself prepares trials and adapts to them.
        """
        self.settings = settings
        self.outputs = outputs
        self.inbox = Inbox()
        self.permission = Permission()
        self.devices = DeviceWatch()
        self.movements = MovementLedger()
        progress = interrupted.progress if interrupted else Progress()
        self.sitting = Sitting(outputs.recorder, settings.participant, progress)
        self._frozen_for_calibration = False
        self._movement = MovementWatch(settings)
        self._stop = stop
        self._now = liblsl().local_clock
        self._ownership = Ownership(settings.rig)
        self._gate_inputs = LiveGateInputs(
            lambda: self.connection, self.permission, self._ownership, settings.markers is not None
        )
        self._emitter = Emitter(outputs, self._gate_inputs, lambda: self.connection, self._now)
        self._postponed: list[Job] = []
        submit_trial = self._waking(trial_worker) if trial_worker else run_now
        self.engine = Engine(settings, self._waking(retrainer), self._gate_inputs, submit_trial)
        self.finder = Finder(settings, outputs.session, self.inbox.wake, stop)
        self.connector = Connector(
            settings,
            self.engine,
            self.finder,
            self._ownership,
            self._emitter,
            outputs.recorder,
            self._now,
        )
        self.heartbeat = Heartbeat(
            self.engine,
            self.connector,
            self._emitter,
            self._gate_inputs,
            outputs,
            self.devices,
            self.movements,
            self.sitting,
            reach,
        )
        if loaded:
            self.connector.use_model(loaded, None, must_fit=not settings.keep_waiting)

    @property
    def connection(self) -> Connection | None:
        return self.connector.connection

    def run(self) -> None:
        try:
            while not self._stop.is_set():
                self.turn(self.inbox.take(self._idle_s))
                if rehearsal.is_due(self._closes_in_s) and (decision := self.engine.rehearse()):
                    decision.model_dump_json()
        finally:
            reason = Reason(Code.STOPPING, "the service is stopping")
            self._emitter.emit(self.engine.close(reason))
            self._emitter.emit(self.movements.cut_short(reason))
            self.connector.last_checkpoint()
            self.outputs.send(_STOPPED)

    def turn(self, jobs: Sequence[Job] = ()) -> None:
        """Do all that is due, without waiting. Requests come first, as one may be a Stop."""
        jobs, self._postponed = [*self._postponed, *jobs, *self.inbox.take()], []
        for job in jobs:
            self._do(job)
        if learner := self.engine.learner:
            self._emitter.emit(learner.updates.catch_up())
        self._supervise()
        self._follow_movement()
        if self.connection:
            marker_inlets = self.connector.follow_markers()
            self._emitter.emit(self.connection.pump(marker_inlets))
            self._follow_movement()
        self.connector.follow_amplifier()
        self.connector.checkpoint()
        self.heartbeat.beat()
        self.outputs.settle()

    def arm(self, request: ArmRequest, without_device: bool = False) -> None:
        self.permission.check(request)
        if objection := self.sitting.arming_objection:
            raise UserError(objection)
        if without_device:
            self.devices.forget_lost()
        elif self.engine.learner:
            self.devices.check_arming(self.engine.learner.model.task.actions)
        self.connector.instruct(Instruction(kind="arm"))
        self.permission.grant(request)
        self.connector.follow_markers()
        self._ownership.arm(self._now())

    def test_device(self, request: ArmRequest, action: str) -> None:
        """One movement without a decision, which is never allowed with a person's sitting open."""
        self.permission.check(request)
        sitting = self.sitting
        if sitting.participant or sitting.progress.is_under_way or self.engine.arming.armed:
            raise UserError("A device is tested only between sittings, and while disarmed.")
        self.devices.ask_for_test(action)

    def disarm(self, reason: Reason = BY_OPERATOR) -> None:
        self.devices.cancel_tests()
        self.connector.instruct(Instruction.because(reason, "disarm"))

    def begin_sitting(self, participant: str | None) -> Future[None]:
        """Disarm, unload, and record for this participant, or with None not at all.

        The future completes once the recorder has tried to write the previous sitting's files.
        """
        reason = NEXT_PARTICIPANT
        self.disarm(reason)
        self.connector.unload(reason)
        self._emitter.emit(self.movements.cut_short(reason))
        self.movements.warning = None
        self.outputs.settle()  # so that the last sitting's messages go to its own folder
        self.sitting.begin(participant)
        self.outputs.recorder.put(sitting := NewSitting(participant))
        if self.connection:
            self.connector.start_afresh(reason)
        return sitting.written

    def hold_to_sitting(self) -> None:
        """Disarm and freeze where the protocol demands it, and thaw what a calibration froze."""
        if self.engine.arming.armed and self.sitting.arming_objection:
            self.disarm(Reason(Code.PROTOCOL, "the protocol allows no movement now"))
        learner, is_calibrating = self.engine.learner, self.sitting.progress.is_calibrating
        if learner and learner.adapting and is_calibrating:
            self._frozen_for_calibration = True
            self.connector.instruct(Instruction(kind="freeze"))
        elif self._frozen_for_calibration and not is_calibrating:
            self._frozen_for_calibration = False
            if learner:
                self.connector.instruct(Instruction(kind="thaw"))

    @property
    def _idle_s(self) -> float:
        """How long the loop may sleep, unless it is woken."""
        if any(job.is_due() for job in self._postponed):
            return 0.0
        if self.engine.waiting:  # the end of the job wakes the loop
            return self.heartbeat.due_in_s
        if self.connection and self.connection.inlet.worth_reading:
            return 0.0
        return min(rehearsal.next_in_s(self._closes_in_s), self.heartbeat.due_in_s)

    @property
    def _closes_in_s(self) -> float:
        return self.connection.closes_in_s if self.connection else math.inf

    def _waking(self, worker: Executor) -> Submit:
        """Submits jobs to `worker`, and has the end of each wake the loop."""

        def submit(work: Callable[[], Any]) -> Future[Any]:
            result = worker.submit(work)
            result.add_done_callback(lambda _: self.inbox.wake())
            return result

        return submit

    def _do(self, job: Job) -> None:
        if not job.is_due():
            self._postponed.append(job)
            return
        still_wanted = job.answer.set_running_or_notify_cancel()
        if not still_wanted:
            return
        try:
            job.answer.set_result(job.work())
        except UserError as error:
            job.answer.set_exception(error)
        except Exception as error:  # the job may be half done: stop the device, but keep running
            self.disarm(Reason(Code.FAILED, "a request failed"))
            job.answer.set_exception(error)

    def _follow_movement(self) -> None:
        """Tell the engine how long the device's movement will affect the EEG, when that changes."""
        seconds = self._movement.news(self._emitter.commands, self.devices)
        # A replay that is not at real-time speed has its own time, and no device can affect it.
        if seconds is not None and (live := self.connection) and live.inlet.stream.is_real_time:
            self.connector.instruct(moving_for(live.unread_s + seconds))

    def _supervise(self) -> None:
        if self._gate_inputs.has_slept and self.connection:
            reason = Reason(Code.STALLED, "this computer slept, or its clock was set")
            self._emitter.emit(self.connection.interrupt(reason))
        self._gate_inputs.note_time()
        if self.engine.arming.armed and self.permission.lease_lapsed:
            self.disarm(Reason(Code.LEASE_LAPSED, "the lease was not renewed"))
        if news := self.devices.reason_to_disarm():
            self.permission.stop()
            self.disarm(news)
        self._emitter.emit(
            self.movements.cut_short(_GONE, lambda own: not self.devices.is_heard(own))
        )
        self.hold_to_sitting()
        if not self.engine.arming.armed:
            self.permission.end_lease()
            self._ownership.disarm()
