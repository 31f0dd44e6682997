"""Cued trials: one window after each cue, decided on its own."""

from collections.abc import Iterable

from bci_stream import limits
from bci_stream.arrays import Array
from bci_stream.dsp.buffer import SignalBuffer
from bci_stream.dsp.epocher import CueEpocher, Trial
from bci_stream.engine.learner import Learner
from bci_stream.engine.paradigm import DecidedTrial, Intent, Paradigm, is_clean
from bci_stream.events import Event, Provenance
from bci_stream.safety.gate import Facts

_ONE_SIDED_STREAK = 15


class Cued(Paradigm):
    def __init__(self, learner: Learner, buffer: SignalBuffer) -> None:
        self._learner = learner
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
        return None

    @property
    def one_sided(self) -> bool:
        return self._learner.streak >= _ONE_SIDED_STREAK

    def add_cue(self, time: float, cue: int, provenance: Provenance | None) -> str | None:
        if self.waiting_cues >= limits.PENDING_CUES:
            return f"over {limits.PENDING_CUES} cues are waiting"
        self._epocher.add(time, cue, provenance)
        return None

    def next_trial(self) -> Trial | None:
        return self._epocher.take()

    def give_up(self, reason: str) -> list[Trial]:
        return self._epocher.give_up(reason)

    def with_cue(self, trial: Trial) -> Trial:
        return trial

    def intent(self, probabilities: Array, label: int, facts: Facts) -> Intent:
        least = self._learner.settings.min_confidence
        confident = probabilities.item(label) >= least
        return Intent(label, doubt="" if confident else f"confidence is under {least:g}")

    def note_command(self) -> None:
        """Nothing carries over from one trial to the next."""

    def note_withheld(self) -> None:
        """Nothing carries over from one trial to the next."""

    def adapt(self, decided: DecidedTrial) -> Iterable[Event]:
        learner = self._learner
        if not learner.adapting or not is_clean(decided.facts):
            return ()
        truth = self._true_label(decided)
        learner.decoder, events = decided.prepared.adapt(
            decided.read_epoch(), decided.probabilities, decided.number, truth
        )
        if truth is not None:
            learner.decoder = learner.decoder.taught(decided.number, truth)
        learner.start_retraining()
        return events

    def _true_label(self, decided: DecidedTrial) -> int | None:
        """The cue, if adaptation is supervised and nothing about the trial is in doubt."""
        facts = decided.facts
        in_doubt = facts.cue_doubt or facts.source_doubt or decided.has_dead_channels
        return decided.trial.cue if self._learner.settings.supervised and not in_doubt else None
