"""Train a network on a cohort, and tune it to one person.

Signals are (trials, channels, samples) at 100 Hz, whitened for each person. Labels count from 0.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice

import numpy as np
import torch
from torch import nn

from bci_stream.arrays import Array
from bci_stream.training.networks.augmenting import BATCH, batches
from bci_stream.training.networks.graphs import Blueprint, from_graph, to_graph
from bci_stream.training.networks.layouts import LAYOUTS

__all__ = ["LAYOUTS", "fit_network", "tune_network"]

_SEED = 0
# The networks' constants were chosen on `grasp`, with all 28 people of docs/accuracy.md in view.
_PEAK_LEARNING_RATE = 1e-2
_LABEL_SMOOTHING = 0.1
_WEIGHT_DECAY = 0.05


@dataclass(frozen=True)
class _Schedule:
    """So many passes over the trials, but no more than `most_steps` batches.

    With fewer than `enough_trials` it learns more slowly, so as to keep what the network knows.
    """

    passes: int
    most_steps: int
    enough_trials: int = 1

    def steps(self, trials: int) -> int:
        return min(self.most_steps, self.passes * -(-trials // BATCH))

    def peak_learning_rate(self, trials: int) -> float:
        return float(_PEAK_LEARNING_RATE * min(1, trials / self.enough_trials) ** 1.5)


_FITTING = _Schedule(passes=50, most_steps=1000)
_TUNING = _Schedule(passes=60, most_steps=200, enough_trials=60)


def fit_network(layout: str, signals: Array, labels: Array, people: Array) -> bytes:
    """The ONNX graph of a new network. `people` numbers each trial's person."""
    _, channels, samples = signals.shape
    blueprint = Blueprint(layout, channels, samples, int(labels.max()) + 1)
    with _repeatable():
        network = blueprint.build()
        _train(network, signals, labels, people, _FITTING)
    return to_graph(blueprint, network)


def tune_network(graph: bytes, signals: Array, labels: Array) -> bytes:
    """A graph from `fit_network`, trained further on one person. Any other is a ValueError."""
    with _repeatable():
        blueprint, network = from_graph(graph)
        shape, classes = signals.shape[1:], labels.max() + 1
        if shape != (blueprint.channels, blueprint.samples) or classes > blueprint.classes:
            raise ValueError(f"trials of shape {shape} in {classes} classes do not fit {blueprint}")
        _train(network, signals, labels, np.zeros_like(labels), _TUNING)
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
    network: nn.Sequential, signals: Array, labels: Array, people: Array, schedule: _Schedule
) -> None:
    steps, peak = schedule.steps(len(labels)), schedule.peak_learning_rate(len(labels))
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=_WEIGHT_DECAY, fused=True)
    rates = torch.optim.lr_scheduler.OneCycleLR(optimiser, peak, steps, pct_start=0.15)
    network.train()
    for batch in islice(batches(signals, labels, people, _SEED), steps):
        inputs, targets = map(torch.from_numpy, batch)
        loss = nn.functional.cross_entropy(
            network(inputs), targets, label_smoothing=_LABEL_SMOOTHING
        )
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        rates.step()
