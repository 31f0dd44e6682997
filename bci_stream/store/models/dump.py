"""From a model to the JSON and the arrays of its file."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from bci_stream.arrays import Array
from bci_stream.decoding.adaptation.retraining import RecentTrial
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.early.looks import Look
from bci_stream.decoding.member import Member
from bci_stream.decoding.methods.shift import ShiftMonitor
from bci_stream.decoding.networks.network import Network
from bci_stream.engine.model import Model
from bci_stream.store.models.schema import FORMAT, VERSION, Stored, StoredLook, StoredModel

Json = dict[str, Any]
_ENTRY = (np.ndarray, bytes)
_SEQUENCE = (list, tuple)


class _Dumped(NamedTuple):
    tree: Json
    arrays: dict[str, Array | bytes]


def dump(model: Model) -> _Dumped:
    """Each array and ONNX graph is named by its place in the JSON."""
    tree, arrays = _validated(StoredModel, _model(model), "")
    if model.looks is not None:
        looks = [_dumped_look(look, number) for number, look in enumerate(model.looks)]
        tree["parts"]["looks"] = [own.tree for own in looks]
        arrays |= {name: array for own in looks for name, array in own.arrays.items()}
    tree["parts"] = {name: part for name, part in tree["parts"].items() if part is not None}
    return _Dumped(tree, arrays)


# The looks are most of a checkpoint's JSON, and change only in a sitting that decides early.
@lru_cache(maxsize=4)
def _dumped_look(look: Look, number: int) -> _Dumped:
    return _validated(StoredLook, _look(look), f"parts/looks/{number}/")


def _validated(kind: type[Stored], values: Json, place: str) -> _Dumped:
    arrays: dict[str, Array | bytes] = {}
    try:
        stored = kind.model_validate(_with_names(values, place, arrays))
    except ValidationError as error:
        first = error.errors()[0]
        raise ValueError(f"{place}{'.'.join(map(str, first['loc']))}: {first['msg']}") from error
    return _Dumped(stored.model_dump(mode="json"), arrays)


def _with_names(value: Any, place: str, arrays: dict[str, Array | bytes]) -> Any:
    if isinstance(value, dict):
        return {key: _with_names(item, f"{place}{key}/", arrays) for key, item in value.items()}
    if isinstance(value, _ENTRY):
        name = f"{place[:-1]}.{'onnx' if isinstance(value, bytes) else 'npy'}"
        arrays[name] = value
        return name
    if isinstance(value, _SEQUENCE):
        return [_with_names(item, f"{place}{i}/", arrays) for i, item in enumerate(value)]
    return value.item() if isinstance(value, np.generic) else value


def _model(model: Model) -> Json:
    task, montage, score = model.task, model.montage, model.score
    typical = model.baseline.typical
    classes = zip(task.classes, task.markers, strict=True)
    return {
        "format": FORMAT,
        "version": VERSION,
        "preset": model.preset,
        "task": {
            "classes": [{"name": name, "markers": markers} for name, markers in classes],
            "window_s": task.window_s,
            "idle": task.idle,
        },
        "channels": {
            "recorded": montage.recorded,
            "used": montage.used,
            "amplitude_uv": montage.amplitude_uv,
        },
        "rate_hz": model.rate_hz,
        "settings": model.settings,
        "calibration": {
            "levels_uv": model.baseline.levels_uv,
            "covariances": model.baseline.covariances,
            "typical_epoch": typical[:, :0] if model.people else typical,
            "class_covariances": model.class_covariances,
            "class_trials": model.class_trials,
            "score": {"trials": score.trials, "accuracy": score.accuracy, "chance": score.chance},
        },
        "decoder": _decoder(model.decoder),
        "mid_sitting": model.mid_sitting,
        "parts": _parts(model),
    }


def _decoder(decoder: Decoder) -> Json:
    guard = decoder.runs
    return {
        "recipe": decoder.recipe,
        "bands_hz": decoder.bands,
        "members": [_member(member) for member in decoder.members],
        "run_guard": {
            "held": guard.held,
            "drags": guard.biases,
            "votes": guard.votes,
            "running": guard.running,
            "reach": decoder.spread.reach,
            "one_class_variance": decoder.spread.one_class_variance,
            "recent_scores": guard.recent,
        },
        "recent": [_trial(trial) for trial in decoder.recent],
        "adapted_trials": decoder.adapted,
    }


def _member(member: Member) -> Json:
    trained = member.trained
    adaptive = regularised = prior = None
    if trained.prior:
        prior = {"pair_weights": trained.prior.weights, "pair_offsets": trained.prior.offsets}
    if classes := trained.classes:
        adaptive = {"covariances": classes.means, "trials": classes.trials}
    if generic := trained.generic:
        regularised = {
            "covariances": generic.covariances,
            "trials": generic.trials,
            "beta": generic.beta,
            "gamma": generic.gamma,
        }
    return {
        "recipe": member.recipe,
        "weight": member.weight,
        "band_indices": member.estimator.rows,
        "basis": member.estimator.basis,
        "alignment": member.alignment.state(),
        "features": trained.features.state(),
        "pair_weights": trained.classifier.weights,
        "pair_offsets": trained.classifier.offsets,
        "pair_drifts": member.drift,
        "training_trials": trained.trials,
        "training_labels": trained.labels,
        "adaptive_csp": adaptive,
        "regularised_csp": regularised,
        "prior": prior,
        "trial_weights": trained.trial_weights,
    }


def _trial(recent: RecentTrial) -> Json:
    return {
        "trial": recent.trial,
        "summaries": recent.summaries,
        "probabilities": recent.probabilities,
        "truth": recent.truth,
    }


def _parts(model: Model) -> Json:
    decoder = model.decoder
    parts: Json = {}
    if decoder.shift_monitor:
        parts["shift_detector"] = _shift_detector(decoder.shift_monitor)
    parts["self_training"] = _self_training(decoder)
    if model.threshold is not None and model.rest:
        parts["self_paced"] = {
            "threshold": model.threshold,
            "rest_mean": model.rest.mean,
            "rest_variance": model.rest.variance,
            "least_rest_variance": model.rest.least_variance,
        }
    if record := model.track_record:
        parts["track_record"] = {"is_proven": record.is_proven, "recent": record.recent}
    if model.rest_reference:
        effort, rest = model.rest_reference.effort, model.rest_reference.recent
        parts["rest_reference"] = {
            "trying": effort.trying,
            "cue_shares": effort.cue_shares.tolist(),
            "rest_mean": rest.mean.tolist(),
            "rest_variance": rest.variance.tolist(),
            "rest_cues": rest.cues,
            "attempts": rest.attempts,
        }
    if decoder.pause_label is not None:
        parts["rest_from_pauses"] = {"label": decoder.pause_label}
    if model.people:
        parts["starter"] = {
            "people": model.people,
            "needs_levels": model.is_starter,
            "epoch_samples": model.baseline.typical.shape[1],
        }
    if model.side:
        parts["affected_side"] = {"side": model.side}
    if model.participant:
        parts["participant"] = {"code": model.participant}
    if decoder.networks:
        parts["networks"] = [_network(network) for network in decoder.networks]
    return parts


def _network(network: Network) -> Json:
    estimator = network.input.estimator
    return {
        "recipe": network.recipe,
        "graph": network.graph,
        "weight": network.weight,
        "band_index": estimator.rows[0],
        "basis": estimator.basis,
        "alignment": network.input.alignment.state(),
        "samples": network.input.samples,
    }


def _look(look: Look) -> Json:
    monitor = look.decoder.shift_monitor
    return {
        "end_s": look.end_s,
        "threshold": look.threshold,
        "lent": look.blend_weight,
        "decoder": _decoder(look.decoder),
        "shift_detector": _shift_detector(monitor) if monitor else None,
        "self_training": _self_training(look.decoder),
    }


def _self_training(decoder: Decoder) -> Json | None:
    if decoder.shifted_at is None:
        return None
    return {"shifted_at": decoder.shifted_at, "guessed_trials": decoder.pseudo_labelled}


def _shift_detector(monitor: ShiftMonitor) -> Json:
    detector = monitor.detector
    return {
        "recipe": detector.recipe,
        "whitener": monitor.whitener,
        "features": monitor.features.state(),
        "components": detector.components,
        "ignored": detector.ignored,
        "history": detector.history,
        "smoothing": detector.smoothing,
        "expected": detector.expected,
        "variance": detector.variance,
        "warning_ages": detector.warnings,
    }
