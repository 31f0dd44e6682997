"""Run one protocol: give its `Sequence` the time and any reason to pause, and apply its effects."""

import math
import time
import uuid
from typing import Any

from bci_stream.console.sitting.cues import Cues
from bci_stream.console.sitting.screen import (
    STALL_S,
    Report,
    Screen,
    Shown,
    detail,
    introduced,
    is_hit,
    shown,
)
from bci_stream.console.sitting.service_setup import Prepared, ServiceSetup
from bci_stream.console.sitting.step_reporter import StepReporter
from bci_stream.console.sitting.windows import Windows
from bci_stream.console.watcher import Watcher, has_failed
from bci_stream.sources.markers import CROSS, END, SPOILT
from bci_stream.therapy.protocols.protocol import REST
from bci_stream.therapy.protocols.sequence import Do, Effect, Input, Phase, Sequence
from bci_stream.therapy.words import for_reason

# The next trial waits for a hand that is still moving or settling, but not for ever.
_LONGEST_HOLD_S = 10.0
Json = dict[str, Any]


class ProtocolRun:
    """One protocol being presented. It is used only on the event loop, and never blocks."""

    def __init__(
        self,
        sequence: Sequence,
        side: str,
        reporter: StepReporter,
        watcher: Watcher,
        cues: Cues,
        windows: Windows,
        service: ServiceSetup,
        owes_spoilt: bool,
    ) -> None:
        """It `owes_spoilt` if the last console died with a cue on the screen."""
        self.sequence, self.side = sequence, side
        self._owes_spoilt = owes_spoilt
        self._step = 0  # counts changes of phase, so that a late report is not taken for this cue's
        self.id = uuid.uuid4().hex
        self.note: str | None = None
        self._reporter, self._watcher, self._cues = reporter, watcher, cues
        self._windows, self._service = windows, service
        self._markers: dict[str, str] = {}
        self._since = self._ticked_at = -math.inf
        self._cued: str | None = None
        self._cued_at = math.inf  # Unix time, as in the screen's reports
        self._before_cue: tuple[Json | None, Json | None] = (None, None)

    def go_on(self, prepared: Prepared) -> None:
        self._markers, self._since, self.note = prepared
        self._ticked_at = time.monotonic()
        if self._owes_spoilt:
            self._record(Effect(Do.SPOIL, self.sequence.cue, self.sequence.progress()["run"]))
            self._owes_spoilt = False
        self.take(Input.RESUME)

    def take(self, given: Input, why: str | None = None) -> bool:
        """Give the sequence an input, and return whether that had any effect."""
        phase = self.sequence.phase
        return self._carry_out(phase, self.sequence.take(given, time.monotonic(), why))

    def hear(self, screen: Screen, report: Report) -> None:
        is_drawn = report.do == "drawn" and report.step == self._step
        if not self.pause_if_troubled() and is_drawn and self._windows.is_watched_on(screen):
            self._cued_at = report.drawn_ms / 1000
            self.take(Input.DRAWN)

    def tick(self) -> None:
        sequence, now = self.sequence, time.monotonic()
        if self.pause_if_troubled() or not sequence.is_going:
            return
        self._ticked_at = now
        if sequence.phase is Phase.CUE and self._decision():
            self.take(Input.DECIDED)
        is_moving = self._watcher.hand["action"] or self._watcher.status.get("moving")
        if not (sequence.phase is Phase.GAP and is_moving) or now > sequence.due + _LONGEST_HOLD_S:
            phase = sequence.phase
            self._carry_out(phase, sequence.tick(now))

    def pause_if_troubled(self) -> bool:
        why = self._trouble() if self.sequence.is_going else None
        return why is not None and self.take(Input.PAUSE, why)

    def frame(self, movements: int) -> Json:
        """What the participant's screen should show now, after this many `movements`."""
        sequence, protocol = self.sequence, self.sequence.protocol
        progress = sequence.progress()
        is_counted = sequence.phase in (Phase.RESULT, Phase.GAP)
        return self.shown()._asdict() | {
            "presentation": self.id,
            "is_over": not sequence.is_going,
            "why": sequence.why if sequence.is_in_page else None,
            "trial": f"{progress['done'] + (not is_counted)} of {progress['total']}",
            "step": self._step,
            "is_cue": self.sequence.phase is Phase.DRAWING,
            "level": self._level(),
            "detail": detail(sequence, movements),
            "share": None if sequence.is_free else round(sequence.share_of_run, 3),
            # Never before a decision: the picture must not differ between the classes' trials.
            "closing": self._closing_side() if is_counted or sequence.is_free else None,
            "sound": protocol.sound and self.sequence.is_active,
            "language": protocol.language,
            "stop": protocol.words.stop,
            "outage": protocol.words.outage,
            "countdown": self._countdown(),
            "introduces": introduced(sequence, self.side),
        }

    def shown(self) -> Shown:
        if self.sequence.is_free or (self._watcher.description.get("task") or {}).get("self_paced"):
            return shown(self.sequence, self.side, self._watcher.hand["action"] is not None)
        decision = self._decision()
        if decision and has_failed(decision) and self.sequence.phase is Phase.RESULT:
            return Shown("blank", self.sequence.protocol.words.cut_short)
        return shown(self.sequence, self.side, bool(decision and is_hit(decision)), self._cued)

    def _countdown(self) -> str:
        """The minutes and seconds that are left of a break."""
        left_s = self.sequence.due - time.monotonic()
        if self.sequence.phase is not Phase.BREAK or math.isinf(left_s):
            return ""
        return "{}:{:02}".format(*divmod(max(0, math.ceil(left_s)), 60))

    def _closing_side(self) -> str | None:
        """Which hand is closing, while the device moves."""
        action = self._watcher.hand["action"]
        return action if action in (None, "left", "right") else self.side

    def _level(self) -> float:
        """The feedback, from 0 at a guess to 1 at certainty, or if self-paced at the threshold."""
        sequence, watcher = self.sequence, self._watcher
        feedback, latest, task = watcher.feedback, watcher.latest, watcher.description.get("task")
        is_trying = sequence.phase is Phase.CUE and not sequence.calibrating
        level = 0.0
        if sequence.phase is Phase.FREE and task and latest and latest["evidence"]:
            evidence = max(value for name, value in latest["evidence"].items() if name != REST)
            level = evidence / task["threshold"]
        elif is_trying and feedback and feedback is not self._before_cue[1]:
            guess = 1 / len(feedback["probabilities"])
            level = (feedback["probabilities"].get(self._cued, 0) - guess) / (1 - guess)
        return round(min(max(level, 0.0), 1.0), 3)

    def _decision(self) -> Json | None:
        """The decision on the latest cue. None in a calibration, where no model may end a trial."""
        latest = self._watcher.latest
        is_new = latest is not self._before_cue[0] and not self.sequence.calibrating
        return latest if latest and is_new and latest["cue"] == self._cued else None

    def _trouble(self) -> str | None:
        watcher, sequence, status = self._watcher, self.sequence, self._watcher.status
        if time.monotonic() - self._ticked_at > STALL_S:
            return "The console stalled."
        if self._windows.trouble:
            return self._windows.trouble
        if not watcher.alive:
            return "The service is not answering."
        if status["state"] != "ready":
            return f"{for_reason(status['reason_code'], status['reason']).happened}."
        if not self._cues.are_heard:
            return "The service no longer takes the console's cues."
        stopped_itself = sequence.is_free and sequence.phase in (Phase.GAP, Phase.BREAK)
        if watcher.stopped_at > self._since and not stopped_itself:
            return f"{for_reason(watcher.stop_code, watcher.stop_reason).happened}."
        return None

    def _carry_out(self, before: Phase, effects: list[Effect]) -> bool:
        self._step += self.sequence.phase is not before
        for effect in effects:
            self._service.carry_out(effect.do, self.sequence.calibrating, self.sequence.why)
            self._record(effect)
        return bool(effects)

    def _record(self, effect: Effect) -> None:
        """Record an effect in the recording's markers, and report it for the sitting's journal."""
        mark, write = self._cues.mark, self._reporter.write
        do, cue, run = effect
        match do:
            case Do.MARK_CROSS:
                mark(CROSS)
            case Do.MARK_CUE if cue:
                self._cued, self._before_cue = cue, (self._watcher.latest, self._watcher.feedback)
                mark(self._markers[cue], self._cued_at)
                write("cue", cue=cue, run=run)
            case Do.COUNT:
                if cue:
                    mark(END)
                write("trial", cue=cue, run=run)
            case Do.SPOIL | Do.VOID:
                mark(SPOILT)
                mark(END)
                write("spoilt", cue=cue, run=run, finished=do is Do.VOID)
            case Do.PAUSE:
                write("pause", why=self.sequence.why)
            case Do.FINISH:
                write("finish")
            case Do.CUT_SHORT:
                write("cut-short")
