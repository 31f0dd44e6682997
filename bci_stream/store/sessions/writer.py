"""Write a session folder. Everything waits in memory until `flush` has put it on the disk.

Files are written independently: one that fails holds up no other, and is tried again.
A `SessionWriter` belongs to one thread; `service.recorder` runs it there.
"""

import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from bci_stream.engine.model import Model
from bci_stream.release import RELEASE
from bci_stream.store.atomic import replacing
from bci_stream.store.models.file import as_zip, entries_of
from bci_stream.store.models.updates import Entries
from bci_stream.store.sessions.appender import Appender
from bci_stream.store.sessions.checkpoint import CheckpointFile
from bci_stream.store.sessions.folder import HeldFolder, SessionsDisk, new_folder
from bci_stream.store.sessions.journal import JOURNAL
from bci_stream.store.sessions.layout import CHECKPOINT, FORMAT, INDEX, MESSAGES, VERSION
from bci_stream.store.sessions.order import next_order, read_index
from bci_stream.store.sessions.part import Part
from bci_stream.store.sessions.resuming import InterruptedSitting

# Limits on what waits in memory while writes fail: about 8 minutes of 64 channels at 1,000 Hz, and
# an hour of messages.
_MOST_EEG_BYTES = 128 * 2**20
_MOST_MESSAGE_BYTES = 16 * 2**20


