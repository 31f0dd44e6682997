"""The protocols that the operator's own page shows: a calibration from its form, and practice."""

from typing import Any, Literal

from pydantic import Field

from bci_stream import limits
from bci_stream.config import validated
from bci_stream.errors import UserError
from bci_stream.therapy.protocols.protocol import Protocol

NAME = "in this window"
_MARGIN_S = 0.5
_PRACTICE_TRIALS = 20
_WORDS = {
    "left": "Left hand",
    "right": "Right hand",
    "foot": "Feet",
    "grasp": "Grasp",
    "rest": "Stay relaxed",
}


class InPageProtocol(Protocol):
    """One run, which any pause ends. It leaves the service's settings as they are."""

    in_page: Literal[True] = True
    classes: tuple[str, ...] = Field(min_length=1, max_length=limits.CLASSES)
    """A model's classes may have any name, and only one may have a cue."""
    rest_from_pauses: bool = False


def calibration(
    classes: tuple[str, ...],
    trials: int,
    imagery_s: float,
    rest_s: float,
    self_paced: bool,
    rest_from_pauses: bool,
) -> InPageProtocol:
    keys = {
        "calibration_trials": trials,
        "cue_s": imagery_s,
        "window_s": (_MARGIN_S, imagery_s - _MARGIN_S),
        "result_s": 0,
        "gap_s": rest_s,
        "self_paced": self_paced,
        "rest_from_pauses": rest_from_pauses,
    }
    return _protocol(classes, keys)


def practice(task: dict[str, Any] | None) -> InPageProtocol:
    """Cues for the loaded model, of which `task` is the service's description."""
    if task is None:
        raise UserError("No model is loaded. Load one, or calibrate first.")
    cued = (name for name, own in zip(task["classes"], task["markers"], strict=True) if own)
    stop_s = max(task["window_s"][1], _MARGIN_S)
    keys = {"trials": _PRACTICE_TRIALS, "cue_s": stop_s + _MARGIN_S, "window_s": (0, stop_s)}
    return _protocol(tuple(cued), keys | {"result_s": 1.5, "gap_s": 1})


def protocol_from(keys: dict[str, Any]) -> Protocol:
    """A protocol of either kind, from the keys that a journal keeps."""
    return validated(InPageProtocol if keys.get("in_page") else Protocol, keys, "the journal")


def _protocol(classes: tuple[str, ...], keys: dict[str, Any]) -> InPageProtocol:
    cues = {name: _WORDS.get(name, name[:120]) for name in classes}
    shared = {"classes": classes, "runs": 1, "calibration_runs": 1, "cross_s": 1}
    words = {"words": {"cues": cues, "hit": "", "miss": "", "relax": ""}}
    return validated(InPageProtocol, shared | words | keys, "the form")
