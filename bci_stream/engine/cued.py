"""Cued trials: one window after each cue, decided on its own."""

from collections.abc import Iterable, Sequence

from bci_stream import limits
from bci_stream.arrays import Array
from bci_stream.decoding.carry_over import carry_over
from bci_stream.dsp.buffer import SignalBuffer
from bci_stream.dsp.epocher import CueEpocher, Trial
from bci_stream.engine.learner import Learner
from bci_stream.engine.paradigm import DecidedTrial, Intent, Paradigm, is_clean
from bci_stream.engine.reading import Opinion
from bci_stream.events import Event, Provenance, Shift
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
    def next_cued_at(self) -> int | None:
        return self._epocher.next_cued_at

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
        """Only decoders that the trial reached learn from it.

        What comes after the decision may hold the device's movement, and is never read.
        """
        learner = self._learner
        if not learner.adapting or not is_clean(decided.facts):
            return ()
        truth = self._true_label(decided)
        events: list[Event] = []
        for opinion in decided.opinions:
            if opinion.is_clean and opinion.prepared.decoder is learner.decoder_of(opinion.look):
                events += self._adapt_one(opinion, decided.number, truth)
        self._carry_over_from(decided.opinions[-1])
        if any(isinstance(event, Shift) and event.stage == "confirmed" for event in events):
            learner.restart_all()
        learner.start_retraining()
        return events

    def _adapt_one(self, opinion: Opinion, number: int, truth: int | None) -> Sequence[Event]:
        learner, prepared = self._learner, opinion.prepared
        events: Sequence[Event] = ()
        # A decoder that gets only the trials that earlier looks found hard cannot judge a shift.
        sees_every_trial = 0 if learner.settings.early and learner.looks else None
        if opinion.look == sees_every_trial:
            decoder, events = prepared.adapt(opinion.epoch(), opinion.probabilities, number, truth)
        else:
            decoder = prepared.follow(opinion.epoch(), opinion.probabilities, number, truth)
        learner.put(opinion.look, decoder if truth is None else decoder.taught(number, truth))
        return events

    def _carry_over_from(self, last: Opinion) -> None:
        learner = self._learner
        if last.look is None:
            return
        before, after = last.prepared.decoder, learner.decoder_of(last.look)
        for look in (*range(last.look + 1, len(learner.looks)), None):
            learner.put(look, carry_over(learner.decoder_of(look), before, after))

    def _true_label(self, decided: DecidedTrial) -> int | None:
        """The cue, if adaptation is supervised and nothing about the trial is in doubt."""
        facts = decided.facts
        has_dead_channels = decided.opinions[-1].verdict.dead is not None
        in_doubt = facts.cue_doubt or facts.source_doubt or has_dead_channels
        return decided.trial.cue if self._learner.settings.supervised and not in_doubt else None
