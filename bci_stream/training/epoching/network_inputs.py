"""Make a network's input from a calibration's epochs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.covariances import CovarianceEstimator
from bci_stream.decoding.epochs import Epochs
from bci_stream.decoding.methods.alignments import TrainingTrials, alignment_method
from bci_stream.decoding.networks.network import NetworkInput
from bci_stream.errors import UserError, listing
from bci_stream.recipe import NetworkRecipe
from bci_stream.sources.montage import lacking, selection

# A file with fewer trials than this cannot say where its own centre is.
_LEAST_TRIALS = 12


def picking(recipe: NetworkRecipe, names: Sequence[str]) -> Array:
    """The matrix (model's channels, network's channels) that selects the network's inputs."""
    if not recipe.channels:
        return np.eye(len(names))
    if missing := lacking(names, recipe.channels):
        raise UserError(
            f"The network {listing([recipe.name])} needs the channels {listing(missing)}, which "
            f"are missing or unusable; there are {listing(names)}. Label them with --names."
        )
    return selection(names, recipe.channels)


def fit_input(
    recipe: NetworkRecipe, epochs: Epochs, basis: Array, window_s: tuple[float, float]
) -> NetworkInput:
    """Fit a network's input stage. `basis` selects its channels."""
    if recipe.band[1] >= epochs.rate_hz / 2:
        raise UserError(
            f"The band of the network {listing([recipe.name])} reaches {recipe.band[1]:g} Hz, and "
            f"epochs are kept at {epochs.rate_hz:g} Hz. End it under {epochs.rate_hz / 2:g} Hz."
        )
    chain = recipe.chain
    estimator = CovarianceEstimator(chain, (epochs.bands.index(recipe.band),), basis)
    covariances = epochs.covariances_for(estimator)
    trials = TrainingTrials(
        covariances, epochs.labels, epochs.groups, epochs.rest, epochs.pause_label
    )
    alignment, _ = alignment_method(chain).fit(trials, chain)
    return NetworkInput(estimator, alignment, round((window_s[1] - window_s[0]) * recipe.rate_hz))


def whitened_signals(
    recipe: NetworkRecipe, epochs: Epochs, window_s: tuple[float, float], basis: Array | None = None
) -> Array:
    """(trials, channels, samples), with each file centred on its own, as it will be in use."""
    basis = np.eye(epochs.signals.shape[-1]) if basis is None else basis
    common = fit_input(recipe, epochs, basis, window_s)
    signals = np.empty((len(epochs), basis.shape[1], common.samples), np.float32)
    for group in np.unique(epochs.groups):
        own = epochs[epochs.groups == group]
        take = common
        if own.cued.sum() >= _LEAST_TRIALS:
            cued = own[own.cued]
            centre = common.alignment.centred_on(cued.covariances_for(take.estimator), cued.labels)
            take = replace(common, alignment=centre)
        signals[epochs.groups == group] = [take(epoch) for epoch in own.signals]
    return signals
