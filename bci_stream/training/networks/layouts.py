"""The networks' layers, for whitened signals (batch, channels, samples) at 100 Hz.

Both layouts filter in space first and in time second. The papers do it the other way round, but the
two steps are linear, and this order filters a few sources instead of every channel in every band.
"""

from collections.abc import Callable

import torch
from torch import nn


class Temporal(nn.Conv1d):  # type: ignore[misc]
    """One filter in time for each source."""

    def __init__(self, sources: int, taps: int, stride: int = 1) -> None:
        super().__init__(sources, sources, taps, stride, taps // 2, groups=sources, bias=False)

    def forward(self, signals: torch.Tensor) -> torch.Tensor:
        # The same sums as in Conv1d, but several times faster with the sources last in memory.
        image = signals[..., None].contiguous(memory_format=torch.channels_last)
        stride, padding = (*self.stride, 1), (*self.padding, 0)
        filtered = torch.conv2d(
            image, self.weight[..., None], None, stride, padding, 1, self.groups
        )
        return filtered[..., 0].contiguous()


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
    sources, pool = 32, 25
    return nn.Sequential(
        nn.Conv1d(channels, sources, 1, bias=False),
        Temporal(sources, 25),
        Square(),
        nn.AvgPool1d(pool),
        nn.AvgPool1d(4, stride=1),
        Log(),
        nn.BatchNorm1d(sources),
        nn.Dropout(0.5),
        nn.Flatten(),
        nn.Linear(sources * (samples // pool - 3), classes),
    )


def eegnet(channels: int, samples: int, classes: int) -> nn.Sequential:
    """The layout of EEGNet (Lawhern et al. 2018), which also sees the shape of a waveform."""
    sources = 16
    return nn.Sequential(
        nn.Conv1d(channels, sources, 1, bias=False),
        Temporal(sources, 33),
        nn.BatchNorm1d(sources),
        nn.ELU(),
        nn.AvgPool1d(4),
        nn.Dropout(0.25),
        Temporal(sources, 13),
        nn.Conv1d(sources, sources, 1, bias=False),
        nn.BatchNorm1d(sources),
        nn.ELU(),
        nn.AvgPool1d(5),
        nn.Dropout(0.25),
        nn.Flatten(),
        nn.Linear(sources * (samples // 20), classes),
    )


LAYOUTS: dict[str, Callable[[int, int, int], nn.Sequential]] = {
    "shallow": shallow,
    "eegnet": eegnet,
}
