"""A neural network whose scores are added to the members'."""

import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.signal import resample_poly

from bci_stream.arrays import Array
from bci_stream.decoding.covariances import CovarianceEstimator
from bci_stream.decoding.methods.alignments import Alignment
from bci_stream.decoding.networks.onnx_graphs import as_declared, reason_of, session_for
from bci_stream.errors import UserError, listing
from bci_stream.recipe import NetworkRecipe

_LEAST_PROBABILITY = 1e-6


@dataclass(frozen=True)
class NetworkInput:
    """Takes a network's band and channels from an epoch, whitens them, and resamples them."""

    estimator: CovarianceEstimator
    alignment: Alignment
    samples: int

    def __call__(self, epoch: Array) -> Array:
        """(channels, samples), from (bands, time, channels)."""
        (signal,) = self.estimator.signal(epoch, [0]) @ self.alignment.whitener.mT
        if len(signal) != self.samples:
            signal = resample_poly(signal, self.samples, len(signal))
        return np.ascontiguousarray(signal.T, np.float32)


@dataclass(frozen=True)
class Network:
    """A network and its input stage. `graph` holds the bytes of its ONNX file."""

    recipe: NetworkRecipe
    input: NetworkInput
    graph: bytes
    weight: float

    def logits(self, epoch: Array) -> Array:
        """Its share of the class scores, which is NaN if the graph fails on this epoch."""
        try:
            scores = self._run(epoch)
        except Exception:  # onnxruntime's errors have no common base
            return np.array(np.nan)
        if not np.isfinite(scores).all():
            return np.array(np.nan)
        if self.recipe.output == "probabilities":
            scores = np.log(np.maximum(scores, _LEAST_PROBABILITY))
        centred: Array = self.weight * (scores - scores.mean())
        return centred

    def try_out(self, epoch: Array, classes: int) -> None:
        """Raises UserError unless it gives a score for each class."""
        declared = session_for(self.graph).get_inputs()[0].shape
        name, shape = listing([self.recipe.name]), (1, *self.input(epoch).shape)
        try:
            scores = self._run(epoch)
        except Exception as error:  # as above
            if not re.search("invalid (dimensions|rank)", str(error), re.IGNORECASE):
                raise UserError(f"The network {name} fails: {reason_of(error)}") from error
            is_batched = isinstance(declared[0], int) and declared[0] > 1
            remedy = "Check its channels, its rate_hz and --window"
            raise UserError(
                f"The network {name} does not take (batch, channels, samples) = {shape}, but "
                f"{declared}. {'Export it with a batch of one' if is_batched else remedy}."
            ) from error
        if scores.size != classes:
            raise UserError(
                f"The network {name} gives {scores.size} scores, and there are {classes} "
                "classes. Give --class for each of its outputs, in their order."
            )

    def check_scores(self, epochs: Array) -> None:
        """Raises UserError unless its scores are what its recipe says, and the same twice."""
        scores, again = (np.stack([self._run(epoch) for epoch in epochs]) for _ in range(2))
        if fault := _fault_in(scores, again, self.recipe.output):
            raise UserError(f"The network {listing([self.recipe.name])} {fault}.")

    def adapt(self, epoch: Array, rate_hz: float, expected: Array | float = 0.0) -> Self:
        """With its input's centre moved toward this trial."""
        alignment = self.input.alignment
        if not alignment.next_step:
            return self
        covariances = self.input.estimator.covariances(epoch, rate_hz)
        return self.with_alignment(alignment.adapt(covariances, expected))

    def with_alignment(self, alignment: Alignment) -> Self:
        return replace(self, input=replace(self.input, alignment=alignment))

    def _run(self, epoch: Array) -> Array:
        session = session_for(self.graph)
        (taken,) = session.get_inputs()
        (scores,) = session.run(None, {taken.name: as_declared(self.input(epoch), taken.shape)})
        return np.asarray(scores, np.float64).ravel()


def _fault_in(scores: Array, again: Array, output: str) -> str | None:
    """What is wrong with a network's scores (trials, classes), which it gave twice."""
    if not np.isfinite(scores).all():
        return "gives scores that are not numbers. Check that it expects µV, or set recentre"
    if not np.allclose(scores, again, rtol=1e-4, atol=1e-6):
        return "gives other scores each time. Export it in evaluation mode, without dropout"
    in_range = scores.min() >= 0 and scores.max() <= 1 + _LEAST_PROBABILITY
    if output == "probabilities" and not in_range:
        return 'gives scores that are no probabilities, such as logarithms. Set output = "logits"'
    if output == "logits" and in_range and np.allclose(scores.sum(axis=1), 1, atol=1e-4):
        return 'gives probabilities, not logits. Set output = "probabilities"'
    return None
