"""A sitting's `sitting.jsonl`: what its protocols did, from which their progress is rebuilt."""

import json
import os
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bci_stream.config import validated
from bci_stream.console.threads import InOrder
from bci_stream.errors import UserError
from bci_stream.store import private
from bci_stream.therapy.protocol import Protocol
from bci_stream.therapy.sequence import Phase, Sequence

NAME = "sitting.jsonl"
CUT_SHORT = "It was ended early."
_PHASES = {"finish": Phase.FINISHED, "cut-short": Phase.CUT_SHORT, "resume": Phase.PAUSED}
Json = dict[str, Any]


@dataclass
class Past:
    """What a journal's lines add up to. `files` has one name for each of `sequence`'s trials."""

    sequence: Sequence | None = None
    side: str = "none"
    files: list[str | None] = field(default_factory=list)
    cue_is_open: bool = False
    calibration: Protocol | None = None
    calibration_files: list[str | None] = field(default_factory=list)
    thresholds: dict[str, float] = field(default_factory=dict)

    def add(self, line: Json) -> None:
        event = line["event"]
        if event == "threshold":
            self.thresholds.pop(line["setting"], None)  # so that the latest comes last
            self.thresholds[line["setting"]] = float(line["value"])
        elif event == "start":
            self._begin(line)
        elif self.sequence:
            self.cue_is_open = event == "cue"
            if event == "trial":
                self.files.append(line.get("file"))
            elif event == "spoilt" and line["finished"]:
                self.files.pop()
            self.sequence.done = len(self.files)
            self.sequence.phase = _PHASES.get(event, self.sequence.phase)

    def _begin(self, line: Json) -> None:
        self.sequence, self.files, self.cue_is_open = None, [], False
        protocol = validated(Protocol, line["keys"], NAME)
        if not all(line["order"] or [None]):
            raise ValueError("a run has no trials")
        self.sequence = Sequence(line["protocol"], protocol, line["calibrating"], line["order"])
        self.side = line["side"]
        if line["calibrating"]:
            self.calibration, self.calibration_files = protocol, self.files


class Journal:
    """Without a folder, as when the service does not record, nothing is kept."""

    def __init__(self, folder: str | None) -> None:
        self.folder = Path(folder) if folder else None
        self.problem: str | None = None
        self.writes = InOrder(lambda error: setattr(self, "problem", str(error)))

    def write(self, event: str, **fields: Any) -> None:
        if self.folder:
            line = {"v": 1, "time": time.time(), "event": event} | fields
            self.writes.put(self._append, self.folder / NAME, line)

    def read(self) -> Past:
        """It blocks. A line that a crash has torn is passed over."""
        past, lines = Past(), []
        with suppress(OSError):
            lines = (self.folder / NAME).read_bytes().splitlines() if self.folder else []
        for line in lines:
            with suppress(ValueError, LookupError, TypeError, UserError):
                past.add(json.loads(line))
        if sequence := past.sequence:
            whys = {Phase.PAUSED: "The console was restarted.", Phase.CUT_SHORT: CUT_SHORT}
            sequence.why = whys.get(sequence.phase)
        return past

    def newest_recording(self) -> str | None:
        """It blocks."""
        names = [path.name for path in self.folder.glob("eeg-*.xdf")] if self.folder else []
        return max(names, key=lambda name: (len(name), name), default=None)

    def _append(self, path: Path, line: Json) -> None:
        try:
            if line["event"] == "trial":
                line["file"] = self.newest_recording()
            with open(path, "a+b", opener=private.opener) as file:
                file.seek(max(0, file.tell() - 1))
                torn = file.read(1) not in (b"", b"\n")
                file.write(b"\n" * torn + json.dumps(line).encode() + b"\n")
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise UserError(f"Cannot write {NAME}: {error.strerror}. Check the disk.") from error
