"""Cued trials: one window after each cue, decided on its own."""

from collections.abc import Iterable
from functools import partial

from bci_stream import limits
from bci_stream.arrays import Array
from bci_stream.dsp.buffer import SignalBuffer
from bci_stream.dsp.epocher import CueEpocher, Trial
from bci_stream.engine.learner import Learner
from bci_stream.engine.paradigm import DecidedTrial, Intent, Paradigm, is_clean
from bci_stream.events import Event, Provenance
from bci_stream.reasons import Code, Reason
from bci_stream.safety.gate import Facts

_ONE_SIDED_STREAK = 15


class Cued(Paradigm):
    def __init__(self, learner: Learner, buffer: SignalBuffer) -> None:
        self._learner = learner
        self._buffer = buffer
        self._epocher = CueEpocher(
            buffer,
            learner.model.task.window_s,
            lead_s=learner.model.decoder.recipe.prepare_s,
            repeat_s=learner.settings.marker_repeat_s,
        )

    @property
    def waiting_cues(self) -> int:
        return len(self._epocher)

    @property
    def due(self) -> int | None:
        return self._epocher.due

    @property
    def next_cued_at(self) -> int | None:
        return self._epocher.next_cued_at

    @property
    def one_sided(self) -> bool:
        return self._learner.streak >= _ONE_SIDED_STREAK

    def add_cue(self, time: float, cue: int, provenance: Provenance | None) -> Reason | None:
        if self.waiting_cues >= limits.PENDING_CUES:
            return Reason(Code.BAD_CUE, f"over {limits.PENDING_CUES} cues are waiting")
        self._epocher.add(time, cue, provenance)
        return None

    def next_trial(self) -> Trial | None:
        return self._epocher.take()

    def give_up(self, reason: Reason) -> list[Trial]:
        return self._epocher.give_up(reason)

    def with_cue(self, trial: Trial) -> Trial:
        return trial

    def intent(self, probabilities: Array, label: int, facts: Facts) -> Intent:
        policy = self._learner.policy
        needed = policy.needed(label, self._learner.reference)
        doubt = "" if probabilities.item(label) >= needed else policy.objection(needed)
        return Intent(label, doubt, threshold=needed)

    def note_command(self) -> None:
        """Nothing carries over from one trial to the next."""

    def note_withheld(self) -> None:
        """Nothing carries over from one trial to the next."""

    def adapt(self, decided: DecidedTrial) -> Iterable[Event]:
        """EEG after the decision is never read, since the device may be moving."""
        learner = self._learner
        if not is_clean(decided.facts):
            return ()
        cue, last = _sure_cue(decided), decided.predictions[-1]
        known = cue if learner.settings.supervised else None
        if cue is not None:
            learner.note_cue(cue, last.probabilities)
        if not learner.adapting:
            return ()
        if known is not None:
            first = decided.predictions[0].window.trial  # the one window that every trial reaches
            raw, rate_hz = (
                self._buffer.raw.read(first.start, first.stop).copy(),
                self._buffer.rate_hz,
            )
            learner.workers.trials(
                partial(learner.confounds.add, raw, rate_hz, known, last.probabilities)
            )
        learner.adapt([own.kept() for own in decided.predictions], decided.number, known)
        return learner.updates.catch_up()


def _sure_cue(decided: DecidedTrial) -> int | None:
    """The cue, if nothing about the trial is in doubt."""
    facts = decided.facts
    has_dead_channels = decided.predictions[-1].verdict.dead is not None
    in_doubt = facts.cue_doubt or facts.source_doubt or has_dead_channels
    return None if in_doubt else decided.trial.cue
