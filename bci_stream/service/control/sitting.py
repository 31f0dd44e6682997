"""The state of a sitting: its participant, its protocol's progress, and what that forbids.

A console presents the cues, and reports each step here. So every rule holds for the page, the
terminal and the socket alike, and a console that restarts, or only watches, asks for the state.
"""

import math
import time
import uuid
from concurrent.futures import Future
from typing import Any

from bci_stream import limits
from bci_stream.errors import UserError
from bci_stream.link.protocol import ProtocolStep
from bci_stream.service.recorder import JournalLine, Recorder
from bci_stream.store.sessions.journal import RUN_ELSEWHERE, UNDER_WAY, Entry, Progress

UNRECORDED = "nobody is chosen, so nothing is being recorded"


class Sitting:
    """Used only on the processing loop's thread."""

    def __init__(self, recorder: Recorder, participant: str | None, progress: Progress) -> None:
        """`progress` is empty, unless the sitting was interrupted by a restart of the service."""
        self._recorder = recorder
        self._reset(participant, progress)
        if progress.state == "going":
            self._interrupt("pause", "The service was restarted.")

    def _reset(self, participant: str | None, progress: Progress) -> None:
        self.participant, self.progress = participant, progress
        self._id, self._revision = uuid.uuid4().hex, 0
        self._presenter: str | None = None
        self._presenter_heard_at = -math.inf
        self._last_steps: dict[str, int] = {}  # by console

    def begin(self, participant: str | None) -> None:
        """End this sitting, and begin the next. The caller must then switch the recording."""
        if self.progress.is_under_way:
            self._interrupt("cut-short", "Another sitting began.")
        self._reset(participant, Progress())

    @property
    def is_presented(self) -> bool:
        """Whether a console is running the protocol now."""
        is_heard = time.monotonic() - self._presenter_heard_at < limits.LEASE_S
        return self.progress.state == "going" and is_heard

    @property
    def arming_objection(self) -> str | None:
        if self.progress.is_calibrating:
            return "Nothing moves during a calibration. End it first."
        if self.progress.is_self_paced_break:
            return "A self-paced model could move the device now. Resume, and then arm."
        return None

    def check_thawing(self) -> None:
        if self.progress.is_calibrating:
            raise UserError("No model may learn from a calibration. End it first.")

    def hear(self, console: str) -> None:
        if console == self._presenter:
            self._presenter_heard_at = time.monotonic()

    def take(self, step: ProtocolStep, entry: Entry) -> Future[None]:
        """Journal a console's step. The future completes once a write has been tried."""
        if step.sitting != self._id:
            raise UserError("Another sitting began meanwhile. Start again.")
        if step.number <= self._last_steps.get(step.console, 0):  # a retry after a lost reply
            return self._last_written
        if entry.event != "threshold":
            self._check_step(step.console, entry)
            self._presenter, self._revision = step.console, self._revision + 1
            self.hear(step.console)
        self._last_steps[step.console] = step.number
        if entry.event == "trial":
            entry = entry.model_copy(update={"file": self._recorder.recording})
        self._write(entry)
        return self._last_written

    def summary(self) -> dict[str, Any]:
        """`revision` changes with each step of a protocol."""
        return {
            "id": self._id,
            "revision": self._revision,
            "presenter": self._presenter,
            "is_presented": self.is_presented,
            "recording": self._recorder.recording,
        }

    def _check_step(self, console: str, entry: Entry) -> None:
        if self.is_presented and console != self._presenter:
            raise UserError(RUN_ELSEWHERE)
        if entry.event == "start" and self.progress.is_under_way:
            raise UserError(UNDER_WAY)
        if entry.event == "start" and self._recorder.is_between_sittings:
            raise UserError(f"{UNRECORDED.capitalize()}. Begin a participant's sitting first.")

    def _interrupt(self, event: str, why: str) -> None:
        if self.progress.is_cue_shown:
            self._write(Entry(time=time.time(), event="spoilt", finished=False))
        self._write(Entry(time=time.time(), event=event, why=why))

    def _write(self, entry: Entry) -> None:
        self.progress.add(entry)
        self._recorder.put(line := JournalLine(entry.line()))
        self._last_written = line.written
