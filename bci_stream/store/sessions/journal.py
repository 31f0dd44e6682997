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
    adds: bool = False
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
    `calibration` and `calibration_files` are the same for the latest calibration. If that
    calibration `adds` a run to the one before, they include that one's files, which are `added_to`.
    `set_aside` are the files of earlier calibrations of the same classes.
    `thresholds` are the operator's, the latest last.
    """

    start: Entry | None = None
    state: ProtocolState | None = None
    why: str | None = None
    files: list[str | None] = []
    is_cue_shown: bool = False
    is_between_free_runs: bool = False
    calibration: Entry | None = None
    calibration_files: list[str | None] = []
    added_to: list[str | None] = []
    set_aside: list[str | None] = []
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
            if entry.calibrating and not entry.adds:
                is_alike = self.calibration and self.calibration.classes == entry.classes
                self.set_aside = self.set_aside + self.calibration_files if is_alike else []
            self.added_to = self.calibration_files if entry.adds else []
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
            self.calibration, self.calibration_files = self.start, self.added_to + self.files


class LineReader:
    """Reads a file of JSON lines, each time going on from where it stopped."""

    def __init__(self, path: Path) -> None:
        self._path, self._read_bytes = path, 0

    def new_lines(self) -> Iterator[dict[str, Any] | None]:
        """None stands for a damaged line. A last line without a newline may be unfinished."""
        if not self._path.is_file():
            return
        try:
            with self._path.open("rb") as file:
                file.seek(self._read_bytes)
                for text in file:
                    line = _parsed(text)
                    if line is None and not text.endswith(b"\n"):
                        return
                    self._read_bytes += len(text)
                    if text != b"\n":
                        yield line
        except OSError as error:
            raise UserError(
                f"Cannot read {self._path}: {error.strerror}. Check its owner."
            ) from error


def as_entry(line: dict[str, Any] | None) -> Entry | None:
    try:
        return Entry.model_validate(line)
    except ValidationError:
        return None


def read_entries(folder: Path) -> Iterator[Entry | None]:
    """None stands for a damaged line."""
    return map(as_entry, LineReader(folder / JOURNAL).new_lines())


def _parsed(text: bytes) -> dict[str, Any] | None:
    with suppress(ValueError, RecursionError):
        if isinstance(line := json.loads(text), dict) and line.get("v") == _VERSION:
            return line
    return None
