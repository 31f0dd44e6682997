"""One XDF file of a session: one connection to one amplifier, under one model."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from bci_stream.arrays import Array
from bci_stream.events import Instruction, JudgedCue, Marker
from bci_stream.recordings.recording import JOURNAL, JUDGED
from bci_stream.sources.layout import Layout
from bci_stream.store.sessions.appender import Appender
from bci_stream.store.sessions.xdf_writer import XdfWriter


def part_name(number: int) -> str:
    return f"eeg-{number:03}.xdf"


class Part:
    def __init__(
        self, number: int, layout: Layout, dtype: np.dtype[Any], uid: str, model_name: str | None
    ) -> None:
        self.file = Appender(part_name(number))
        self.uid = uid
        self.is_saved = False
        """Whether it has ended, and is on the disk to its last byte."""
        self._model_name = model_name
        self._ended = False
        self._xdf = XdfWriter(self.file)
        self._eeg = self._xdf.add_signal(layout, dtype)
        self._markers = self._xdf.add_texts(f"{layout.name}-markers", "Markers")
        self._journal = self._xdf.add_texts(JOURNAL, "Journal")
        self.file.end_head()

    def samples(self, samples: Array, stamps: Array) -> None:
        self._xdf.write_samples(self._eeg, samples, stamps)

    def marker(self, marker: Marker) -> None:
        self._xdf.write_texts(self._markers, [marker])

    def instruction(self, instruction: Instruction, sample: int, time: float) -> None:
        text = json.dumps({"sample": sample} | instruction.model_dump())
        self._xdf.write_texts(self._journal, [Marker(time, text)])

    def judged(self, cue: JudgedCue) -> None:
        text = json.dumps({"kind": JUDGED} | cue._asdict())
        self._xdf.write_texts(self._journal, [Marker(cue.time, text)])

    def end(self) -> None:
        self._ended = True
        self._xdf.finish()

    def flush(self, folder: Path, to_disk: bool) -> None:
        if self.is_saved:
            return
        self.file.flush(folder, to_disk or self._ended)
        if self._ended:
            self.file.close()
            self.is_saved = True

    def entry(self) -> dict[str, Any]:
        """This file's entry in the session's index, `session.json`."""
        entry: dict[str, Any] = {"file": self.file.name, "model": self._model_name}
        if self.file.lost:
            entry["incomplete"] = True
        return entry
