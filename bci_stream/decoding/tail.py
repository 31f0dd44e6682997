"""Add a window's last samples to prepared members, in as few array operations as can be.

On a core that has just woken, each numpy call costs far more than its arithmetic. So the spatial
filters of all members are applied in one product, and all their scores come from another.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.covariances import CovarianceEstimator


@dataclass(frozen=True)
class VarianceGap:
    """Exact: each pair's D gains `weights`·log(`known` + `mixing`·q).

    q is the last samples' sum of squares in the bands `rows`, under `filters` (bands, channels, f).
    """

    rows: tuple[int, ...]
    filters: Array
    mixing: Array
    known: Array
    weights: Array


@dataclass(frozen=True)
class TangentGap:
    """To first order: each pair's D gains `probes` (pairs, ·) times the last samples' scatter."""

    estimator: CovarianceEstimator
    lags: list[int]
    probes: Array


Gap = VarianceGap | TangentGap


class TailScorer:
    def __init__(self, known: Array, gaps: Sequence[Gap | None], bands: int, missing: int) -> None:
        """`known` (members, pairs) is the part of each D that the `missing` samples leave alone."""
        self._known, self._missing = known, missing
        self._tangents = [(m, gap) for m, gap in enumerate(gaps) if isinstance(gap, TangentGap)]
        self.needs = max([1, missing, *(missing + max(gap.lags) for _, gap in self._tangents)])
        self._filters: Array | None = None
        variances = {m: gap for m, gap in enumerate(gaps) if isinstance(gap, VarianceGap)}
        if not variances:
            return
        # Each member has its own `columns` of the filters, and its `own` part of the variances.
        self._variances = np.concatenate([gap.known for gap in variances.values()])
        width = sum(gap.filters.shape[-1] for gap in variances.values())
        channels = next(iter(variances.values())).filters.shape[1]
        self._filters = np.zeros((bands, channels, width))
        mixing = np.zeros((len(self._variances), bands, width))
        weights = np.zeros((*known.shape, len(self._variances)))
        columns = own = slice(0, 0)
        for member, gap in variances.items():
            columns = slice(columns.stop, columns.stop + gap.filters.shape[-1])
            own = slice(own.stop, own.stop + len(gap.known))
            self._filters[gap.rows, :, columns] = gap.filters
            mixing[own, gap.rows, columns] = gap.mixing.reshape(len(gap.known), len(gap.rows), -1)
            weights[member, :, own] = gap.weights
        self._mixing = mixing.reshape(len(mixing), -1)
        self._weights = weights.reshape(known.size, -1)

    def scores(self, end: Array) -> Array:
        """Every D (members, pairs), given at least the last `needs` samples of the epoch."""
        if self._filters is None:
            scores = self._known.copy()
        else:
            sources = end[:, -self._missing :] @ self._filters
            variances = self._variances + self._mixing @ (sources * sources).sum(axis=1).ravel()
            scores = self._known + (self._weights @ np.log(variances)).reshape(self._known.shape)
        for member, gap in self._tangents:
            signal = gap.estimator.signal(end[:, -self._missing - max(gap.lags) :], gap.lags)
            scores[member] += gap.probes @ (signal.mT @ signal).ravel()
        return scores
