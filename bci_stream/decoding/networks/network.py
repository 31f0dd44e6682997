"""A neural network whose scores are added to the members'."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.signal import resample_poly

from bci_stream.arrays import Array
from bci_stream.decoding.covariances import CovarianceEstimator
from bci_stream.decoding.methods.alignments import Alignment
from bci_stream.decoding.networks.onnx_graphs import session_for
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
        session_for(self.graph)
        name, shape = listing([self.recipe.name]), (1, *self.input(epoch).shape)
        try:
            scores = self._run(epoch)
        except Exception as error:  # as above
            raise UserError(
                f"The network {name} does not take (batch, channels, samples) = {shape}, but "
                f"{session_for(self.graph).get_inputs()[0].shape}. Check its channels, its "
                "rate_hz and --window."
            ) from error
        if scores.shape != (classes,):
            raise UserError(
                f"The network {name} gives {scores.size} scores, and there are {classes} classes. "
                "Give --class for each of its outputs, in their order."
            )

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
        (scores,) = session.run(None, {session.get_inputs()[0].name: self.input(epoch)[None]})
        return np.asarray(scores, np.float64).ravel()
