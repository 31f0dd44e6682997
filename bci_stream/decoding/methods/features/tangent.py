"""The tangent space at the identity, where alignment puts the mean (Llera et al., equation 2.3)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.covariances import CovarianceEstimator
from bci_stream.decoding.geometry import log_projection, logm, transform, unvectorise, vectorise
from bci_stream.decoding.methods import State
from bci_stream.decoding.methods.features import FeatureMethod
from bci_stream.decoding.methods.tail import AddTail, Head

_FEW_CHANNELS = 32


@dataclass(frozen=True)
class TangentTail:
    """To first order: each pair's D gains `gradients` (pairs, ·) times the tail's scatter."""

    estimator: CovarianceEstimator
    lags: list[int]
    gradients: Array

    @property
    def lead_in(self) -> int:
        return max(self.lags)

    @classmethod
    def joined(cls, terms: Mapping[int, Self], members: int, bands: int, missing: int) -> AddTail:
        """Where the channels are few, members without delays share one scatter of them all."""
        first = next(iter(terms.values()))
        channels, pairs = len(first.estimator.basis), len(first.gradients)
        few = channels <= _FEW_CHANNELS
        shared = {m: term for m, term in terms.items() if few and term.lags == [0]}
        apart = {m: term for m, term in terms.items() if m not in shared}
        gradients = np.zeros((members, pairs, bands, channels, channels) if shared else (0, 0, 0))
        for member, term in shared.items():
            rows, basis = term.estimator.rows, term.estimator.basis
            own = term.gradients.reshape(pairs, len(rows), basis.shape[1], -1)
            gradients[member][:, rows] = transform(own, basis)
        flat = gradients.reshape(members, pairs, -1) if shared else None

        def add(end: Array, scores: Array) -> None:
            if flat is not None:
                tail = end[:, -missing:]
                scores += flat @ (tail.mT @ tail).ravel()
            for member, term in apart.items():
                signal = term.estimator.signal(end[:, -missing - term.lead_in :], term.lags)
                scores[member] += term.gradients @ (signal.mT @ signal).ravel()

        return add


@dataclass(frozen=True)
class TangentSpace:
    filters: None = None

    def __call__(self, covariances: Array) -> Array:
        return vectorise(logm(covariances)).reshape(*covariances.shape[:-3], -1)

    def prepare(self, head: Head) -> tuple[Array, TangentTail]:
        partial, pairs = head.partial, len(head.weights)
        bands = len(partial.gains)
        directions = unvectorise(head.weights.swapaxes(0, 1), head.aligned.shape[-1])
        values, gradients = log_projection(head.aligned, directions, head.estimator.recipe.damping)
        gradients = transform(gradients[-bands:], head.whitener[-bands:, None].mT)
        change = partial.settled - partial.covariances[-bands:]
        known: Array = values.sum(axis=0) + np.einsum("bkij,bij->k", gradients, change)
        per_sample = (gradients * partial.gains[:, None]).swapaxes(0, 1).reshape(pairs, -1)
        return known, TangentTail(head.estimator, head.estimator.lags(head.rate_hz), per_sample)

    def state(self) -> State:
        return {}


METHOD = FeatureMethod(
    fit=lambda means, recipe: TangentSpace(),
    restore=lambda state, recipe: TangentSpace(),
    needs_centre=True,
)
