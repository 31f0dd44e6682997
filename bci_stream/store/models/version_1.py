"""Migrate the JSON of a model of format 1 to format 2. Its arrays keep their names.

Format 1 held the fields of that release's classes, each with its `kind`, and `{"array": 3}` stood
for `3.npy`.
"""

from typing import Any

from bci_stream.store.models.schema import FORMAT

Json = dict[str, Any]


def migrate(tree: Json) -> Json:
    model = _plain(tree["model"])
    task, baseline, decoder = model["task"], model["baseline"], model["decoder"]
    classes = zip(task["classes"], task["markers"], strict=True)
    return {
        "format": FORMAT,
        "version": 2,
        "preset": model["preset"],
        "task": {
            "classes": [{"name": name, "markers": markers} for name, markers in classes],
            "window_s": task["window_s"],
            "idle": task["idle"],
        },
        "channels": model["montage"],
        "rate_hz": model["rate_hz"],
        "settings": model["settings"],
        "calibration": _renamed(baseline, typical="typical_epoch")
        | {key: model[key] for key in ("class_covariances", "class_trials", "score")},
        "decoder": {
            "recipe": decoder["recipe"],
            "bands_hz": decoder["bands"],
            "members": [_member(member) for member in decoder["members"]],
            "run_guard": decoder["guard"],
            "recent": decoder["recent"],
            "adapted_trials": decoder["adapted"],
        },
        "mid_sitting": model["mid_sitting"],
        "parts": _parts(model),
    }


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if not isinstance(value, dict):
        return value
    if set(value) == {"array"}:
        return f"{value['array']}.npy"
    return {key: _plain(item) for key, item in value.items() if key != "kind"}


def _member(member: Json) -> Json:
    view, knowledge = member["view"], member["knowledge"]
    classes = knowledge["classes"]
    return {
        "recipe": view["recipe"],
        "weight": member["weight"],
        "band_indices": view["rows"],
        "basis": view["basis"],
        "alignment": _renamed(member["alignment"], last="last_tangent"),
        "features": _features(knowledge["features"]),
        "pair_weights": knowledge["classifier"]["weights"],
        "pair_offsets": knowledge["classifier"]["offsets"],
        "pair_drifts": member["drift"],
        "training_trials": knowledge["trials"],
        "training_labels": knowledge["labels"],
        "adaptive_csp": _renamed(classes, means="covariances") if classes else None,
        "regularised_csp": knowledge["generic"],
    }


def _features(features: Json) -> Json:
    """Whether variances are relative is in the recipe."""
    return {key: value for key, value in features.items() if key != "relative"}


def _parts(model: Json) -> Json:
    decoder, parts = model["decoder"], {}
    if watch := decoder["watch"]:
        basis = {"whitener": watch["whitener"], "features": _features(watch["features"])}
        parts["shift_detector"] = basis | _renamed(watch["detector"], warnings="warning_ages")
    if decoder["retraining"]:
        parts["retraining"] = decoder["retraining"]
    if model["threshold"] is not None:
        rest = _renamed(model["rest"], mean="rest_mean", variance="rest_variance")
        parts["self_paced"] = {"threshold": model["threshold"]} | rest
    if decoder.get("uncued") is not None:
        parts["rest_from_pauses"] = {"label": decoder["uncued"]}
    return parts


def _renamed(fields: Json, **names: str) -> Json:
    return {names.get(key, key): value for key, value in fields.items()}