class SessionWriter:
    def __init__(self, root: Path, about: dict[str, Any], disk: SessionsDisk) -> None:
        """`about` is for the index: see docs/formats.md."""
        self.part: Part | None = None
        """The XDF file that is being recorded."""
        self.model_name: str | None = None
        self._root, self._disk = root, disk
        made_by = {"format": FORMAT, "version": VERSION, "release": RELEASE}
        self._about = made_by | {"id": uuid.uuid4().hex} | about
        self._held: HeldFolder | None = None
        self._parts: list[Part] = []
        self._messages = Appender(MESSAGES)
        self._journal: Appender | None = None  # a session without a protocol has none
        self._earlier_entries: list[dict[str, Any]] = []
        self.earlier_parts = 0
        """How many XDF files the folder had before this writer."""
        self._models = 0
        self._digest: str | None = None
        # Whole files by name: those of the model in use, and those that are not yet on the disk.
        self._current: dict[str, Entries | bytes] = {}
        self._unsaved: dict[str, Entries | bytes] = {}
        self._checkpoint = CheckpointFile()
        self._saved_index: dict[str, Any] = {}
        # While checkpoint.bci is still an earlier model's: the name that it is to be kept under.
        self._set_aside: str | None = None

    @property
    def folder(self) -> Path | None:
        return self._held.path if self._held else None

    @property
    def is_full(self) -> bool:
        """Whether the unwritten EEG has reached its memory limit."""
        return sum(part.file.waiting_bytes for part in self._parts) > _MOST_EEG_BYTES

    def continue_in(self, interrupted: InterruptedSitting) -> None:
        """Add to the folder of an earlier run. Nothing that is in it is written over."""
        folder = interrupted.folder
        self._held = HeldFolder(folder, interrupted.claim)
        self._about |= {key: interrupted.index[key] for key in ("id", "order")}
        self._about |= {
            k: v for k, v in interrupted.index.items() if k in ("side", "messages_lost")
        }
        self._earlier_entries, self._digest = interrupted.index["parts"], interrupted.model_digest
        self.earlier_parts = _highest_number(folder, "eeg-*.xdf")
        self._models = _highest_number(folder, "model-*.bci")
        with suppress(OSError):
            self._current[CHECKPOINT] = (folder / CHECKPOINT).read_bytes()
        self._journal = Appender(JOURNAL)
        for file in (self._messages, self._journal):
            if _ends_in_mid_line(folder / file.name):
                file.write(b"\n")

    def journal_line(self, line: bytes) -> None:
        self._journal = self._journal or Appender(JOURNAL)
        self._journal.write(line)

    def begin_model(self, model: Model, digest: str) -> None:
        """Save a copy of the model as loaded. The previous model's checkpoint gets a number."""
        if checkpoint := self._current.get(CHECKPOINT):
            self._set_aside = f"checkpoint-{self._models:03}.bci"
            self._unsaved[self._set_aside] = checkpoint
            self._unsaved.pop(CHECKPOINT, None)
        self._models += 1
        self.model_name, self._digest = f"model-{self._models:03}.bci", digest
        self._current, self._checkpoint = {}, CheckpointFile()
        self._keep(self.model_name, model)

    def checkpoint(self, model: Model) -> None:
        self._keep(CHECKPOINT, model)

    def begin_part(self, part: Part) -> None:
        self.part = part
        self._parts.append(part)

    def end_part(self) -> Part | None:
        part, self.part = self.part, None
        if part:
            part.end()
        return part

    def message(self, frame: bytes) -> None:
        if self._messages.waiting_bytes <= _MOST_MESSAGE_BYTES:
            topic, body = frame.split(b" ", 1)
            self._messages.write(b'{"topic":"%s",%s\n' % (topic, body[1:]))
        else:
            self.note_lost_messages()

    def note_lost_messages(self) -> None:
        self._about["messages_lost"] = True

    def flush(self, to_disk: bool) -> dict[str, OSError]:
        """The files that could not be written, by name. Raises OSError if there is no folder."""
        folder = self._find_folder()
        failures: dict[str, OSError] = {}
        # Write all before syncing any, so that a slow sync holds back nothing from the system.
        for sync in dict.fromkeys((False, to_disk)):
            for file in filter(None, (self._messages, self._journal)):
                with _noting(failures, file.name):
                    file.flush(folder, sync)
            for part in self._parts:
                with _noting(failures, part.file.name):
                    part.flush(folder, sync)
        for name in [name for name in self._unsaved if name != CHECKPOINT]:
            with _noting(failures, name):
                self._save(folder, name)
        # Remove the old checkpoint, update the index, then write the new checkpoint. In this order,
        # the index never attributes a checkpoint to the wrong model.
        if self._set_aside and self._set_aside not in self._unsaved:
            with _noting(failures, CHECKPOINT):
                (folder / CHECKPOINT).unlink(missing_ok=True)
                self._set_aside = None
        with _noting(failures, INDEX):
            self._save_index(folder)
        credited = not self._set_aside and self._saved_index.get("checkpoint_of") == self._digest
        if credited and CHECKPOINT in self._unsaved:
            with _noting(failures, CHECKPOINT):
                self._save(folder, CHECKPOINT)
        return failures

    def close(self) -> None:
        for file in filter(None, (self._messages, self._journal, *(p.file for p in self._parts))):
            file.close()
        if self._held:
            with suppress(OSError):  # with its updates, it is still a model
                self._checkpoint.finish(self._held.path / CHECKPOINT)
            self._held.close()

    def _keep(self, name: str, model: Model) -> None:
        self._current[name] = self._unsaved[name] = entries_of(model)

    def _find_folder(self) -> Path:
        """Where the folder is now. If it is gone, a new one gets all that is still in memory."""
        if self._held and not self._held.follow():
            self._disk.check(self._root)
            path = self._held.path
            self._held.close()
            if read_index(path).get("id") == self._about["id"]:  # its disk was plugged in again
                self._held = HeldFolder(path)
                return path
            self._held = None
            self._parts = [part for part in self._parts if not part.is_saved]
            self._earlier_entries = []
            self._unsaved |= self._current
            self._saved_index = {}
        if self._held is None:
            self._disk.check(self._root)
            self._about["order"] = next_order(self._root)
            self._held = HeldFolder(new_folder(self._root))
        self._disk.note(self._held.path)
        return self._held.path

    def _save(self, folder: Path, name: str) -> None:
        content = self._unsaved[name]
        if name == CHECKPOINT and isinstance(content, dict):
            self._checkpoint.save(folder / name, content)
        else:
            with replacing(folder / name) as file:
                file.write(content if isinstance(content, bytes) else as_zip(content))
        del self._unsaved[name]

    def _save_index(self, folder: Path) -> None:
        index = self._about | {
            "parts": [*self._earlier_entries, *(part.entry() for part in self._parts)],
            "checkpoint_of": None if self._set_aside else self._digest,
            "stream_uid": self._parts[-1].uid if self._parts else None,
        }
        if index != self._saved_index:
            with replacing(folder / INDEX) as file:
                file.write(json.dumps(index, indent=2).encode())
            self._saved_index = index


def _highest_number(folder: Path, pattern: str) -> int:
    numbers = (path.stem.partition("-")[2] for path in folder.glob(pattern))
    return max((int(number) for number in numbers if number.isdecimal()), default=0)


def _ends_in_mid_line(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        file.seek(-1, os.SEEK_END)
        return file.read() != b"\n"
    return False


@contextmanager
def _noting(failures: dict[str, OSError], name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        failures[name] = error
