"""A session folder: EEG, markers, messages, settings and checkpoints. Nothing is overwritten.

`SessionWriter` does the writing, and belongs to one thread; `service.recorder` runs it there.
"""

import json
import os
from dataclasses import dataclass
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from bci_stream.arrays import Array
from bci_stream.dsp.layout import Layout
from bci_stream.events import Instruction, Marker
from bci_stream.model import Model
from bci_stream.recordings.recording import JOURNAL
from bci_stream.store.atomic import replacing
from bci_stream.store.model_file import write_model
from bci_stream.store.xdf_writer import XdfWriter

FORMAT = "bci-stream session"
VERSION = 1
INDEX = "session.json"
MESSAGES = "messages.jsonl"
CHECKPOINT = "checkpoint.bci"


def new_folder(root: Path) -> Path:
    """A folder named by the time, so that names sort in order."""
    root.mkdir(parents=True, exist_ok=True)
    stem = datetime.now().strftime("%Y-%m-%d_%H%M%S")
    for number in count(1):
        folder = root / (stem if number == 1 else f"{stem}_{number:02}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    return folder.absolute()


@dataclass(frozen=True)
class LastCheckpoint:
    path: Path
    stream_uid: str | None


def last_checkpoint(root: Path, model_digest: str) -> LastCheckpoint | None:
    """The newest checkpoint that grew from the model file with this digest."""
    found = []
    for path in root.glob(f"*/{CHECKPOINT}"):
        try:
            index = json.loads(path.with_name(INDEX).read_bytes())
            if index["checkpoint_of"] == model_digest:
                found.append((path.stat().st_mtime_ns, path, index["stream_uid"]))
        except (OSError, ValueError, KeyError, TypeError):
            continue  # not a session of ours
    return LastCheckpoint(*max(found)[1:]) if found else None


class SessionWriter:
    def __init__(self, folder: Path, session: str, settings: dict[str, Any]) -> None:
        self.folder = folder
        self._index: dict[str, Any] = {
            "format": FORMAT,
            "version": VERSION,
            "session": session,
            "settings": settings,
            "parts": [],
            "checkpoint_of": None,
            "stream_uid": None,
        }
        self._files: dict[str, BinaryIO] = {}
        self._xdf: XdfWriter | None = None
        self._streams = (0, 0, 0)
        self._models = self._parts = 0
        self._model_name: str | None = None

    def write_index(self) -> None:
        with replacing(self.folder / INDEX) as file:
            file.write(json.dumps(self._index, indent=2).encode())

    def begin_model(self, model: Model, digest: str) -> None:
        """Keep the model as it was when loaded. An earlier one's checkpoint is set aside."""
        if self._model_name and (self.folder / CHECKPOINT).exists():
            (self.folder / CHECKPOINT).rename(self.folder / f"checkpoint-{self._models:03}.bci")
        self._models += 1
        self._model_name = f"model-{self._models:03}.bci"
        self._index["checkpoint_of"] = digest
        self.write_index()
        with replacing(self.folder / self._model_name) as file:
            write_model(model, file)

    def checkpoint(self, model: Model) -> None:
        with replacing(self.folder / CHECKPOINT) as file:
            write_model(model, file)

    def begin_part(self, layout: Layout, dtype: np.dtype[np.generic], uid: str) -> Path:
        """Start the next XDF file, for one connection to one amplifier under one model."""
        self.end_part()
        self._parts += 1
        name = f"eeg-{self._parts:03}.xdf"
        file = self._files["xdf"] = (self.folder / name).open("xb")
        xdf = XdfWriter(file)
        self._streams = (
            xdf.add_signal(layout, dtype),
            xdf.add_texts(f"{layout.name}-markers", "Markers"),
            xdf.add_texts(JOURNAL, "Journal"),
        )
        file.flush()
        self._xdf = xdf
        self._index["parts"].append({"file": name, "model": self._model_name})
        self._index["stream_uid"] = uid
        self.write_index()
        return self.folder / name

    def samples(self, samples: Array, stamps: Array) -> None:
        if self._xdf:
            self._xdf.write_samples(self._streams[0], samples, stamps)

    def marker(self, marker: Marker) -> None:
        if self._xdf:
            self._xdf.write_texts(self._streams[1], [marker])

    def instruction(self, instruction: Instruction, sample: int, time: float) -> None:
        if self._xdf:
            text = json.dumps({"sample": sample} | instruction.model_dump())
            self._xdf.write_texts(self._streams[2], [Marker(time, text)])

    def message(self, frame: bytes) -> None:
        if "messages" not in self._files:
            self._files["messages"] = (self.folder / MESSAGES).open("ab")
        topic, body = frame.split(b" ", 1)
        self._files["messages"].write(b'{"topic":"%s",%s\n' % (topic, body[1:]))

    def flush(self, to_disk: bool = False) -> None:
        for file in self._files.values():
            file.flush()
            if to_disk:
                os.fsync(file.fileno())

    def end_part(self) -> None:
        xdf, self._xdf = self._xdf, None
        if file := self._files.pop("xdf", None):
            with file:
                if xdf:
                    xdf.finish()

    def abandon(self) -> None:
        """After a failed write, add nothing more to a file whose last chunk may be cut."""
        self._xdf = None
        self.close()

    def close(self) -> None:
        try:
            self.end_part()
        finally:
            if file := self._files.pop("messages", None):
                file.close()
