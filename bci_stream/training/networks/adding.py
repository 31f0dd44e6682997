"""Give a decoder its recipe's networks: a researcher's own, or ones that are trained here."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci_stream import limits
from bci_stream.arrays import Array
from bci_stream.decoding.calibration import scaled
from bci_stream.decoding.covariances import CovarianceEstimator
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.epochs import Epochs
from bci_stream.decoding.networks.network import Network, NetworkInput
from bci_stream.engine.model import Model
from bci_stream.errors import UserError, listing
from bci_stream.extras import optional
from bci_stream.recipe import NetworkRecipe, Recipe
from bci_stream.training.epoching.network_inputs import fit_input, picking, whitened_signals
from bci_stream.training.epoching.prepare import Calibration
from bci_stream.training.transfer.history import placement
from bci_stream.training.transfer.parallel import Workers
from bci_stream.training.transfer.source_subjects import SubjectFeatures
from bci_stream.training.transfer.starter_decoder import cohort_centre

_TRIED_TRIALS = 3


def require_torch(recipe: Recipe) -> None:
    if any(network.layout for network in recipe.networks):
        for module in ("torch", "onnx", "onnxruntime"):
            optional(module, "Training this preset's networks")


def given_networks(calibration: Calibration, epochs: Epochs) -> tuple[Network, ...]:
    """The networks that the recipe names by file. `epochs` may be a fold of the calibration's."""
    networks = []
    for recipe in calibration.recipe.networks:
        if recipe.onnx:
            basis = picking(recipe, calibration.montage.names)
            taken = fit_input(recipe, epochs, basis, calibration.task.window_s)
            network = Network(recipe.without_folder(), taken, _read(recipe.onnx), recipe.weight)
            network.try_out(epochs.signals[0], len(calibration.task.classes))
            network.check_scores(epochs.signals[:_TRIED_TRIALS])
            networks.append(network)
    return tuple(networks)


def with_own_networks(
    decoder: Decoder, today: Calibration, past: Epochs | None, models: Sequence[Model]
) -> Decoder:
    """Add the networks that are trained here: pretrained on any history, then tuned on today's."""
    recipes = [recipe for recipe in today.recipe.networks if recipe.layout]
    return _with_added(decoder, [_own_network(r, today, past, models) for r in recipes])


def cohort_networks(
    decoder: Decoder, subjects: Sequence[SubjectFeatures], covariances: Array, workers: Workers
) -> Decoder:
    recipes = decoder.recipe.networks
    labels = np.concatenate([subject.signal_labels for subject in subjects])
    people = np.repeat(
        np.arange(len(subjects)),
        [len(subject.signal_labels) for subject in subjects],
    )
    by_network = [
        np.concatenate(own) for own in zip(*(subject.signals for subject in subjects), strict=True)
    ]
    jobs = [(str(r.layout), x, labels, people) for r, x in zip(recipes, by_network, strict=True)]
    networks = []
    for recipe, signals, graph in zip(recipes, by_network, workers.map(_fit, jobs), strict=True):
        rows, channels = (decoder.bands.index(recipe.band),), np.eye(signals.shape[1])
        estimator = CovarianceEstimator(recipe.chain, rows, channels)
        # A squared distance of one in each dimension: only a true jump moves the centre faster.
        centre = cohort_centre(estimator, covariances, spread=float(len(channels)))
        taken = NetworkInput(estimator, centre, signals.shape[2])
        networks.append(Network(recipe, taken, graph, recipe.weight))
    return _with_added(decoder, networks)


def _own_network(
    recipe: NetworkRecipe, today: Calibration, past: Epochs | None, models: Sequence[Model]
) -> Network:
    from bci_stream.training.networks.fitting import tune_network

    epochs, window_s, layout = today.epochs, today.task.window_s, str(recipe.layout)
    basis, graph = picking(recipe, today.montage.names), None
    for model in models:
        for network in model.decoder.networks:
            if network.recipe == recipe and model.task.window_s == window_s:
                basis = placement(model.montage, today.montage) @ network.input.estimator.basis
                graph = network.graph
    if graph is None and past:
        signals = whitened_signals(recipe, past, window_s, basis)
        graph = _fit((layout, signals, past.labels, past.groups))
    signals = whitened_signals(recipe, epochs, window_s, basis)
    if graph is None:
        graph = _fit((layout, signals, epochs.labels, np.zeros_like(epochs.labels)))
    else:
        try:
            graph = tune_network(graph, signals, epochs.labels)
        except ValueError as error:
            raise UserError(
                f"The history's network {layout} cannot be tuned: {listing([error])}. "
                "Train the starter again."
            ) from error
    return Network(recipe, fit_input(recipe, epochs, basis, window_s), graph, recipe.weight)


def _with_added(decoder: Decoder, networks: Sequence[Network]) -> Decoder:
    """Add networks to a decoder, averaging their scores with the members'.

    A sum would be overconfident: the members were calibrated without the networks, which see much
    the same evidence.
    """
    added = replace(decoder, networks=(*decoder.networks, *networks))
    return scaled(added, 1 / (1 + sum(network.weight for network in networks)))


def _fit(job: tuple[str, Array, Array, Array]) -> bytes:
    from bci_stream.training.networks.fitting import fit_network

    return fit_network(*job)


def _read(path: str) -> bytes:
    try:
        if not Path(path).is_file() or Path(path).stat().st_size > limits.MODEL_BYTES // 2:
            raise UserError(f"{listing([path])} is no ONNX file under 512 MiB. Check the recipe.")
        return Path(path).read_bytes()
    except OSError as error:
        raise UserError(f"Cannot read {listing([path])}: {error.strerror}.") from error
