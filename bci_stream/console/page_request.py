"""A request from the operator's page."""

from typing import Literal

from pydantic import Field

from bci_stream import limits
from bci_stream.config import Frozen


class PageRequest(Frozen):
    """`drawn_ms` is a cue's Unix time; `models` are picked from those that `list` gave."""

    id: int = 0
    do: Literal[
        "view", "cue", "arm", "disarm", "freeze", "thaw", "reset", "connect",
        "begin", "finish", "train", "load", "list", "report", "renew", "present", "withdraw",
        "protocols", "start", "pause", "resume", "repeat", "end", "threshold", "false-rate",
        "as-last-time", "trained",
    ]  # fmt: skip
    text: str = Field(default="", max_length=limits.MARKER_CHARACTERS)
    drawn_ms: float = 0.0
    turn: int = 0
    lease: bool = False
    clock: float | None = None
    anyway: bool = False
    classes: tuple[str, ...] = ()
    window_s: tuple[float, float] = (0.5, 3.5)
    self_paced: bool = False
    rest_from_pauses: bool = False
    models: tuple[str, ...] = ()
    calibrate: bool = False
    value: float | None = None
    in_page: bool = False
    adds: bool = False
    also_finished: bool = False
    with_earlier: bool = False
    runs: int | None = None
    trials: int = 20
    imagery_s: float = 4.0
    rest_s: float = 2.0
