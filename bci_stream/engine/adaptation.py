"""The adapt step of a cued trial: follow the drift, watch for a shift, and learn the trial."""

from collections.abc import Sequence
from typing import Protocol

from bci_stream.arrays import Array
from bci_stream.decoding.decoder import PreparedTrial
from bci_stream.decoding.early.carry_over import carry_over
from bci_stream.engine.learner import Learner, Lesson
from bci_stream.events import Event, Shift


class DecodedWindow(Protocol):
    """One of a trial's windows. `look` numbers the early look, and is None for the whole window."""

    @property
    def look(self) -> int | None: ...

    @property
    def prepared(self) -> PreparedTrial: ...

    @property
    def probabilities(self) -> Array: ...

    @property
    def is_clean(self) -> bool: ...

    def epoch(self) -> Array: ...


def adapt(
    learner: Learner, windows: Sequence[DecodedWindow], number: int, known: int | None
) -> list[Event]:
    """Adapt the decoders that trial `number` reached, and recentre those of longer windows alike.

    The last of its `windows` gave the decision. `known` is its class, if that may be learnt.
    """
    last = windows[-1]
    anchor = learner.reference if learner.settings.rest_anchor else None
    mix = None  # each class's believed share in the trial
    if anchor:
        mix = last.probabilities if known is None else anchor.effort.class_mix
    reached = [
        window
        for window in windows
        if window.is_clean and window.prepared.decoder is learner.decoder_of(window.look)
    ]
    events = [event for window in reached for event in _follow(learner, window, number, known, mix)]
    _carry_over_from(learner, last, mix)
    if any(isinstance(event, Shift) and event.stage == "confirmed" for event in events):
        learner.restart_all()
    looks = tuple(window.look for window in reached)
    if known is not None and (not anchor or anchor.is_true_label(known)):
        learner.study(Lesson(looks, number, known))
    elif known is None and None in looks and learner.decoder.recipe.retrain == "each-trial":
        learner.study(Lesson((None,), number, truth=None))
    return [*events, *learner.catch_up()]


def _follow(
    learner: Learner, window: DecodedWindow, number: int, known: int | None, mix: Array | None
) -> Sequence[Event]:
    trial = window.epoch(), window.probabilities, number, known, mix
    # A decoder that gets only the trials that earlier looks found hard cannot judge a shift.
    sees_every_trial = 0 if learner.settings.early and learner.looks else None
    if window.look != sees_every_trial:
        learner.put(window.look, window.prepared.follow(*trial))
        return ()
    decoder, events = window.prepared.adapt(*trial)
    learner.put(window.look, decoder)
    return events


def _carry_over_from(learner: Learner, last: DecodedWindow, mix: Array | None) -> None:
    if last.look is None:
        return
    before, after = last.prepared.decoder, learner.decoder_of(last.look)
    for look in (*range(last.look + 1, len(learner.looks)), None):
        learner.put(look, carry_over(learner.decoder_of(look), before, after, mix))
