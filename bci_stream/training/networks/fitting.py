"""Train a network on a cohort, and tune it to one person.

Signals are (trials, channels, samples) at 100 Hz, whitened for each person. Labels count from 0.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from torch import nn

from bci_stream.arrays import Array
from bci_stream.training.networks.graphs import Blueprint, from_graph, to_graph
from bci_stream.training.networks.layouts import LAYOUTS

__all__ = ["LAYOUTS", "fit_network", "tune_network"]

_SEED = 0
_BATCH = 32
_LABEL_SMOOTHING = 0.1
_WEIGHT_DECAY = 0.05
_SEGMENTS = 4
_SHIFT_SAMPLES = 15


@dataclass(frozen=True)
class _Schedule:
    """So many passes over the trials, but no more than `most_steps` batches."""

    passes: int
    most_steps: int
    learning_rate: float

    def steps(self, trials: int) -> int:
        return min(self.most_steps, self.passes * -(-trials // _BATCH))


_FITTING = _Schedule(passes=50, most_steps=800, learning_rate=1e-2)
_TUNING = _Schedule(passes=30, most_steps=150, learning_rate=3e-3)


def fit_network(layout: str, signals: Array, labels: Array, people: Array) -> bytes:
    """The ONNX graph of a new network. `people` numbers each trial's person."""
    _, channels, samples = signals.shape
    blueprint = Blueprint(layout, channels, samples, int(labels.max()) + 1)
    with _repeatable():
        network = blueprint.build()
        _train(network, _batches(signals, labels, people), _FITTING, len(labels))
    return to_graph(blueprint, network)


def tune_network(graph: bytes, signals: Array, labels: Array) -> bytes:
    """A graph from `fit_network`, trained further on one person. Any other is a ValueError."""
    with _repeatable():
        blueprint, network = from_graph(graph)
        shape, classes = signals.shape[1:], labels.max() + 1
        if shape != (blueprint.channels, blueprint.samples) or classes > blueprint.classes:
            raise ValueError(f"trials of shape {shape} in {classes} classes do not fit {blueprint}")
        _train(network, _batches(signals, labels, np.zeros_like(labels)), _TUNING, len(labels))
    return to_graph(blueprint, network)


@contextmanager
def _repeatable() -> Iterator[None]:
    """A fixed seed and one thread, since the order of a sum depends on the number of threads."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(_SEED)
            yield
    finally:
        torch.set_num_threads(threads)


def _train(
    network: nn.Sequential, batches: Iterator[tuple[Array, Array]], schedule: _Schedule, trials: int
) -> None:
    steps = schedule.steps(trials)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=_WEIGHT_DECAY, fused=True)
    rates = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, schedule.learning_rate, steps, pct_start=0.15
    )
    network.train()
    for _ in range(steps):
        signals, labels = map(torch.from_numpy, next(batches))
        loss = nn.functional.cross_entropy(
            network(signals), labels, label_smoothing=_LABEL_SMOOTHING
        )
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        rates.step()


def _batches(signals: Array, labels: Array, people: Array) -> Iterator[tuple[Array, Array]]:
    """Endless new trials, each spliced from segments of one person's trials of one class.

    This is the recombination of Lotte (2015). Every class of every person is drawn equally often.
    """
    random = np.random.default_rng(_SEED)
    _, kinds, counts = np.unique(
        people * (labels.max() + 1) + labels, return_inverse=True, return_counts=True
    )
    by_kind, firsts = np.argsort(kinds, kind="stable"), np.cumsum(counts) - counts
    samples = signals.shape[-1]
    while True:
        drawn = random.integers(len(counts), size=_BATCH)
        edges = [0, *np.sort(random.integers(samples, size=_SEGMENTS - 1)), samples]
        batch = np.empty((_BATCH, *signals.shape[1:]), np.float32)
        for start, stop in pairwise(edges):
            donors = by_kind[firsts[drawn] + random.integers(counts[drawn])]
            batch[..., start:stop] = signals[donors, :, start:stop]
        shift = random.integers(-_SHIFT_SAMPLES, _SHIFT_SAMPLES + 1)
        yield np.roll(batch, shift, axis=-1), labels[donors].astype(np.int64)
