"""Extract each source subject's summary and features for a starter. This runs on the workers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.decoding.covariances import CovarianceEstimator
from bci_stream.decoding.early.looks import shortened
from bci_stream.decoding.epochs import Epochs
from bci_stream.decoding.methods.alignments import TrainingTrials, recentre
from bci_stream.decoding.methods.features.tangent import TangentSpace
from bci_stream.engine.model import Task
from bci_stream.errors import UserError, listing
from bci_stream.recipe import Recipe
from bci_stream.recordings.recording import Recording
from bci_stream.sources.electrodes import opposite
from bci_stream.sources.montage import Montage, indices
from bci_stream.training.epoching.network_inputs import whitened_signals
from bci_stream.training.epoching.prepare import Calibration, in_one_montage, prepare
from bci_stream.training.epoching.task import count_markers, make_task

# More than this many trials of one person would only crowd the others out.
_MOST_TRIALS = 600


class SourceSubject(NamedTuple):
    """`read` gives a person's recordings, and their classes as `NAME=MARKER`.

    `side` is their affected one. If `mirrored`, their channels are swapped with those opposite.
    """

    name: str
    read: Callable[[], tuple[list[Recording], Sequence[str]]]
    side: str = "none"
    mirrored: bool = False


@dataclass(frozen=True)
class CohortSettings:
    """The settings that all source subjects share."""

    recipe: Recipe
    window_s: tuple[float, float]
    idle: str | None
    settings: Settings


@dataclass(frozen=True)
class SubjectSummary:
    """A person's task and channels, with `class_covariances` on those."""

    task: Task
    montage: Montage
    rate_hz: float
    class_covariances: Array
    class_trials: Array


class Chain(NamedTuple):
    """One member of the decoder whose window ends at `end_s`."""

    end_s: float
    estimator: CovarianceEstimator


@dataclass(frozen=True)
class SubjectFeatures:
    """A person's recentred trials: tangent `vectors` and their `spreads` for each chain.

    `signals` has each network's input, for the trials whose classes are `signal_labels`.
    """

    labels: Array
    vectors: list[Array]
    spreads: list[float]
    signals: list[Array]
    signal_labels: Array


def survey(cohort_settings: CohortSettings, subject: SourceSubject) -> SubjectSummary:
    own = _calibration(cohort_settings, subject)
    covariances, trials = own.epochs.class_covariances(), np.bincount(own.epochs.labels)
    return SubjectSummary(own.task, own.montage, own.rate_hz, covariances, trials)


def in_mirror(own: SubjectSummary) -> SubjectSummary | None:
    """The summary with left and right swapped, or None if the channel names do not allow that."""
    montage = own.montage.mirrored()
    if montage is None:
        return None
    kept = [own.montage.used.index(channel) for channel in montage.used]
    covariances = own.class_covariances[..., kept, :][..., kept]
    return replace(own, montage=montage, class_covariances=covariances)


def subject_features(
    cohort_settings: CohortSettings,
    names: Sequence[str],
    chains: Sequence[Chain],
    for_networks: int,
    subject: SourceSubject,
) -> SubjectFeatures:
    """A subject's features on the channels `names`. Networks get about `for_networks` trials."""
    own = _calibration(cohort_settings, subject)
    epochs = _thinned(own.epochs, _MOST_TRIALS)
    taken = [opposite(name) or name for name in names] if subject.mirrored else names
    epochs = replace(epochs, signals=epochs.signals[..., indices(own.montage.names, taken)])
    vectors, spreads = [], []
    for end_s, estimator in chains:
        covariances = shortened(epochs, cohort_settings.window_s, end_s).covariances_for(estimator)
        trials = TrainingTrials(covariances, epochs.labels, epochs.groups, None, epochs.pause_label)
        alignment, aligned = recentre.fit(trials, estimator.recipe)
        vectors.append(TangentSpace()(aligned).astype(np.float32))
        spreads.append(alignment.spread)
    few = _thinned(epochs, for_networks)
    trained_here = [network for network in cohort_settings.recipe.networks if network.layout]
    signals = [whitened_signals(network, few, cohort_settings.window_s) for network in trained_here]
    return SubjectFeatures(epochs.labels, vectors, spreads, signals, few.labels)


def _calibration(cohort_settings: CohortSettings, subject: SourceSubject) -> Calibration:
    recipe, settings = cohort_settings.recipe, cohort_settings.settings
    try:
        recordings, classes = subject.read()
        files = in_one_montage(recordings, settings)
        markers = (marker for run in files.runs for marker in run.markers)
        counts = count_markers(markers, settings.marker_field)
        task = make_task(classes, cohort_settings.window_s, cohort_settings.idle, counts)
        return prepare(files, task, recipe, recipe.bands, settings)
    except UserError as error:
        raise UserError(f"In the files of {listing([subject.name])}: {error}") from error


def _thinned(epochs: Epochs, most: int) -> Epochs:
    """About `most` epochs, spread evenly through each class."""
    if len(epochs) <= most:
        return epochs
    kept = []
    for label in np.unique(epochs.labels):
        own = np.flatnonzero(epochs.labels == label)
        count = max(2, round(len(own) * most / len(epochs)))
        kept.append(own[np.linspace(0, len(own) - 1, count).round().astype(int)])
    return epochs[np.sort(np.concatenate(kept))]
