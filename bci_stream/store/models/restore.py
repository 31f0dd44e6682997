"""From the JSON and the arrays of a model file to the model."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bci_stream.arrays import Array
from bci_stream.decoding.adaptation.effort import Effort
from bci_stream.decoding.adaptation.evidence import RestScores
from bci_stream.decoding.adaptation.recent_rest import RecentRest
from bci_stream.decoding.adaptation.retraining import RecentTrial
from bci_stream.decoding.adaptation.runs import RunCorrection, ScoreSpread
from bci_stream.decoding.covariances import CovarianceEstimator
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.early.looks import Look
from bci_stream.decoding.member import Member
from bci_stream.decoding.methods import State
from bci_stream.decoding.methods.acsp import ClassCovariances
from bci_stream.decoding.methods.alignments import alignment_method
from bci_stream.decoding.methods.features import feature_method
from bci_stream.decoding.methods.pairwise import PairwiseClassifier
from bci_stream.decoding.methods.rcsp import GenericCovariances
from bci_stream.decoding.methods.shift import EwmaDetector, ShiftMonitor
from bci_stream.decoding.methods.trained import TrainedClassifier
from bci_stream.decoding.networks.network import Network, NetworkInput
from bci_stream.engine.model import Kind, Model, Task
from bci_stream.engine.rest_reference import RestReference
from bci_stream.engine.track_record import Score, TrackRecord
from bci_stream.recipe import MemberRecipe
from bci_stream.safety.quality import Baseline
from bci_stream.sources.montage import Montage
from bci_stream.store.models import schema

Arrays = Mapping[str, Array]


def restore(stored: schema.StoredModel, arrays: Arrays, graphs: Mapping[str, bytes]) -> Model:
    starter = stored.parts.starter
    decoder = _decoder(stored.decoder, stored.parts, len(stored.task.classes), arrays)
    networks = tuple(_network(own, arrays, graphs) for own in stored.parts.networks or ())
    task, channels, calibration = stored.task, stored.channels, stored.calibration
    score = Score(**calibration.score.model_dump())
    paced, record = stored.parts.self_paced, stored.parts.track_record
    return Model(
        preset=stored.preset,
        task=Task(
            classes=tuple(own.name for own in task.classes),
            markers=tuple(own.markers for own in task.classes),
            window_s=task.window_s,
            idle=task.idle,
        ),
        montage=Montage(channels.recorded, channels.used, channels.amplitude_uv),
        rate_hz=stored.rate_hz,
        settings=stored.settings,
        baseline=_baseline(calibration, starter, arrays),
        class_covariances=arrays[calibration.class_covariances],
        class_trials=arrays[calibration.class_trials],
        score=score,
        decoder=replace(decoder, networks=networks),
        kind=_kind(stored.parts),
        threshold=paced.threshold if paced else None,
        rest=_rest(paced, arrays) if paced else None,
        mid_sitting=stored.mid_sitting,
        looks=_looks(stored.parts, len(task.classes), arrays),
        people=starter.people if starter else None,
        participant=stored.parts.participant.code if stored.parts.participant else None,
        side=stored.parts.affected_side.side if stored.parts.affected_side else None,
        track_record=TrackRecord(score, record.is_proven, record.recent) if record else None,
        rest_reference=_rest_reference(stored.parts.rest_reference, task),
    )


def _kind(parts: schema.Parts) -> Kind:
    if parts.starter:
        return Kind.STARTER if parts.starter.needs_levels else Kind.FROM_STARTER
    return Kind.SELF_PACED if parts.self_paced else Kind.CALIBRATED


def _rest_reference(
    stored: schema.RestReferencePart | None, task: schema.StoredTask
) -> RestReference | None:
    if stored is None or task.idle is None:
        return None
    classes = len(task.classes)
    by_class = np.array([stored.cue_shares, stored.rest_mean, stored.rest_variance])
    if by_class.shape[1] != classes or any(not 0 <= cue < classes for cue, _ in stored.attempts):
        raise ValueError("its rest reference has other classes")
    cue_shares, mean, variance = by_class
    effort = Effort(task.idle, stored.trying, cue_shares)
    return RestReference(effort, RecentRest(mean, variance, stored.rest_cues, stored.attempts))


def _baseline(
    stored: schema.StoredCalibration, starter: schema.StarterPart | None, arrays: Arrays
) -> Baseline:
    levels_uv, covariances = arrays[stored.levels_uv], arrays[stored.covariances]
    if starter:
        return Baseline.simulated(levels_uv, covariances, starter.epoch_samples)
    return Baseline(levels_uv, covariances, arrays[stored.typical_epoch])


def _network(stored: schema.StoredNetwork, arrays: Arrays, graphs: Mapping[str, bytes]) -> Network:
    chain = stored.recipe.chain
    estimator = CovarianceEstimator(chain, (stored.band_index,), arrays[stored.basis])
    alignment = alignment_method(chain).restore(_state(stored.alignment, arrays), chain)
    taken = NetworkInput(estimator, alignment, stored.samples)
    return Network(stored.recipe, taken, graphs[stored.graph], stored.weight)


def _rest(paced: schema.SelfPacedPart, arrays: Arrays) -> RestScores:
    least = arrays[paced.least_rest_variance] if paced.least_rest_variance else None
    return RestScores(arrays[paced.rest_mean], arrays[paced.rest_variance], least)


def _looks(parts: schema.Parts, classes: int, arrays: Arrays) -> tuple[Look, ...] | None:
    if parts.looks is None:
        return None
    looks = []
    for look in parts.looks:
        own = schema.Parts(
            shift_detector=look.shift_detector,
            self_training=look.self_training,
            rest_from_pauses=parts.rest_from_pauses,
        )
        decoder = _decoder(look.decoder, own, classes, arrays)
        looks.append(Look(look.end_s, look.threshold, decoder, look.lent))
    return tuple(looks)


def _decoder(
    stored: schema.StoredDecoder, parts: schema.Parts, classes: int, arrays: Arrays
) -> Decoder:
    monitor, guard, recent = None, stored.run_guard, stored.recent
    if parts.shift_detector:
        monitor = _shift_monitor(parts.shift_detector, stored.members[0].recipe, arrays)
    if parts.retraining and stored.recipe.retrain == "on-shift":  # others' are recent already
        recent = (*parts.retraining.trials, *recent)
    return Decoder(
        recipe=stored.recipe,
        bands=stored.bands_hz,
        members=tuple(_member(member, classes, arrays) for member in stored.members),
        runs=_runs(guard, arrays),
        spread=ScoreSpread(guard.reach, guard.one_class_variance),
        shift_monitor=monitor,
        recent=tuple(_trial(trial, arrays) for trial in recent),
        adapted=stored.adapted_trials,
        pause_label=parts.rest_from_pauses.label if parts.rest_from_pauses else None,
        shifted_at=parts.self_training.shifted_at if parts.self_training else None,
        pseudo_labelled=parts.self_training.guessed_trials if parts.self_training else 0,
    )


def _runs(stored: schema.StoredRunGuard, arrays: Arrays) -> RunCorrection:
    return RunCorrection(
        held=arrays[stored.held],
        biases=arrays[stored.drags],
        votes=stored.votes,
        running=stored.running,
        recent=arrays[stored.recent_scores] if stored.recent_scores else None,
    )


def _member(stored: schema.StoredMember, classes: int, arrays: Arrays) -> Member:
    recipe = stored.recipe
    adaptive = generic = prior = None
    if known := stored.prior:
        prior = PairwiseClassifier(arrays[known.pair_weights], arrays[known.pair_offsets], classes)
    if means := stored.adaptive_csp:
        adaptive = ClassCovariances(arrays[means.covariances], arrays[means.trials])
    if other := stored.regularised_csp:
        covariances, trials = arrays[other.covariances], arrays[other.trials]
        generic = GenericCovariances(covariances, trials, other.beta, other.gamma)
    weights, offsets = arrays[stored.pair_weights], arrays[stored.pair_offsets]
    return Member(
        estimator=CovarianceEstimator(recipe, stored.band_indices, arrays[stored.basis]),
        alignment=alignment_method(recipe).restore(_state(stored.alignment, arrays), recipe),
        trained=TrainedClassifier(
            recipe=recipe,
            trials=arrays[stored.training_trials],
            labels=arrays[stored.training_labels],
            features=feature_method(recipe).restore(_state(stored.features, arrays), recipe),
            classifier=PairwiseClassifier(weights, offsets, classes),
            classes=adaptive,
            generic=generic,
            prior=prior,
            trial_weights=arrays[stored.trial_weights] if stored.trial_weights else None,
        ),
        drift=arrays[stored.pair_drifts],
        weight=stored.weight,
    )


def _shift_monitor(
    stored: schema.ShiftDetectorPart, member: MemberRecipe, arrays: Arrays
) -> ShiftMonitor:
    detector = EwmaDetector(
        recipe=stored.recipe,
        components=arrays[stored.components],
        ignored=arrays[stored.ignored],
        history=arrays[stored.history],
        smoothing=stored.smoothing,
        expected=stored.expected,
        variance=stored.variance,
        warnings=stored.warning_ages,
    )
    features = feature_method(member).restore(_state(stored.features, arrays), member)
    return ShiftMonitor(arrays[stored.whitener], features, detector)


def _trial(stored: schema.StoredTrial, arrays: Arrays) -> RecentTrial:
    summaries = tuple(arrays[name] for name in stored.summaries)
    return RecentTrial(stored.trial, summaries, arrays[stored.probabilities], stored.truth)


def _state(stored: schema.MethodState, arrays: Arrays) -> State:
    return {
        key: arrays[value] if isinstance(value, str) else value for key, value in stored.items()
    }
