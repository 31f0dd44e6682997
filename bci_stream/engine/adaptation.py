"""The adapt step of a cued trial: follow the drift, watch for a shift, and learn the trial."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bci_stream.arrays import Array
from bci_stream.decoding.decoder import PreparedTrial
from bci_stream.decoding.early.carry_over import carry_over
from bci_stream.engine.decoders import Decoders
from bci_stream.engine.learner import Learner, Lesson, Updated
from bci_stream.events import ChartPoint, Shift


class DecodedWindow(NamedTuple):
    """One of a trial's windows. `look` numbers the early look, and is None for the whole window."""

    look: int | None
    prepared: PreparedTrial
    probabilities: Array
    epoch: Array
    is_clean: bool = True


def adapt(
    learner: Learner, windows: Sequence[DecodedWindow], number: int, known: int | None
) -> list[ChartPoint | Shift]:
    """Have the learner adapt to trial `number`, and learn it.

    The last of its `windows` gave the decision. `known` is its class, if that may be learnt.
    """
    last = windows[-1]
    anchor = learner.reference if learner.settings.rest_anchor else None
    mix = None
    if anchor:
        mix = last.probabilities if known is None else anchor.effort.class_mix
    reached = [
        window
        for window in windows
        if window.is_clean and window.prepared.decoder is learner.decoders.of(window.look)
    ]
    # A decoder that gets only the trials that earlier looks found hard cannot judge a shift.
    watched = 0 if learner.settings.early and learner.looks else None
    learner.queue(_Adaptation(number, reached, last, known, mix, watched))
    looks = tuple(window.look for window in reached)
    if known is not None and (not anchor or anchor.is_true_label(known)):
        learner.queue(Lesson(looks, number, known))
    elif known is None and None in looks and learner.decoder.recipe.retrain == "each-trial":
        learner.queue(Lesson((None,), number, truth=None))
    return list(learner.catch_up())


@dataclass(frozen=True)
class _Adaptation:
    """Adapts the decoders that the trial `reached`, and recentres those of longer windows alike.

    `mix` is each class's believed share in the trial. The look `watched` is charted for shifts.
    """

    trial: int
    reached: Sequence[DecodedWindow]
    last: DecodedWindow
    known: int | None
    mix: Array | None
    watched: int | None

    def __call__(self, decoders: Decoders) -> Updated:
        events: list[ChartPoint | Shift] = []
        for window in self.reached:
            trial = window.epoch, window.probabilities, self.trial, self.known, self.mix
            if window.look == self.watched:
                decoder, events = window.prepared.adapt(*trial)
            else:
                decoder = window.prepared.follow(*trial)
            decoders = decoders.replacing(window.look, decoder)
        decoders = self._carried_over(decoders)
        is_shifted = any(isinstance(own, Shift) and own.stage == "confirmed" for own in events)
        if is_shifted and (shift := decoders.whole.recipe.shift):
            decoders = decoders.each(lambda decoder: decoder.restart(shift.trials + 1))
        return Updated(decoders, events)

    def _carried_over(self, decoders: Decoders) -> Decoders:
        if (deciding := self.last.look) is None:
            return decoders
        longer = decoders.all_looks[deciding + 1 :]
        before, after = self.last.prepared.decoder, decoders.of(deciding)
        moved = carry_over(map(decoders.of, longer), before, after, self.mix)
        for look, decoder in zip(longer, moved, strict=True):
            decoders = decoders.replacing(look, decoder)
        return decoders
