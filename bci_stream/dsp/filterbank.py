"""A causal Butterworth filter bank whose output does not depend on chunk sizes."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.signal import butter, sosfilt

from bci_stream.arrays import Array
from bci_stream.errors import UserError
from bci_stream.recipe import Band

# Up to this many samples go through all bands in one matrix product, which beats `sosfilt`.
_BLOCK = 48
# No amplifier gives 100 V. Such a value would ring in the filters for minutes.
LARGEST_UV = 1e8


def check_rate(source: str, bands: Sequence[Band], rate_hz: float) -> None:
    top = max((high for _, high in bands), default=0.0)
    if rate_hz <= 2 * top:
        raise UserError(
            f"{source} has a rate of {rate_hz:g} Hz, too low for a band up to {top:g} Hz. "
            f"Sample at more than {2 * top:g} Hz."
        )


@lru_cache(maxsize=4)
def _products(bands: tuple[Band, ...], rate_hz: float, order: int) -> dict[int, Array]:
    """For each block length n, the matrices that take [state; n samples] to [state; output].

    Filtering is linear, so each matrix is the filter's response to the identity matrix, built up
    one sample at a time.
    """
    designs = [butter(order, band, "bandpass", fs=rate_hz, output="sos") for band in bands]
    states = 2 * order
    one = np.eye(states + 1)
    steps = [
        sosfilt(d, one[states:], axis=0, zi=one[:states].reshape(order, 2, -1)) for d in designs
    ]
    step = np.stack([np.vstack([state.reshape(states, -1), out]) for out, state in steps])
    products = {1: step}
    for n in range(2, _BLOCK + 1):
        shorter = np.pad(products[n - 1], ((0, 0), (0, 1), (0, 1)))
        shorter[:, -1, -1] = 1
        rows = [*range(states), -1]
        shorter[:, rows] = step @ shorter[:, rows]
        products[n] = shorter
    return products


class FilterBank:
    """Turns samples (time, channels) into (time, bands, channels).

    Filters start at the first sample's level, so an offset causes no transient. An invalid value
    is replaced by the channel's last valid one and never enters their state.
    """

    def __init__(self, bands: Sequence[Band], rate_hz: float, channels: int, order: int) -> None:
        check_rate("The EEG", bands, rate_hz)
        self._states = 2 * order
        self._products = _products(tuple(bands), rate_hz, order)
        # The state, followed by room for a chunk: the operand of the matrix product.
        self._operand = np.zeros((len(bands), self._states + _BLOCK, channels))
        self._level: Array | None = None
        self._last: Array = np.zeros(channels)

    def restart(self) -> None:
        self._operand[:] = 0
        self._level = None

    def __call__(self, samples: Array) -> Array:
        if self._level is None:
            self._level = self._last = np.where(np.abs(samples[0]) < LARGEST_UV, samples[0], 0.0)
        if not np.abs(samples).max() < LARGEST_UV:
            samples = self._bridge(samples)
        self._last = samples[-1].copy()
        samples = samples - self._level
        if len(samples) <= _BLOCK:
            return self._filter(samples)
        starts = range(0, len(samples), _BLOCK)
        return np.concatenate([self._filter(samples[start : start + _BLOCK]) for start in starts])

    def _filter(self, block: Array) -> Array:
        states, size = self._states, self._states + len(block)
        self._operand[:, states:size] = block
        result: Array = self._products[len(block)] @ self._operand[:, :size]
        self._operand[:, :states] = result[:, :states]
        return result[:, states:].swapaxes(0, 1)

    def _bridge(self, samples: Array) -> Array:
        padded = np.vstack([self._last, samples])
        rows = np.where(np.abs(padded) < LARGEST_UV, np.arange(len(padded))[:, None], 0)
        return np.take_along_axis(padded, np.maximum.accumulate(rows), axis=0)[1:]
