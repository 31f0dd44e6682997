"""Take each trial of one stream through prepare, decide and adapt."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace

from bci_stream.decoding.early.looks import blend
from bci_stream.decoding.failure import NumericalError
from bci_stream.dsp.buffer import SignalBuffer
from bci_stream.dsp.epocher import Trial
from bci_stream.dsp.movements import MOVING
from bci_stream.engine.announcer import Announcer
from bci_stream.engine.cued import Cued
from bci_stream.engine.feedback import FeedbackMeter
from bci_stream.engine.learner import Learner
from bci_stream.engine.model import stride
from bci_stream.engine.paradigm import DecidedTrial, Intent, Paradigm
from bci_stream.engine.pending_window import PendingWindow, Prediction
from bci_stream.engine.self_paced import SelfPaced
from bci_stream.engine.windows import Window
from bci_stream.events import Decision, Event, Marker, Provenance
from bci_stream.reasons import Code, Reason
from bci_stream.safety.arming import Arming
from bci_stream.safety.gate import Facts
from bci_stream.safety.monitor import Monitor
from bci_stream.safety.quality import WindowCheck
from bci_stream.sources.markers import CueTable

_CLOCK_RESET = Reason(Code.LOST_SAMPLES, "the stream's clock was reset during this window")

# Gives the facts about a trial that only the engine's caller knows, at the moment of its decision.
GateInputs = Callable[[Trial], Facts]


def _paradigm(learner: Learner, buffer: SignalBuffer) -> Paradigm:
    recipe = learner.model.decoder.recipe.self_paced
    idle = learner.model.task.idle
    if recipe and idle is not None and learner.rest:
        return SelfPaced(learner, buffer, recipe, learner.rest, idle)
    return Cued(learner, buffer)


class Trials:
    """Trials go strictly one after another, so overlapping ones decide the same at any speed."""

    def __init__(
        self,
        learner: Learner,
        buffer: SignalBuffer,
        monitor: Monitor,
        arming: Arming,
        gate_inputs: GateInputs,
    ) -> None:
        model, settings = learner.model, learner.settings
        self._learner = learner
        self._buffer = buffer
        self._monitor = monitor
        self._gate_inputs = gate_inputs
        self._stride = stride(buffer.rate_hz, model.rate_hz)
        self.check = self._fresh_check()
        self.cue_of = CueTable(model.task.markers, settings.marker_field)
        self._paradigm = _paradigm(learner, buffer)
        self._announcer = Announcer(learner, buffer, arming, self._paradigm)
        self._feedback = FeedbackMeter(learner, buffer)
        # The current trial: its windows that are still pending, and the predictions so far.
        self._pending: deque[PendingWindow] = deque()
        self._predictions: list[Prediction] = []
        self.is_held_up = False  # its next step is due, but needs a job that is still running

    @property
    def one_sided(self) -> bool:
        return self._paradigm.one_sided

    @property
    def cues(self) -> int:
        return self._paradigm.waiting_cues + bool(self._pending)

    @property
    def due(self) -> int | None:
        """The sample count at which there is next something to do, if that is known."""
        step, cued_at = self._paradigm.due, self._paradigm.next_cued_at
        if self._pending:
            step, cued_at = self._pending[0].due, self._pending[0].window.trial.cued_at
        tick = self._feedback.due(cued_at)
        return step if step is None or tick is None else min(step, tick)

    @property
    def closing(self) -> PendingWindow | None:
        """The window that is prepared, and lacks only its last samples."""
        return self._pending[0] if self._pending and self._pending[0].is_prepared else None

    def rehearse(self) -> Decision | None:
        """A decision on the `closing` window's samples so far, which must be thrown away."""
        prediction = self.closing.rehearse() if self.closing else None
        if not isinstance(prediction, Prediction):
            return None
        trial = prediction.window.trial
        facts, intent = self._facts(trial, prediction), Intent(0, "only a rehearsal")
        return self._announcer.decision(
            trial, trial.cue, prediction.probabilities, facts, intent, 0.0, ()
        )

    def use_new_levels(self) -> None:
        """The model's baseline has changed."""
        self.check = self._fresh_check()
        for pending in self._pending:
            pending.use_check(self.check if pending.look is None else copy(self.check))

    def mark(self, marker: Marker, provenance: Provenance | None) -> Iterator[Event]:
        cue = self.cue_of(marker.text)
        if cue is None:
            return
        time = marker.time + self._learner.settings.marker_offset_s
        refusal = self._paradigm.add_cue(time, cue, provenance)
        if refusal:
            yield self._announcer.withheld(Trial(time, cue), refusal)

    def give_up(self, reason: Reason) -> Iterator[Event]:
        if self._pending:
            yield self._announcer.withheld(self._pending[0].window.trial, reason)
        self._close_trial()
        for trial in self._paradigm.give_up(reason):
            yield self._announcer.withheld(trial, reason)

    def advance(self, limit: int, fault: Reason | None, elapsed_s: float) -> Iterator[Event]:
        """Do each step that needs no sample from `limit` on. Sample 0 came at `elapsed_s`."""
        learner, self.is_held_up = self._learner, False
        yield from learner.updates.catch_up()
        while self._pending or self._open_trial():
            pending = self._pending[0]
            trial = pending.window.trial
            if trial.problem or trial.start < self._buffer.oldest:
                self._close_trial()
                yield self._announcer.withheld(trial, trial.problem or _CLOCK_RESET)
                continue
            is_moving = self._buffer.movements.overlap(trial.start, pending.due)
            problem = fault or (MOVING if is_moving else None)
            if trial.cued_at is not None and not problem:
                yield from self._feedback.advance(trial.cued_at, min(limit, pending.due), pending)
                if self._feedback.is_busy:
                    self.is_held_up = True
                    return
            if limit < pending.due:
                return
            if pending.is_busy or learner.updates.waiting:
                self.is_held_up = True
                return
            if pending.is_prepared:
                yield from self._finish(problem, elapsed_s + trial.stop / self._buffer.rate_hz)
            else:
                pending.prepare(problem, self._monitor)
        if self._paradigm.next_cued_at is not None and not fault:
            yield from self._feedback.advance(self._paradigm.next_cued_at, limit, None)

    def _fresh_check(self) -> WindowCheck:
        model, settings = self._learner.model, self._learner.settings
        levels_uv = model.baseline.levels_uv
        return WindowCheck(levels_uv, model.montage.names, self._buffer.rate_hz, settings)

    def _open_trial(self) -> bool:
        trial = self._paradigm.next_trial()
        if trial is None:
            return False
        learner = self._learner
        if learner.settings.early and trial.cued_at is not None:
            for number, look in enumerate(learner.looks):
                stop = trial.cued_at + math.ceil(look.end_s * self._buffer.rate_hz) + 1
                # Each look gets a copy of the check, so that one which does not decide leaves the
                # running channel levels unchanged.
                window = self._window(replace(trial, stop=stop))
                self._pending.append(PendingWindow(window, number, learner, copy(self.check)))
        self._pending.append(PendingWindow(self._window(trial), None, learner, self.check))
        return True

    def _window(self, trial: Trial) -> Window:
        return Window(trial, self._buffer, self._stride, self._learner.decoder.recipe.prepare_s)

    def _close_trial(self) -> None:
        self._pending.clear()
        self._predictions = []
        self._feedback.begin_trial()

    def _finish(self, fault: Reason | None, now_s: float) -> Iterator[Event]:
        pending = self._pending.popleft()
        try:
            prediction = pending.finish(fault)
        except NumericalError as error:
            state = self._learner.updates.recover(pending.look)
            words = f"the decoder's arithmetic failed ({error}), so it has gone back to {state}"
            prediction = Reason(Code.FAILED, words)
            self._pending.clear()
        if isinstance(prediction, Prediction):
            self._learner.updates.note_success(pending.look)
            prediction = self._with_earlier_look(prediction)
            self._predictions.append(prediction)
        if self._pending and not self._suffices(prediction):
            return
        predictions = self._predictions
        self._close_trial()
        self.check = pending.check
        if isinstance(prediction, Prediction):
            yield from self._decide(predictions, now_s)
        else:
            yield self._announcer.withheld(pending.window.trial, prediction, was_decoded=True)

    def _with_earlier_look(self, prediction: Prediction) -> Prediction:
        earlier = self._predictions[-1] if self._predictions else None
        if earlier is None or earlier.look is None or not earlier.is_clean:
            return prediction
        blend_weight = self._learner.looks[earlier.look].blend_weight
        blended = blend(earlier.probabilities, prediction.probabilities, blend_weight)
        return replace(prediction, probabilities=blended)

    def _suffices(self, prediction: Prediction | Reason) -> bool:
        """Whether an early look decides. With any doubt, the rest of the window is awaited."""
        if isinstance(prediction, Reason) or prediction.look is None:
            return False
        learner, cue = self._learner, prediction.window.trial.cue
        own = learner.looks[prediction.look].threshold
        sure = learner.policy.ends_trial(prediction.probabilities, cue, own, learner.reference)
        return sure and prediction.is_clean and not prediction.prepared.unfamiliar

    def _decide(self, predictions: list[Prediction], now_s: float) -> Iterator[Event]:
        """The last of the `predictions` is the decision."""
        prediction, number = predictions[-1], self._learner.trial
        trial = prediction.window.trial
        cued = self._paradigm.with_cue(trial)
        facts = self._facts(cued, prediction)
        yield from self._announcer.decided(
            trial, cued.cue, prediction.probabilities, facts, now_s, self.check.dead
        )
        yield from self._paradigm.adapt(DecidedTrial(number, trial, predictions, facts))

    def _facts(self, trial: Trial, prediction: Prediction) -> Facts:
        return self._gate_inputs(trial)._replace(
            noise_doubt=prediction.noise_doubt,
            artefact_doubt=prediction.verdict.doubt or "",
            familiar=not prediction.prepared.unfamiliar,
        )
