"""From a filtered epoch to the covariances that one member sees."""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.geometry import mean_variance, shrink
from bci_stream.recipe import MemberRecipe

# Directions with less than this share of the largest variance lie outside the signal's rank.
_RANK_TOLERANCE = 1e-7
_EVEN_S = 0.25
_ICA_SAMPLES = 50_000
# This warning is ignored: near-Gaussian sources have no best rotation, and CSP is served by any.
ICA_UNCONVERGED = "FastICA did not converge"


@dataclass(frozen=True)
class PartialCovariances:
    """The `covariances` (blocks, d, d) of an epoch so far, and how its last samples complete them.

    The last segment's blocks become `settled` + `gains`·xᵀx, where x is those samples' signal. The
    shrinkage target and any sample weights are not updated for those samples.
    """

    covariances: Array
    settled: Array
    gains: Array


@dataclass(frozen=True)
class CovarianceEstimator:
    """Takes the `rows` of an epoch (bands, time, channels) through `basis` (channels, components).

    The result has one covariance, a *block*, for each segment and band, the last segment last.
    """

    recipe: MemberRecipe
    rows: tuple[int, ...]
    basis: Array

    @cached_property
    def key(self) -> Hashable:
        """Estimators with the same key give the same covariances."""
        recipe = self.recipe
        options = recipe.delays_s, recipe.even, recipe.segments, recipe.normalise, recipe.shrinkage
        return options, self.rows, self.basis.tobytes()

    @cached_property
    def from_channels(self) -> Array:
        """The pseudo-inverse of `basis`."""
        return np.linalg.pinv(self.basis)

    def lags(self, rate_hz: float) -> list[int]:
        return [round(delay * rate_hz) for delay in self.recipe.delays_s]

    def signal(self, epoch: Array, lags: list[int]) -> Array:
        """The delay-embedded signal (bands, time, d), shorter than the epoch by the longest lag."""
        signal: Array = epoch[..., self.rows, :, :] @ self.basis
        if lags == [0]:
            return signal
        longest, length = max(lags), signal.shape[-2]
        return np.concatenate([signal[..., longest - lag : length - lag, :] for lag in lags], -1)

    def covariances(self, epoch: Array, rate_hz: float) -> Array:
        """The covariances (blocks, d, d) of a whole epoch, or of each epoch in a stack."""
        return self.partial(epoch, rate_hz, 0).covariances

    def partial(self, head: Array, rate_hz: float, missing: int) -> PartialCovariances:
        """The covariances of an epoch that lacks its last `missing` samples."""
        recipe = self.recipe
        signal = self.signal(head, self.lags(rate_hz))
        gain = np.ones((len(self.rows), 1, 1))
        if recipe.even:
            weights = _evening_weights(signal, rate_hz)
            signal, gain = signal * np.sqrt(weights), weights[..., -1:, :]
        total = signal.shape[-2] + missing
        edges = [total * i // recipe.segments for i in range(recipe.segments + 1)]
        parts = [signal[..., start:stop, :] for start, stop in pairwise(edges)]
        blocks = np.concatenate([part.mT @ part / part.shape[-2] for part in parts], axis=-3)
        last = np.s_[..., -len(self.rows) :, :, :]
        if recipe.normalise:
            traces = mean_variance(blocks) * blocks.shape[-1]
            blocks, gain = blocks / traces, gain / traces[last]
        shrunk = shrink(blocks, recipe.shrinkage)
        scale = (1 - recipe.shrinkage) / (total - edges[-2])
        return PartialCovariances(
            shrunk, shrunk[last] - scale * missing * blocks[last], scale * gain
        )


def fit_basis(recipe: MemberRecipe, signals: Array, channels: Array) -> Array:
    """A basis for the `channels` (a mask) of `signals` (trials, bands, time, channels)."""
    basis: Array = np.eye(len(channels))[:, channels]
    total = np.zeros((basis.shape[1],) * 2)
    for trial in signals:
        picked = (trial if channels.all() else trial[..., channels]).astype(np.float64)
        covariances = picked.mT @ picked
        total += (covariances / mean_variance(covariances)).sum(axis=0)
    basis = basis @ principal_components(total, recipe.components)
    return basis @ _unmixing(signals, basis) if recipe.ica else basis


def principal_components(covariance: Array, most: int | None) -> Array:
    """The leading eigenvectors (channels, components), or the identity if all can be kept."""
    variances, directions = np.linalg.eigh(covariance)
    rank = int((variances > _RANK_TOLERANCE * variances[-1]).sum())
    rank = min(rank, most or rank)
    components: Array = directions[:, -rank:] if rank < len(variances) else np.eye(rank)
    return components


def _unmixing(signals: Array, basis: Array) -> Array:
    from sklearn.decomposition import FastICA

    samples = signals.reshape(-1, signals.shape[-1])
    samples = samples[:: max(1, len(samples) // _ICA_SAMPLES)] @ basis
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ICA_UNCONVERGED)
        unmixing: Array = FastICA(random_state=0, max_iter=100).fit(samples).components_.T
    return unmixing


def _evening_weights(signal: Array, rate_hz: float) -> Array:
    """Sample weights (bands, time, 1) that even out bursts of power.

    Each is the geometric mean of the local power, over the local power at that sample.
    """
    from scipy.ndimage import uniform_filter1d

    power = np.einsum("...d,...d->...", signal, signal)
    local = uniform_filter1d(power, max(1, round(_EVEN_S * rate_hz)), axis=-1)
    logs = np.log(local + 1e-6 * power.mean(axis=-1, keepdims=True))
    weights: Array = np.exp(logs.mean(axis=-1, keepdims=True) - logs)
    return weights[..., None]
