"""Measure two things that EEG has and noise lacks, and how much of each noise shows by chance.

Coupling: the head spreads each source over several electrodes, so channels move together.
Tilt: slow rhythms are stronger than fast ones. Neither depends on any channel's size.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import butter, sosfreqz
from scipy.special import chdtri, ndtri

from bci_stream.arrays import Array
from bci_stream.recipe import Band

# Noise exceeds each ceiling by chance in this share of spans.
_CHANCE = 1e-3
# Pink noise has fewer degrees of freedom than white, and so a little more coupling by chance.
_PINK = 1.25
# An amplifier's own filters tilt its noise a little.
_AMPLIFIER_TILT = 0.1
_WIDE_HZ = 20.0
_GRID = 4096
TINY = 1e-30


def eigenvalues(covariances: Array) -> Array:
    """The correlation matrices' eigenvalues, smallest first, of (..., channels, channels)."""
    levels = np.sqrt(np.einsum("...cc->...c", covariances) + TINY)
    correlations = covariances / (levels[..., :, None] * levels[..., None, :])
    values: Array = np.maximum(np.linalg.eigvalsh(correlations), 1e-9)
    return values


def coupling(values: Array) -> Array:
    """How unequal the eigenvalues (..., count) are. Given all, it is -log det over their count.

    >>> coupling(np.array([[1.0, 1.0], [0.2, 1.8]])).round(2).tolist()
    [0.0, 0.51]
    """
    count = values.shape[-1]
    unequal: Array = np.log(values.sum(axis=-1) / count) - np.log(values).sum(axis=-1) / count
    return unequal


def coupling_ceiling(count: int, freedom: float) -> float:
    """The most that independent channels show, by Bartlett's test of sphericity."""
    freedom -= (2 * count + 5) / 6
    if count < 2 or freedom < count:
        return np.inf
    return float(_PINK * chdtri(count * (count - 1) / 2, _CHANCE) / (count * freedom))


@dataclass(frozen=True)
class Spectrum:
    """Which of a model's bands each measure reads, and what white noise gives in them.

    Coupling is measured in the `wide` bands together. Tilt is the mean log ratio of the `slow`
    bands' powers to the `fast` ones'. If the model's slow and fast bands overlap, `fast` is empty,
    and the signal's first difference is used instead.
    """

    wide: list[int]
    slow: list[int]
    fast: list[int]
    freedom_per_s: float
    white_tilt: float
    tilt_variance_s: float

    @classmethod
    def of(cls, bands: Sequence[Band], order: int, rate_hz: float, epoch_hz: float) -> "Spectrum":
        """For samples that are filtered at `rate_hz` and then thinned to `epoch_hz`."""
        hz, spacing_hz = np.linspace(0, rate_hz / 2, _GRID, retstep=True)
        filters = [butter(order, band, "bandpass", fs=rate_hz, output="sos") for band in bands]
        gains = np.array([np.abs(sosfreqz(f, hz, fs=rate_hz)[1]) ** 2 for f in filters])
        wide = _side_by_side(bands)
        slow, fast = _far_apart(bands)
        wide_gain, slow_gains = gains[wide].sum(axis=0), gains[slow]
        step_gain = (2 * np.sin(np.pi * hz / epoch_hz)) ** 2
        fast_gains = gains[fast] if fast else slow_gains * step_gain
        slow_powers, fast_powers = slow_gains.sum(axis=1), fast_gains.sum(axis=1)
        # How far the tilt moves with the power at each frequency.
        contrast = (slow_gains.T / slow_powers - fast_gains.T / fast_powers).mean(axis=1)
        return cls(
            wide,
            slow,
            fast,
            freedom_per_s=float(2 * spacing_hz * wide_gain.sum() ** 2 / (wide_gain**2).sum()),
            white_tilt=float(np.log(slow_powers / fast_powers).mean()),
            tilt_variance_s=float((contrast**2).sum() / spacing_hz),
        )

    def powers(self, epoch: Array) -> tuple[Array, Array]:
        """The slow and the fast powers (bands, ..., channels) of (bands, ..., time, channels)."""
        slow = epoch[self.slow]
        fast = epoch[self.fast] if self.fast else np.diff(slow, axis=-2)
        return (slow**2).mean(axis=-2), (fast**2).mean(axis=-2)

    def tilt(self, slow: Array, fast: Array) -> Array:
        """The channels' mean tilt, which is 0 for white noise."""
        tilts: Array = np.log((slow + TINY) / (fast + TINY)).mean(axis=(0, -1)) - self.white_tilt
        return tilts

    def tilt_ceiling(self, channels: int, span_s: float) -> float:
        """The largest tilt, of either sign, that white noise shows by chance."""
        deviation = np.sqrt(self.tilt_variance_s / (channels * span_s))
        return float(-ndtri(_CHANCE / 2) * deviation + _AMPLIFIER_TILT * bool(self.fast))


def _side_by_side(bands: Sequence[Band]) -> list[int]:
    """The first band, plus non-overlapping ones until together they span `_WIDE_HZ`.

    >>> _side_by_side([(8, 30), (4, 8)]), _side_by_side([(8, 12), (10, 14), (12, 16)])
    ([0], [0, 2])
    """
    chosen: list[int] = []
    for index, (low, high) in enumerate(bands):
        others = [bands[other] for other in chosen]
        if sum(top - bottom for bottom, top in others) >= _WIDE_HZ:
            break
        if all(high <= bottom or top <= low for bottom, top in others):
            chosen.append(index)
    return chosen


def _far_apart(bands: Sequence[Band]) -> tuple[list[int], list[int]]:
    """The slowest and the fastest third of the bands, or the first alone if those overlap."""
    rising = sorted(range(len(bands)), key=lambda index: sum(bands[index]))
    third = max(1, len(bands) // 3)
    slow, fast = rising[:third], rising[-third:]
    apart = max(bands[index][1] for index in slow) <= min(bands[index][0] for index in fast)
    return (slow, fast) if apart else ([0], [])
