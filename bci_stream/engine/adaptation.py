"""What follows a cued decision, in order: follow the drift, learn the label, and retrain."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bci_stream.arrays import Array
from bci_stream.decoding.adaptation.retraining import Step
from bci_stream.decoding.decoder import PreparedTrial
from bci_stream.decoding.early.carry_over import carry_over
from bci_stream.engine.updates import Decoders, Updated
from bci_stream.events import ChartPoint, Shift


class DecodedWindow(NamedTuple):
    """One of a trial's windows. `look` numbers the early look, and is None for the whole window."""

    look: int | None
    prepared: PreparedTrial
    probabilities: Array
    epoch: Array
    is_clean: bool = True


@dataclass(frozen=True)
class FollowDrift:
    """Recentres the decoders that the trial `reached`, and those of longer windows alike.

    `mix` is each class's believed share in the trial. The look `watched` is charted for shifts.
    """

    trial: int
    reached: Sequence[DecodedWindow]
    last: DecodedWindow
    cue: int | None
    mix: Array | None
    watched: int | None
    is_supervised: bool
    refits = False

    def __call__(self, decoders: Decoders) -> Updated:
        events: list[ChartPoint | Shift] = []
        for window in self.reached:
            whole = window.prepared.completed(window.epoch)
            decoder = whole.follow(
                window.epoch, window.probabilities, self.trial, self.cue, self.mix
            )
            if window.look == self.watched:
                decoder, events = decoder.watch_for_shift(whole, self.trial)
            decoders = decoders.replacing(window.look, decoder)
        decoders = self._carried_over(decoders)
        if any(isinstance(own, Shift) and own.stage == "confirmed" for own in events):
            detector = decoders.of(self.watched).recipe.shift
            assert detector is not None
            self_trains = not self.is_supervised and decoders.whole.recipe.retrain == "checked"
            decoders = decoders.each(lambda own: own.after_shift(detector.trials + 1, self_trains))
        return Updated(decoders, events, self._retraining(decoders))

    def _retraining(self, decoders: Decoders) -> "Retrain | None":
        if all(window.look != self.watched for window in self.reached):
            return None
        recipe = decoders.whole.recipe
        step = decoders.of(self.watched).retraining_due(recipe, self.is_supervised)
        # The papers' rules were not made for early looks, whose decoders they leave as trained.
        has_looks = recipe.retrain == "checked" and self.watched is not None
        return step and Retrain(self.trial, decoders.all_looks if has_looks else (None,), step)

    def _carried_over(self, decoders: Decoders) -> Decoders:
        if (deciding := self.last.look) is None:
            return decoders
        longer = decoders.all_looks[deciding + 1 :]
        before, after = self.last.prepared.decoder, decoders.of(deciding)
        moved = carry_over(map(decoders.of, longer), before, after, self.mix)
        for look, decoder in zip(longer, moved, strict=True):
            decoders = decoders.replacing(look, decoder)
        return decoders


@dataclass(frozen=True)
class LearnLabel:
    """The trial joins the training sets of these `looks`, as class `truth`."""

    trial: int
    looks: tuple[int | None, ...]
    truth: int
    refits = True

    def __call__(self, decoders: Decoders) -> Updated:
        for look in self.looks:
            decoders = decoders.replacing(
                look, decoders.of(look).with_label(self.trial, self.truth)
            )
        return Updated(decoders)


@dataclass(frozen=True)
class Retrain:
    """Retrains the decoders of these `looks`. The first of them gives the message."""

    trial: int
    looks: tuple[int | None, ...]
    step: Step
    refits = True

    def __call__(self, decoders: Decoders) -> Updated:
        events = []
        for look in self.looks:
            decoder, event = decoders.of(look).retrain(self.step, self.trial)
            decoders = decoders.replacing(look, decoder)
            events.append(event)
        return Updated(decoders, [events[0]] if events[0] else [])
