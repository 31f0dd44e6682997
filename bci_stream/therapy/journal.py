"""Read what a sitting wrote down: the service's messages, and the console's log of the protocol."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from math import inf
from pathlib import Path

from pydantic import Field, ValidationError

from bci_stream.errors import UserError
from bci_stream.events import STOP, Command, Decision, Movement, Value
from bci_stream.reasons import Code
from bci_stream.store.session import MESSAGES
from bci_stream.therapy.folders import Json

LOG = "sitting.jsonl"
_VERSION = 1
# The last second of the year 9000: a later time is damage, and no date can be made of it.
_LATEST_S = 221_876_928_000
# A trial that is spoilt may still be decided for about this long.
_DECIDING_S = 5.0


class Trial(Decision):
    """A decision, with the Unix time at which it was published."""

    time: float


class Entry(Value):
    """A line of the console's log."""

    time: float = Field(ge=0, le=_LATEST_S)
    event: str
    protocol: str = ""
    calibrating: bool = False
    classes: tuple[str, ...] = ()
    cue: str | None = None
    file: str | None = None
    why: str | None = None
    value: float | None = None
    setting: str | None = None


@dataclass
class Journal:
    """`trials` are the decisions on cues, and `windows` the self-paced ones."""

    trials: list[Trial] = field(default_factory=list)
    windows: list[Trial] = field(default_factory=list)
    commands: list[Command] = field(default_factory=list)
    stops: list[Command] = field(default_factory=list)
    movements: list[Movement] = field(default_factory=list)
    devices: set[str] = field(default_factory=set)
    log: list[Entry] = field(default_factory=list)
    first_s: float | None = None
    last_s: float | None = None
    damaged_lines: int = 0

    def calibrations(self) -> list[tuple[float, float]]:
        """When a protocol's calibration was under way, in Unix time."""
        spans: list[tuple[float, float]] = []
        calibrating = False
        for entry in self.log:
            if entry.event in ("start", "finish", "cut-short", "resume"):
                if spans and spans[-1][1] == inf:
                    spans[-1] = spans[-1][0], entry.time
                calibrating = entry.calibrating if entry.event == "start" else calibrating
                if calibrating and entry.event in ("start", "resume"):
                    spans.append((entry.time, inf))
        return spans

    def spoilt_trials(self) -> list[Trial]:
        """By the log. The recording has its own marks, unless the amplifier was away."""
        found, cue = [], None
        for entry in self.log:
            if entry.event == "cue":
                cue = entry
            elif entry.event == "spoilt" and cue:
                after = (t for t in self.trials if cue.time <= t.time < entry.time + _DECIDING_S)
                cued_again = (e.time for e in self.log if e.event == "cue" and e.time > cue.time)
                if (first := next(after, None)) and first.time < next(cued_again, inf):
                    found.append(first)
        return found


def read_journal(folder: Path) -> Journal:
    journal = Journal()
    by_model: list[list[Trial]] = [[]]
    for line in _lines(folder / MESSAGES, journal):
        try:
            _add_message(journal, by_model, line)
        except (ValueError, KeyError, TypeError):
            journal.damaged_lines += 1
    for decisions in by_model:
        sliding = any(each.evidence is not None or each.cue is None for each in decisions)
        (journal.windows if sliding else journal.trials).extend(decisions)
    for line in _lines(folder / LOG, journal):
        try:
            journal.log.append(Entry.model_validate(line))
        except ValidationError:
            journal.damaged_lines += 1
    return journal


def _add_message(journal: Journal, by_model: list[list[Trial]], line: Json) -> None:
    if not 0 <= (time_s := float(line["time"])) <= _LATEST_S:
        raise ValueError("not a time")
    journal.first_s, journal.last_s = journal.first_s or time_s, time_s
    match line["topic"]:
        case "decision":
            # Before there were codes, this sentence was the only sign of a withdrawal.
            if "reason_code" not in line and "the cue was withdrawn" in (line.get("reason") or ""):
                line["reason_code"] = Code.WITHDRAWN
            decision = Trial.model_validate(line)
            # Each model counts its decisions from 0.
            if by_model[-1] and decision.trial <= by_model[-1][-1].trial:
                by_model.append([])
            by_model[-1].append(decision)
        case "command":
            command = Command.model_validate(line)
            (journal.stops if command.action == STOP else journal.commands).append(command)
        case "movement":
            journal.movements.append(movement := Movement.model_validate(line))
            journal.devices.add(movement.device)
        case "status" if line.get("device") and line["device"]["present"]:
            journal.devices.add(str(line["device"]["name"]))


def _lines(path: Path, journal: Journal) -> Iterator[Json]:
    """A last line without its end is still being written, and is no damage."""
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
                    journal.damaged_lines += 1
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}. Check its owner.") from error
