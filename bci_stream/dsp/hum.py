"""Take mains hum out of a short stretch of signal."""

from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import legvander

from bci_stream.arrays import Array

MAINS_HZ = (50.0, 60.0)
# Hum may be this far from its nominal frequency: the mains and the amplifier's clock are each a
# little off, and the hum's amplitude varies.
_TOLERANCE_HZ = 0.7


def without_hum(signal: Array, rate_hz: float) -> Array:
    """Project mains hum out of `signal` (..., time, channels).

    A notch filter would ring for longer than a window lasts.

    >>> hum = np.sin(2 * np.pi * 50.2 * np.arange(250) / 125)[:, None]
    >>> bool(np.abs(without_hum(hum, 125)).max() < 0.001)
    True
    """
    basis = _hum_basis(signal.shape[-2], rate_hz)
    cleaned: Array = signal - basis @ (basis.T @ signal)
    return cleaned


@lru_cache(maxsize=32)
def _hum_basis(samples: int, rate_hz: float) -> Array:
    """(time, k), orthonormal: both mains frequencies, under envelopes that vary slowly."""
    degree = round(np.pi * _TOLERANCE_HZ * samples / rate_hz) + 1
    envelopes = legvander(np.linspace(-1, 1, samples), degree)
    phases = 2 * np.pi * np.outer(np.arange(samples) / rate_hz, MAINS_HZ)
    carriers = np.hstack([np.sin(phases), np.cos(phases)])
    waves = (carriers[:, :, None] * envelopes[:, None]).reshape(samples, -1)
    vectors, sizes, _ = np.linalg.svd(waves, full_matrices=False)
    basis: Array = vectors[:, sizes > 1e-6 * sizes[0]]
    return basis
