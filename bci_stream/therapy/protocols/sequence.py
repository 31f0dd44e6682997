"""A protocol's course, trial by trial. It has no I/O and no clock: time is an argument."""

import math
import random
from collections.abc import Sequence as Listed
from enum import Enum, StrEnum, auto
from typing import Any, NamedTuple

from bci_stream.store.sessions.journal import Progress
from bci_stream.therapy.protocols.in_page import InPageProtocol, protocol_from
from bci_stream.therapy.protocols.protocol import Protocol

# A screen that takes longer than this to draw a cue is not being seen.
DRAW_S = 1.5
CUT_SHORT = "It was ended early."


class Phase(StrEnum):
    READY = "ready"
    CROSS = "cross"
    DRAWING = "drawing"
    CUE = "cue"
    RESULT = "result"
    GAP = "gap"
    FREE = "free"
    BREAK = "break"
    PAUSED = "paused"
    FINISHED = "finished"
    CUT_SHORT = "cut-short"


class Input(Enum):
    TIME = auto()
    FREE_RUN = auto()
    RUN_OVER = auto()
    ALL_DONE = auto()
    DRAWN = auto()
    DECIDED = auto()
    PAUSE = auto()
    RESUME = auto()
    REPEAT = auto()
    END = auto()


class Do(Enum):
    """What the sequence's driver must do, in the order given."""

    DISARM = auto()
    MARK_CROSS = auto()
    MARK_CUE = auto()
    COUNT = auto()  # the trial is finished
    SPOIL = auto()  # the cue on the screen is withdrawn, and will come again
    VOID = auto()  # the last finished trial is thrown out, and will come again
    PAUSE = auto()
    FINISH = auto()
    CUT_SHORT = auto()


class Effect(NamedTuple):
    """`cue` and `run` are those of the trial that it is about."""

    do: Do
    cue: str | None
    run: int


RUNNING = (Phase.READY, Phase.CROSS, Phase.DRAWING, Phase.CUE, Phase.RESULT, Phase.GAP, Phase.FREE)
_UNCUED = (*(phase for phase in RUNNING if phase is not Phase.CUE), Phase.BREAK)

# A pair that is not listed changes nothing.
TRANSITIONS: dict[tuple[Phase, Input], tuple[Phase, tuple[Do, ...]]] = {
    (Phase.READY, Input.TIME): (Phase.CROSS, (Do.MARK_CROSS,)),
    (Phase.READY, Input.FREE_RUN): (Phase.FREE, ()),
    (Phase.CROSS, Input.TIME): (Phase.DRAWING, ()),
    (Phase.DRAWING, Input.DRAWN): (Phase.CUE, (Do.MARK_CUE,)),
    (Phase.DRAWING, Input.TIME): (Phase.PAUSED, (Do.DISARM, Do.PAUSE)),
    (Phase.CUE, Input.TIME): (Phase.RESULT, (Do.COUNT,)),
    (Phase.CUE, Input.DECIDED): (Phase.RESULT, (Do.COUNT,)),
    (Phase.RESULT, Input.TIME): (Phase.GAP, ()),
    (Phase.FREE, Input.TIME): (Phase.GAP, (Do.DISARM, Do.COUNT)),
    (Phase.GAP, Input.TIME): (Phase.CROSS, (Do.MARK_CROSS,)),
    (Phase.GAP, Input.RUN_OVER): (Phase.BREAK, ()),
    (Phase.GAP, Input.ALL_DONE): (Phase.FINISHED, (Do.DISARM, Do.FINISH)),
    (Phase.BREAK, Input.TIME): (Phase.READY, ()),
    (Phase.BREAK, Input.RESUME): (Phase.READY, ()),
    **{(phase, Input.PAUSE): (Phase.PAUSED, (Do.DISARM, Do.PAUSE)) for phase in _UNCUED},
    (Phase.CUE, Input.PAUSE): (Phase.PAUSED, (Do.DISARM, Do.SPOIL, Do.PAUSE)),
    (Phase.PAUSED, Input.RESUME): (Phase.READY, ()),
    (Phase.CUT_SHORT, Input.RESUME): (Phase.READY, ()),
    **{(phase, Input.REPEAT): (Phase.GAP, (Do.VOID,)) for phase in _UNCUED},
    (Phase.BREAK, Input.REPEAT): (Phase.READY, (Do.VOID,)),
    (Phase.CUE, Input.REPEAT): (Phase.GAP, (Do.SPOIL,)),
    (Phase.PAUSED, Input.REPEAT): (Phase.PAUSED, (Do.VOID,)),
    **{(p, Input.END): (Phase.CUT_SHORT, (Do.DISARM, Do.CUT_SHORT)) for p in _UNCUED},
    (Phase.PAUSED, Input.END): (Phase.CUT_SHORT, (Do.DISARM, Do.CUT_SHORT)),
    (Phase.CUE, Input.END): (Phase.CUT_SHORT, (Do.DISARM, Do.SPOIL, Do.CUT_SHORT)),
    **{(p, Input.ALL_DONE): (Phase.FINISHED, (Do.DISARM, Do.FINISH))
       for p in (Phase.READY, Phase.RESULT, Phase.PAUSED)},
}  # fmt: skip


