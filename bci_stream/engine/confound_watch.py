"""During supervised use, check as `train` does that muscle or the eyes do not explain the score."""

from collections import deque
from itertools import combinations
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import Array
from bci_stream.engine.model import Model
from bci_stream.safety.confounds import (
    confound_warning,
    measure_confounds,
    pair_accuracy,
    trial_signs,
)

_TRIALS = 60
_CHECK_EVERY = 4


class _CuedTrial(NamedTuple):
    signs: Array
    cue: int
    probabilities: Array


class ConfoundWatch:
    """`warning` is about the latest trials. `first_warning` keeps the first that was raised."""

    def __init__(self, model: Model) -> None:
        self.warning: str | None = None
        self.first_warning: str | None = None
        self._classes, self._names = model.task.classes, model.montage.names
        self._trials: deque[_CuedTrial] = deque(maxlen=_TRIALS)
        self._count = 0

    def add(self, raw: Array, rate_hz: float, cue: int, probabilities: Array) -> None:
        """`raw` (time, channels) must be equally long for all classes."""
        self._trials.append(_CuedTrial(trial_signs(raw, rate_hz), cue, probabilities))
        self._count += 1
        if self._count % _CHECK_EVERY == 0:
            self.warning = self._check()
            self.first_warning = self.first_warning or self.warning

    def _check(self) -> str | None:
        signs, cues, probabilities = map(np.array, zip(*self._trials, strict=True))
        pairs = combinations(np.unique(cues).tolist(), 2)
        accuracies = {pair: pair_accuracy(probabilities, cues, pair) for pair in pairs}
        for confound in measure_confounds(signs, cues, self._names):
            if text := confound_warning(confound, self._classes, accuracies):
                return f"{text}, and then reset the decoder"
        return None
