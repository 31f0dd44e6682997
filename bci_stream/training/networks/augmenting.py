"""Data augmentation: endless batches of training trials, made from the few that were recorded."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from bci_stream.arrays import Array

# The networks' constants were chosen on `grasp`, with all 28 people of docs/accuracy.md in view.
BATCH = 32
_SEGMENTS = 8
_SHIFT_SAMPLES = 4
# How much of the other channels leaks into each, as a share of its amplitude.
_LEAK = 0.4
_LOG_GAIN_SD = 0.15


def batches(
    signals: Array, labels: Array, people: Array, seed: int
) -> Iterator[tuple[Array, Array]]:
    """Signals (batch, channels, samples) and their labels, each person's classes equally often.

    A trial is spliced from segments of one person's trials of one class (Lotte 2015).
    """
    random = np.random.default_rng(seed)
    kinds = people * (int(labels.max()) + 1) + labels
    counts = np.unique(kinds, return_counts=True)[1]
    by_kind, firsts = np.argsort(kinds, kind="stable"), np.cumsum(counts) - counts
    samples = signals.shape[-1]
    while True:
        drawn = random.integers(len(counts), size=BATCH)
        edges = [0, *np.sort(random.integers(samples, size=_SEGMENTS - 1)), samples]
        spliced = np.empty((BATCH, *signals.shape[1:]), np.float32)
        for start, stop in pairwise(edges):
            donors = by_kind[firsts[drawn] + random.integers(counts[drawn])]
            spliced[..., start:stop] = signals[donors, :, start:stop]
        shifted = np.roll(spliced, random.integers(-_SHIFT_SAMPLES, _SHIFT_SAMPLES + 1), axis=-1)
        yield _remixed(shifted, random), labels[donors].astype(np.int64)


def _remixed(signals: Array, random: np.random.Generator) -> Array:
    """Mix each trial's channels at random, as whitening never quite aligns two people's."""
    trials, channels, _ = signals.shape
    leaks = random.normal(0, _LEAK / np.sqrt(channels), (trials, channels, channels))
    gains = random.lognormal(0, _LOG_GAIN_SD, (trials, 1, 1)) / np.hypot(1, _LEAK)
    remixed: Array = (gains * (np.eye(channels) + leaks)).astype(np.float32) @ signals
    return remixed