class Sequence:
    """The state machine that steps through a protocol's trials. It begins paused.

    >>> sequence = Sequence("two", Protocol(classes=("left", "right")), False, [["left", "right"]])
    >>> _ = sequence.take(Input.RESUME, 0), sequence.tick(3), sequence.tick(4.5)
    >>> [effect.do.name for effect in sequence.take(Input.DRAWN, 4.6)], sequence.cue
    (['MARK_CUE'], 'left')
    """

    def __init__(
        self, name: str, protocol: Protocol, calibrating: bool, order: Listed[Listed[str | None]]
    ) -> None:
        self.name, self.protocol, self.calibrating = name, protocol, calibrating
        self.is_free = protocol.self_paced and not calibrating
        self.is_in_page = isinstance(protocol, InPageProtocol)
        self.phase = Phase.PAUSED
        self.why: str | None = None
        self.done = 0
        self.due = math.inf
        self.can_void = False  # only the latest cue that stands can be marked as spoilt
        self._could_void = False  # before the cue that is on the screen
        self._trials = [(cue, run) for run, cues in enumerate(order, 1) for cue in cues]
        self._rested_at = 0
        self._free_left_s = protocol.run_s
        self._chance = random.Random(repr(order))

    @property
    def is_active(self) -> bool:
        return self.phase not in (Phase.FINISHED, Phase.CUT_SHORT)

    @property
    def is_going(self) -> bool:
        return self.phase in RUNNING or self.phase is Phase.BREAK

    @property
    def cue(self) -> str | None:
        return self._trial[0]

    def progress(self) -> dict[str, Any]:
        return {
            "protocol": self.name,
            "calibrating": self.calibrating,
            "in_page": self.is_in_page,
            "state": "running" if self.phase in RUNNING else self.phase.value,
            "phase": self.phase.value,
            "why": self.why,
            "run": self._trial[1],
            "runs": self._trials[-1][1],
            "done": self.done,
            "total": len(self._trials),
        }

    @property
    def share_of_run(self) -> float:
        """How far the present run has come, from 0 to 1. It moves only as a trial ends."""
        is_just_done = self.done and self.phase in (Phase.RESULT, Phase.GAP, Phase.BREAK)
        run = self._trials[self.done - 1][1] if is_just_done else self._trial[1]
        own = [number for number, trial in enumerate(self._trials) if trial[1] == run]
        return (self.done - own[0]) / len(own)

    def tick(self, now: float) -> list[Effect]:
        if now < self.due:
            return []
        if self.phase in (Phase.READY, Phase.GAP) and self._is_complete:
            return self.take(Input.ALL_DONE, now)
        if self.phase is Phase.GAP and self._is_break_due:
            return self.take(Input.RUN_OVER, now)
        if self.phase is Phase.READY and self.is_free:
            return self.take(Input.FREE_RUN, now)
        late = self.phase is Phase.DRAWING
        why = "The participant's screen did not draw the cue." if late else None
        return self.take(Input.TIME, now, why)

    def take(self, given: Input, now: float, why: str | None = None) -> list[Effect]:
        if given is Input.END and self._is_complete:
            given, why = Input.ALL_DONE, None
        if (self.phase, given) not in TRANSITIONS:
            return []
        phase, deeds = TRANSITIONS[self.phase, given]
        if Do.PAUSE in deeds and self.is_in_page:  # its screen closes, so it cannot resume
            phase, deeds = TRANSITIONS[self.phase, Input.END]
        if Do.VOID in deeds and not self.can_void:
            return []
        if self.phase is Phase.FREE:
            self._free_left_s = self.protocol.run_s if Do.COUNT in deeds else self.due - now
        effects = [self._apply(deed) for deed in deeds]
        if phase is Phase.READY:
            self._rested_at = self.done
        if phase is not self.phase:
            self.why = why
        self.phase, self.due = phase, now + self._length_s(phase)
        return effects

    @property
    def _trial(self) -> tuple[str | None, int]:
        return self._trials[min(self.done, len(self._trials) - 1)]

    @property
    def _is_complete(self) -> bool:
        return self.done >= len(self._trials)

    @property
    def _is_break_due(self) -> bool:
        return self.done > self._rested_at and self._trials[self.done - 1][1] != self._trial[1]

    def _apply(self, deed: Do) -> Effect:
        self.done -= deed is Do.VOID
        effect = Effect(deed, *self._trial)
        self.done += deed is Do.COUNT
        if deed is Do.MARK_CUE:
            self._could_void = self.can_void
        if deed is Do.SPOIL:
            self.can_void, self._could_void = self._could_void, False
        if deed in (Do.MARK_CUE, Do.COUNT, Do.VOID, Do.CUT_SHORT):
            self.can_void = deed is Do.COUNT and not self.is_free
        return effect

    def _length_s(self, phase: Phase) -> float:
        protocol = self.protocol
        # a self-paced break lasts until the operator resumes, as they must arm again
        if self.is_free:
            is_new = not self.done and self._free_left_s == protocol.run_s
            introduction_s = protocol.introduction_s * is_new
            lengths = {Phase.READY: introduction_s, Phase.FREE: self._free_left_s, Phase.GAP: 0.0}
        else:
            lengths = {
                Phase.READY: protocol.ready_s + protocol.introduction_s * (not self.done),
                Phase.CROSS: protocol.cross_s,
                Phase.DRAWING: DRAW_S,
                Phase.CUE: protocol.longest_cue_s,
                Phase.RESULT: protocol.result_s,
                Phase.GAP: protocol.gap_s * self._chance.uniform(1, 1.5),
                Phase.BREAK: protocol.break_s,
            }
        return lengths.get(phase, math.inf)


def as_it_stands(progress: Progress, is_presented: bool) -> Sequence | None:
    """Rebuild the latest protocol's sequence from the journal, for a console that did not run it.

    `is_presented` says that another console is still running it.
    """
    start = progress.start
    if start is None or not start.order or not all(start.order):
        return None
    protocol = protocol_from(start.keys)
    sequence = Sequence(start.protocol, protocol, start.calibrating, start.order)
    sequence.done = len(progress.files)
    match progress.state:
        case "finished":
            sequence.phase = Phase.FINISHED
        case "cut-short":
            sequence.phase, sequence.why = Phase.CUT_SHORT, CUT_SHORT
        case "going" if is_presented:
            sequence.why = "Another console is running it."
        case _:
            sequence.why = progress.why or "The console was restarted."
    return sequence
