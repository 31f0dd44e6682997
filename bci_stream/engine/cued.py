"""Cued trials: one window after each cue, decided on its own."""

from collections.abc import Iterable, Sequence

from bci_stream import limits
from bci_stream.arrays import Array
from bci_stream.decoding.early.carry_over import carry_over
from bci_stream.dsp.buffer import SignalBuffer
from bci_stream.dsp.epocher import CueEpocher, Trial
from bci_stream.engine.learner import Learner, Lesson
from bci_stream.engine.paradigm import DecidedTrial, Intent, Paradigm, is_clean
from bci_stream.engine.pending_window import Prediction
from bci_stream.engine.rest_reference import EVEN_ODDS, RestReference
from bci_stream.events import Event, Provenance, Shift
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
        return None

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
        settings, least = self._learner.settings, self._learner.needed(label)
        confident = probabilities.item(label) >= least
        # A threshold set from rest changes with each cue. Its value is left out of the text,
        # because reports group refusals by their text.
        bar = f"{least:g}" if least in (settings.min_confidence, EVEN_ODDS) else "what rest reaches"
        return Intent(label, "" if confident else f"confidence is under {bar}", threshold=least)

    def note_command(self) -> None:
        """Nothing carries over from one trial to the next."""

    def note_withheld(self) -> None:
        """Nothing carries over from one trial to the next."""

    def adapt(self, decided: DecidedTrial) -> Iterable[Event]:
        """Adapt the decoders that the trial reached, and recentre those of longer windows alike.

        EEG after the decision is never read, since the device may be moving.
        """
        learner = self._learner
        if not is_clean(decided.facts):
            return ()
        cue, last = _sure_cue(decided), decided.predictions[-1]
        known = cue if learner.settings.supervised else None
        if learner.reference and cue is not None:
            learner.reference.note(cue, last.probabilities, supervised=known is not None)
        if not learner.adapting:
            return ()
        if known is not None:
            first = decided.predictions[0].window.trial  # the one window that every trial reaches
            raw = self._buffer.raw.read(first.start, first.stop)
            learner.confounds.add(raw, self._buffer.rate_hz, known, last.probabilities)
        mix = self._class_mix(last.probabilities, known)
        events: list[Event] = []
        reached = [
            prediction
            for prediction in decided.predictions
            if prediction.is_clean
            and prediction.prepared.decoder is learner.decoder_of(prediction.look)
        ]
        for prediction in reached:
            events += self._follow(prediction, decided.number, known, mix)
        self._carry_over_from(last, mix)
        if any(isinstance(event, Shift) and event.stage == "confirmed" for event in events):
            learner.restart_all()
        looks = tuple(prediction.look for prediction in reached)
        if known is not None and (not self._anchor or self._anchor.is_true_label(known)):
            learner.study(Lesson(looks, decided.number, known))
        elif known is None and None in looks and learner.decoder.recipe.retrain == "each-trial":
            learner.study(Lesson((None,), decided.number, truth=None))
        events += learner.catch_up()
        return events

    @property
    def _anchor(self) -> RestReference | None:
        return self._learner.reference if self._learner.settings.rest_anchor else None

    def _class_mix(self, probabilities: Array, known: int | None) -> Array | None:
        """The trial's estimated class mix: the decision's probabilities, if no cue is known."""
        if self._anchor is None:
            return None
        return probabilities if known is None else self._anchor.effort.class_mix

    def _follow(
        self, prediction: Prediction, number: int, known: int | None, mix: Array | None
    ) -> Sequence[Event]:
        learner, prepared = self._learner, prediction.prepared
        trial = prediction.epoch(), prediction.probabilities, number, known, mix
        # A decoder that gets only the trials that earlier looks found hard cannot judge a shift.
        sees_every_trial = 0 if learner.settings.early and learner.looks else None
        if prediction.look != sees_every_trial:
            learner.put(prediction.look, prepared.follow(*trial))
            return ()
        decoder, events = prepared.adapt(*trial)
        learner.put(prediction.look, decoder)
        return events

    def _carry_over_from(self, last: Prediction, mix: Array | None) -> None:
        learner = self._learner
        if last.look is None:
            return
        before, after = last.prepared.decoder, learner.decoder_of(last.look)
        for look in (*range(last.look + 1, len(learner.looks)), None):
            learner.put(look, carry_over(learner.decoder_of(look), before, after, mix))


def _sure_cue(decided: DecidedTrial) -> int | None:
    """The cue, if nothing about the trial is in doubt."""
    facts = decided.facts
    has_dead_channels = decided.predictions[-1].verdict.dead is not None
    in_doubt = facts.cue_doubt or facts.source_doubt or has_dead_channels
    return None if in_doubt else decided.trial.cue
