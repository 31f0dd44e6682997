"""EEGNet-8,2 (Lawhern et al. 2018) as a peer: one person's own trials, and no recentring.

The layers, the norm limits, the dropout and the optimiser are the paper's, at its rate of 128 Hz.
Two things differ, so that a person takes seconds. Training is a fixed number of batches, not 500
passes with validation stopping. And the first batch norm is left out: it only scales and shifts
maps that the second normalises again, and without it the spatial filters can run first.
"""

from fractions import Fraction

import numpy as np
import torch
from scipy.signal import resample_poly
from torch import nn

from bci_stream.arrays import Array

RATE_HZ = 128
STEPS = 1000
BATCH = 16
TEMPORAL_FILTERS = 8
DEPTH = 2
MAPS = TEMPORAL_FILTERS * DEPTH


class EEGNet(nn.Module):  # type: ignore[misc]
    """From signals (batch, channels, time, 1) to logits."""

    def __init__(self, channels: int, samples: int, classes: int) -> None:
        super().__init__()
        self.temporal = nn.Conv2d(1, TEMPORAL_FILTERS, (RATE_HZ // 2, 1), bias=False)
        self.spatial = nn.Conv2d(channels, MAPS, 1, bias=False)
        self.body = nn.Sequential(
            *_normalise_and_pool(4),
            nn.ZeroPad2d((0, 0, 7, 8)),
            nn.Conv2d(MAPS, MAPS, (16, 1), groups=MAPS, bias=False),
            nn.Conv2d(MAPS, MAPS, 1, bias=False),
            *_normalise_and_pool(8),
            nn.Flatten(),
        )
        self.dense = nn.Linear(MAPS * (samples // 32), classes)

    def forward(self, signals: torch.Tensor) -> torch.Tensor:
        sources = nn.functional.pad(self.spatial(signals), (0, 0, 31, 32))
        sources = sources.contiguous(memory_format=torch.channels_last)
        kernels = self.temporal.weight.repeat_interleave(DEPTH, dim=0)
        return self.dense(self.body(torch.conv2d(sources, kernels, groups=MAPS).contiguous()))

    def limit_norms(self) -> None:
        self.spatial.weight.data.renorm_(2, 0, 1.0)
        self.dense.weight.data.renorm_(2, 0, 0.25)


def _normalise_and_pool(samples: int) -> list[nn.Module]:
    return [nn.BatchNorm2d(MAPS), nn.ELU(), nn.AvgPool2d((samples, 1)), nn.Dropout(0.5)]


def _as_input(trials: Array, rate_hz: float) -> torch.Tensor:
    ratio = Fraction(RATE_HZ / rate_hz).limit_denominator(1000)
    resampled = resample_poly(trials, ratio.numerator, ratio.denominator, axis=-1)
    return torch.tensor(resampled[..., None], dtype=torch.float32)


def eegnet_accuracy(
    train: Array, labels: Array, test: Array, truths: Array, rate_hz: float
) -> float:
    """The share of `test` decoded right. Trials are band-passed (trials, channels, time)."""
    classes, indices = np.unique(labels, return_inverse=True)
    scale = train.std()
    earlier, later = _as_input(train / scale, rate_hz), _as_input(test / scale, rate_hz)
    targets = torch.tensor(indices)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        network = EEGNet(earlier.shape[1], earlier.shape[2], len(classes))
        optimiser = torch.optim.Adam(network.parameters(), fused=True)
        for _ in range(STEPS):
            batch = torch.randperm(len(targets))[:BATCH]
            optimiser.zero_grad()
            nn.functional.cross_entropy(network(earlier[batch]), targets[batch]).backward()
            optimiser.step()
            network.limit_norms()
    with torch.no_grad():
        decided = classes[network.eval()(later).argmax(dim=1).numpy()]
    return float(np.mean(decided == truths))
