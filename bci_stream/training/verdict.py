"""What a calibration's held-out trials say about it: its score, and what to warn of."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.stats import fisher_exact

from bci_stream.decoding.calibration import HeldOut
from bci_stream.engine.model import Model, Task
from bci_stream.engine.track_record import Score
from bci_stream.safety.confounds import Confound, confound_warning, pair_accuracy
from bci_stream.training.epoching.pauses import pause_class

UNSCORED = Score(0, 0.0, 1.0)
_AT_CHANCE = (
    "this calibration is too poor to use: its score is no better than chance. "
    "Check the electrodes and the markers, and record more trials."
)
_NO_IDLE = (
    "this model has no idle class, so it will often move a person who does nothing after a cue. "
    "Add --idle NAME to name the class that means rest, or to learn one from the pauses."
)


class _RestCounts(NamedTuple):
    """How many trials were labelled rest, and how many something else."""

    rest: int
    other: int


def score(held_out: HeldOut, task: Task) -> Score:
    """The held-out accuracy. With two or more cued classes, pauses are not counted.

    Otherwise a decoder that only told a pause from a cue would pass for better than chance. An
    attempt that is taken for rest counts as wrong.
    """
    counted = np.ones(len(held_out.labels), bool)
    if len(task.classes) > 2:
        counted &= held_out.labels != pause_class(task)
    labels, guesses = held_out.labels[counted], held_out.logits[counted].argmax(axis=1)
    return Score.of(labels, guesses) if len(labels) else UNSCORED


def pause_notes(held_out: HeldOut, task: Task) -> list[str]:
    rest = pause_class(task)
    if rest is None:
        return []
    pauses, attempts = _taken_for_rest(held_out, rest)
    return [
        f"{task.classes[rest]} was learnt from the pauses between cues. Held out, it was the label "
        f"of {pauses.rest} of {sum(pauses)} pauses and of {attempts.rest} of {sum(attempts)} "
        "attempts"
    ]


def warnings(model: Model, held_out: HeldOut | None, confounds: Sequence[Confound]) -> list[str]:
    """The warnings about a trained model. `held_out` is None for a self-paced one."""
    task = model.task
    found = [] if model.score.usable else [_AT_CHANCE]
    if task.idle is None:
        found.append(_NO_IDLE)
    if not model.score.usable:
        return found
    rest = pause_class(task)
    if held_out and rest is not None:
        _, p_value = fisher_exact(_taken_for_rest(held_out, rest), "greater")
        if p_value > 0.05:
            found.append(
                "the pauses are told from attempts no better than chance, so this model may move a "
                "person who does nothing. Record with longer pauses, or cue rest as a class."
            )
    to_rival = {
        pair: pair_accuracy(held_out.logits, held_out.labels, pair)
        if held_out
        else (1 + model.score.accuracy) / 2
        for pair in combinations(range(len(task.classes)), 2)
    }
    texts = (confound_warning(confound, task.classes, to_rival) for confound in confounds)
    return found + [f"{text}, and record again." for text in texts if text]


def _taken_for_rest(held_out: HeldOut, rest: int) -> list[_RestCounts]:
    """How often rest was predicted: for the pauses, then for the attempts."""
    taken = held_out.logits.argmax(axis=1) == rest
    is_pause = held_out.labels == rest
    return [
        _RestCounts(int(taken[own].sum()), int((~taken[own]).sum()))
        for own in (is_pause, ~is_pause)
    ]
