"""Self-paced control: evidence for a class builds over windows and leaks back to rest."""

import math

import numpy as np

from bci_stream.arrays import Array


class Evidence:
    """A leaky integrator of class probabilities, in which the idle class gathers nothing."""

    def __init__(self, classes: int, idle: int, hop_s: float, leak_s: float) -> None:
        self.levels: Array = np.zeros(classes)
        self._active = np.arange(classes) != idle
        self._step = 1 - math.exp(-hop_s / leak_s)

    def update(self, probabilities: Array | None) -> None:
        """A window that could not be decoded, None, empties it: evidence must be unbroken."""
        if probabilities is None:
            self.levels = np.zeros_like(self.levels)
        else:
            self.levels = self.levels + self._step * (probabilities * self._active - self.levels)
