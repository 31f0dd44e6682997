"""Log-variance features, for any spatial filters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.methods import State
from bci_stream.decoding.methods.features import FeatureMethod
from bci_stream.decoding.methods.tail import AddTail, Head
from bci_stream.recipe import MemberRecipe


def variances(covariances: Array, filters: Array) -> Array:
    """The variance under each spatial filter (..., blocks, f)."""
    result: Array = np.einsum("...bdf,bdf->...bf", covariances @ filters, filters)
    return result


@dataclass(frozen=True)
class LogVarianceTail:
    """The tail's exact term: each pair's D gains `weights`·log(`settled` + `mixing`·q).

    q is the last samples' sum of squares in the bands `rows`, under `filters` (bands, channels, f).
    """

    rows: tuple[int, ...]
    filters: Array
    mixing: Array
    settled: Array
    weights: Array
    lead_in: int = 0

    @classmethod
    def joined(cls, terms: Mapping[int, Self], members: int, bands: int, missing: int) -> AddTail:
        """All members' filters are applied in one product, and all scores come from another."""
        first = next(iter(terms.values()))
        channels, pairs = first.filters.shape[1], len(first.weights)
        settled = np.concatenate([term.settled for term in terms.values()])
        width = sum(term.filters.shape[-1] for term in terms.values())
        filters = np.zeros((bands, channels, width))
        mixing = np.zeros((len(settled), bands, width))
        weights = np.zeros((members, pairs, len(settled)))
        # Each member has its own `columns` of the filters, and its `own` part of the variances.
        columns = own = slice(0, 0)
        for member, term in terms.items():
            columns = slice(columns.stop, columns.stop + term.filters.shape[-1])
            own = slice(own.stop, own.stop + len(term.settled))
            filters[term.rows, :, columns] = term.filters
            by_band = term.mixing.reshape(len(term.settled), len(term.rows), -1)
            mixing[own, term.rows, columns] = by_band
            weights[member, :, own] = term.weights
        flat_mixing = mixing.reshape(len(settled), -1)

        def add(end: Array, scores: Array) -> None:
            sources = end[:, -missing:] @ filters
            squares = (sources * sources).sum(axis=1).ravel()
            scores += weights @ np.log(settled + flat_mixing @ squares)

        return add


@dataclass(frozen=True)
class LogVariance:
    """The log variance under each of `filters` (blocks, d, f) (Song and Yoon, equation 5)."""

    filters: Array
    relative: bool

    @property
    def divides(self) -> bool:
        return self.relative and self.filters.shape[-1] > 1

    def __call__(self, covariances: Array) -> Array:
        values = variances(covariances, self.filters)
        if self.divides:
            values = values / values.sum(axis=-1, keepdims=True)
        logs: Array = np.log(values)
        return logs.reshape(*values.shape[:-2], -1)

    def prepare(self, head: Head) -> tuple[Array, LogVarianceTail]:
        """Score the epoch so far. The tail changes only the last segment's block in each band."""
        bands, count = len(head.partial.gains), head.weights.shape[-1]
        logs = self(head.aligned).reshape(-1, count)
        known: Array = np.tensordot(head.weights[:, :-bands], logs[:-bands])
        by_band = head.weights[:, -bands:]
        weights = by_band.reshape(len(by_band), -1)
        mixing = np.eye(bands * count)
        if self.divides:  # log(v / Σv) is log v less the log of one more variance
            mixing = np.vstack([mixing, np.kron(np.eye(bands), np.ones(count))])
            weights = np.hstack([weights, -by_band.sum(axis=-1)])
        filters = head.whitener[-bands:].mT @ self.filters[-bands:]
        settled = mixing @ variances(head.partial.settled, filters).ravel()
        on_channels = head.estimator.basis @ filters * np.sqrt(head.partial.gains)
        return known, LogVarianceTail(head.estimator.rows, on_channels, mixing, settled, weights)

    def state(self) -> State:
        return {"filters": self.filters}


def log_variance_under(
    spatial_filters: Callable[[Array, MemberRecipe], Array], on_channels: bool = False
) -> FeatureMethod:
    """The method that takes log variances under filters solved from the classes' means."""
    return FeatureMethod(
        fit=lambda means, recipe: LogVariance(spatial_filters(means, recipe), recipe.relative),
        restore=lambda state, recipe: LogVariance(state["filters"], recipe.relative),
        on_channels=on_channels,
    )
