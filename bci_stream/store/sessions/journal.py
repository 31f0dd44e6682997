"""A sitting's journal, `sitting.jsonl`: each step of its protocols, and the progress so far."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field, ValidationError

from bci_stream.errors import UserError
from bci_stream.events import Value

JOURNAL = "sitting.jsonl"
_VERSION = 1
# The last second of the year 9000: a later time is damage, and no date can be made of it.
LATEST_S = 221_876_928_000

ProtocolState = Literal["going", "paused", "cut-short", "finished"]
_STATE_AFTER: dict[str, ProtocolState] = {
    "start": "going",
    "resume": "going",
    "pause": "paused",
    "cut-short": "cut-short",
    "finish": "finished",
}
# The service refuses a step in these words. A console checks first, before it changes any setting.
UNDER_WAY = "A protocol is under way. Resume it, or end it first."
RUN_ELSEWHERE = "Another console is running a protocol. Use that one, or press Stop."


class Entry(Value):
    """One line. docs/formats.md says which fields each `event` has."""

    time: float = Field(ge=0, le=LATEST_S)
    event: str
    protocol: str = ""
    calibrating: bool = False
    classes: tuple[str, ...] = ()
    side: str = "none"
    order: tuple[tuple[str | None, ...], ...] = ()
    keys: dict[str, Any] = Field(default_factory=dict)
    cue: str | None = None
    run: int | None = None
    file: str | None = None
    finished: bool = False
    why: str | None = None
    value: float | None = None
    setting: str | None = None

    def line(self) -> bytes:
        fields = {"v": _VERSION} | self.model_dump(exclude_unset=True)
        return json.dumps(fields).encode() + b"\n"


class Progress(BaseModel):
    """What a journal's entries add up to.

    `start` began the latest protocol, and `files` names the recording of each finished trial.
    `calibration` and `calibration_files` are the same for the latest calibration. `thresholds`
    are the operator's, the latest last.
    """

    start: Entry | None = None
    state: ProtocolState | None = None
    why: str | None = None
    files: list[str | None] = []
    is_cue_shown: bool = False
    is_between_free_runs: bool = False
    calibration: Entry | None = None
    calibration_files: list[str | None] = []
    thresholds: dict[str, float] = {}

    @property
    def is_under_way(self) -> bool:
        return self.state in ("going", "paused")

    @property
    def is_calibrating(self) -> bool:
        return self.is_under_way and self.start is not None and self.start.calibrating

    @property
    def is_self_paced_break(self) -> bool:
        """Whether a self-paced protocol is paused or between runs.

        A self-paced model needs no cue to command, so it could move the device during a break.
        """
        is_free = self.start is not None and any(None in run for run in self.start.order)
        is_resting = self.state == "paused" or self.is_between_free_runs
        return self.is_under_way and is_free and is_resting

    def add(self, entry: Entry) -> None:
        if entry.event == "threshold":
            if entry.setting and entry.value is not None:
                self.thresholds.pop(entry.setting, None)
                self.thresholds[entry.setting] = entry.value
            return
        if entry.event == "start":
            self.start, self.files = entry, []
        if self.start is None:
            return
        if entry.event == "trial":
            self.files.append(entry.file)
        elif entry.event == "spoilt" and entry.finished:
            self.files = self.files[:-1]
        if entry.event in _STATE_AFTER:
            self.state, self.why = _STATE_AFTER[entry.event], entry.why
        self.is_cue_shown = entry.event == "cue"
        self.is_between_free_runs = entry.event == "trial" and entry.cue is None
        if self.start.calibrating:
            self.calibration, self.calibration_files = self.start, list(self.files)


def read_entries(folder: Path) -> Iterator[Entry | None]:
    """None stands for a damaged line."""
    for line in json_lines(folder / JOURNAL):
        try:
            yield Entry.model_validate(line)
        except ValidationError:
            yield None


def json_lines(path: Path) -> Iterator[dict[str, Any] | None]:
    """None stands for a damaged line. A last line without a newline is still being written."""
    if not path.is_file():
        return
    try:
        with path.open("rb") as file:
            for text in file:
                line = None
                with suppress(ValueError, RecursionError):
                    line = json.loads(text)
                if isinstance(line, dict) and line.get("v") == _VERSION:
                    yield line
                elif text.endswith(b"\n"):
                    yield None
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}. Check its owner.") from error
