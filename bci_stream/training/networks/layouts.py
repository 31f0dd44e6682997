"""The networks' layers, for whitened signals (batch, channels, samples) at 100 Hz.

Both layouts filter in space first and in time second. The papers do it the other way round, but the
two steps are linear, and this order filters a few sources instead of every channel in every band.
"""

from collections.abc import Callable

import torch
from torch import nn


class Square(nn.Module):  # type: ignore[misc]
    def forward(self, signals: torch.Tensor) -> torch.Tensor:
        return signals * signals


class Log(nn.Module):  # type: ignore[misc]
    """The logarithm of a power, with a floor that keeps a flat signal finite."""

    floor = 1e-3

    def forward(self, power: torch.Tensor) -> torch.Tensor:
        return torch.log(power + self.floor)


def shallow(channels: int, samples: int, classes: int) -> nn.Sequential:
    """Log band power over time: the shallow ConvNet of Schirrmeister et al. (2017)."""
    sources, pool = 48, 25
    return nn.Sequential(
        nn.Conv1d(channels, sources, 1, bias=False),
        _temporal(sources, 25),
        Square(),
        nn.AvgPool1d(pool),
        nn.AvgPool1d(3, stride=1),
        Log(),
        nn.BatchNorm1d(sources),
        nn.Dropout(0.5),
        nn.Flatten(),
        nn.Linear(sources * (samples // pool - 2), classes),
    )


def eegnet(channels: int, samples: int, classes: int) -> nn.Sequential:
    """The layout of EEGNet (Lawhern et al. 2018), which also sees the shape of a waveform."""
    sources = 24
    return nn.Sequential(
        nn.Conv1d(channels, sources, 1, bias=False),
        _temporal(sources, 33),
        nn.BatchNorm1d(sources),
        nn.ELU(),
        nn.AvgPool1d(4),
        nn.Dropout(0.25),
        _temporal(sources, 13),
        nn.Conv1d(sources, sources, 1, bias=False),
        nn.BatchNorm1d(sources),
        nn.ELU(),
        nn.AvgPool1d(5),
        nn.Dropout(0.25),
        nn.Flatten(),
        nn.Linear(sources * (samples // 20), classes),
    )


def _temporal(sources: int, taps: int) -> nn.Conv1d:
    """One filter in time for each source."""
    return nn.Conv1d(sources, sources, taps, padding=taps // 2, groups=sources, bias=False)


LAYOUTS: dict[str, Callable[[int, int, int], nn.Sequential]] = {
    "shallow": shallow,
    "eegnet": eegnet,
}
