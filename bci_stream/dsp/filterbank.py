"""A causal Butterworth filter bank whose output does not depend on chunk sizes."""

from collections.abc import Sequence

import numpy as np
from scipy.signal import butter, sosfilt

from bci_stream.arrays import Array
from bci_stream.errors import UserError
from bci_stream.recipe import Band

# Up to this many samples, one matrix product for all bands beats a `sosfilt` call for each.
_SHORT_CHUNK = 64
# No amplifier gives 100 V. Such a value would ring in the filters for minutes.
LARGEST_UV = 1e8


def check_rate(source: str, bands: Sequence[Band], rate_hz: float) -> None:
    top = max((high for _, high in bands), default=0.0)
    if rate_hz <= 2 * top:
        raise UserError(
            f"{source} has a rate of {rate_hz:g} Hz, too low for a band up to {top:g} Hz. "
            f"Sample at more than {2 * top:g} Hz."
        )


class FilterBank:
    """Turns samples (time, channels) into (time, bands, channels).

    Filters start at the first sample's level, so an offset causes no transient. An invalid value
    is replaced by the channel's last valid one and never enters their state.
    """

    def __init__(self, bands: Sequence[Band], rate_hz: float, channels: int, order: int) -> None:
        check_rate("The EEG", bands, rate_hz)
        self._sections = [butter(order, b, "bandpass", fs=rate_hz, output="sos") for b in bands]
        self._states = 2 * order
        self._products: dict[int, Array] = {}
        # The state, followed by room for a chunk: the operand of the matrix product.
        self._operand = np.zeros((len(bands), self._states + _SHORT_CHUNK, channels))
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
        n, states = len(samples), self._states
        if n > _SHORT_CHUNK:
            result = self._filter(self._operand[:, :states], samples - self._level)
        else:
            self._operand[:, states : states + n] = samples - self._level
            result = self._product(n) @ self._operand[:, : states + n]
        self._operand[:, :states] = result[:, :states]
        return result[:, states:].swapaxes(0, 1)

    def _filter(self, states: Array, samples: Array) -> Array:
        """The new state followed by the output: (bands, states + time, channels)."""
        result = np.empty((len(states), self._states + len(samples), samples.shape[1]))
        for sections, state, out in zip(self._sections, states, result, strict=True):
            initial = state.reshape(len(sections), 2, -1)
            out[self._states :], final = sosfilt(sections, samples, axis=0, zi=initial)
            out[: self._states] = final.reshape(self._states, -1)
        return result

    def _product(self, n: int) -> Array:
        """Filtering is linear in state and chunk, so its matrix is its result on the identity."""
        if n not in self._products:
            identity = np.eye(self._states + n)
            states = np.stack([identity[: self._states]] * len(self._sections))
            self._products[n] = self._filter(states, identity[self._states :])
        return self._products[n]

    def _bridge(self, samples: Array) -> Array:
        padded = np.vstack([self._last, samples])
        rows = np.where(np.abs(padded) < LARGEST_UV, np.arange(len(padded))[:, None], 0)
        return np.take_along_axis(padded, np.maximum.accumulate(rows), axis=0)[1:]
