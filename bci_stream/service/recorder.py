"""Write the session folder on a thread of its own. A full disk is reported, never waited for."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, InvalidStateError
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import structlog

from bci_stream.config import Settings
from bci_stream.engine.model import Model
from bci_stream.events import Instruction, Marker
from bci_stream.lsl.inlets import Chunk
from bci_stream.sources.layout import Layout
from bci_stream.store.part import Part
from bci_stream.store.session_writer import SessionWriter

_FLUSH_S = 0.25
_SYNC_S = 1.0
_MOST_ITEMS = 20_000
_MOST_CHECKPOINTS = 50
_BEHIND = "recording falls behind: the disk is too slow, and data is being dropped"
log = structlog.get_logger()


@dataclass(frozen=True)
class NewModel:
    model: Model
    digest: str


@dataclass(frozen=True)
class NewPart:
    """Starts the next XDF file. `before` gives the last one's path, or None if it is not saved."""

    layout: Layout
    dtype: np.dtype[Any]
    uid: str
    before: Future[str | None] = field(default_factory=Future)


@dataclass(frozen=True)
class JournalEntry:
    """An instruction, with the engine's sample count and the newest stamp at the time."""

    instruction: Instruction
    sample: int
    stamp: float


# Bytes are a published message, and a Model is a checkpoint.
Item = Chunk | Marker | JournalEntry | bytes | Model | NewModel | NewPart


class Recorder:
    def __init__(self, settings: Settings, session: str) -> None:
        self.problem: str | None = None
        self._settings = settings
        given = settings.model_dump(mode="json", exclude_unset=True)
        self._writer = SessionWriter(settings.sessions, session, given)
        # None stands where items were dropped.
        self._queue: deque[Item | None] = deque()
        self._dropping = False
        self._checkpoints = self._checkpoints_taken = 0
        self._urgent = threading.Event()
        self._closing = self._closed = False
        self._sync_at = 0.0
        self._parts = 0
        self._told_folder: Path | None = None
        # Gathered in the course of one turn.
        self._chunks: list[Chunk] = []
        self._checkpoint: Model | None = None
        self._ended: list[tuple[Part | None, Future[str | None]]] = []
        self._problems: list[str] = []

    @property
    def folder(self) -> Path | None:
        return self._writer.folder

    def put(self, item: Item) -> None:
        if not self._settings.record:
            return
        if isinstance(item, Model):
            if self._checkpoints - self._checkpoints_taken > _MOST_CHECKPOINTS:
                return  # they are large, and a later one holds all that this one does
            self._checkpoints += 1
        if isinstance(item, Model | NewModel | NewPart):
            self._queue.append(item)
            self._dropping = False
            self._urgent.set()
        elif len(self._queue) <= _MOST_ITEMS:
            self._queue.append(item)
            self._dropping = False
        elif not self._dropping:
            self._queue.append(None)
            self._dropping = True
            self.problem = _BEHIND

    def close(self) -> None:
        self._closing = True
        self._urgent.set()

    def run(self) -> None:
        while self._settings.record and not self._closing:
            self.turn()
            self._urgent.wait(_FLUSH_S)
            self._urgent.clear()
        self.turn()

    def turn(self) -> None:
        """Write what has been put, without waiting for more. After `close`, finish the files."""
        if self._closed or not self._settings.record:
            return
        self._closed = self._closing
        self._problems = []
        self._checkpoints_taken = self._checkpoints
        for _ in range(len(self._queue)):
            with self._reporting():
                self._take(self._queue.popleft())
        self._hand_over()
        if self._closed:
            self._writer.end_part()
        self._settle()
        if self._closed:
            self._finish()

    def _take(self, item: Item | None) -> None:
        if isinstance(item, Chunk):
            self._chunks.append(item)
        elif isinstance(item, Model):
            self._checkpoint = item
        elif isinstance(item, bytes):
            self._writer.message(item)
        elif isinstance(item, NewModel):
            self._hand_over()
            self._writer.begin_model(item.model, item.digest)
        elif isinstance(item, NewPart):
            self._hand_over()
            self._ended.append((self._writer.end_part(), item.before))
            self._parts += 1
            model_name = self._writer.model_name
            self._writer.begin_part(
                Part(self._parts, item.layout, item.dtype, item.uid, model_name)
            )
        elif item is None:
            self._problems.append(_BEHIND)
            self._note_loss()
        elif part := self._part_with_room():
            if isinstance(item, JournalEntry):
                part.instruction(item.instruction, item.sample, item.stamp)
            else:
                part.marker(item)

    def _hand_over(self) -> None:
        """Give the writer the chunks as one, and only the newest checkpoint."""
        chunks, self._chunks = self._chunks, []
        checkpoint, self._checkpoint = self._checkpoint, None
        if chunks and (part := self._part_with_room()):
            with self._reporting(on_failure=self._note_loss):
                samples = np.concatenate([chunk.samples for chunk in chunks])
                part.samples(samples, np.concatenate([chunk.stamps for chunk in chunks]))
        if checkpoint:
            with self._reporting():
                self._writer.checkpoint(checkpoint)

    def _part_with_room(self) -> Part | None:
        if self._writer.is_full:
            self._note_loss()
            return None
        return self._writer.part

    def _note_loss(self) -> None:
        if (part := self._writer.part) and not part.file.lost:
            part.file.lost = True
            log.error("EEG is being lost", file=part.file.name)

    def _settle(self) -> None:
        """Put on the disk all that it will take, and say how that went."""
        now = time.monotonic()
        sync = now > self._sync_at or self._closed
        if sync:
            self._sync_at = now + _SYNC_S
        with self._reporting():
            for name, error in self._writer.flush(to_disk=sync).items():
                self._problems.append(f"not recording {name} to {self.folder}: {_cause(error)}")
        self.problem = self._problems[0] if self._problems else None
        folder = self.folder
        if folder and folder != self._told_folder:
            self._told_folder = folder
            log.info("recording", folder=str(folder))
        for part, before in self._ended:
            path = str(folder / part.file.name) if folder and part and part.is_saved else None
            with suppress(InvalidStateError):  # whoever asked has given up
                before.set_result(path)
        self._ended.clear()

    def _finish(self) -> None:
        if self.problem:  # no later turn will try again
            self._problems = []
            self._settle()
        if self.problem:
            log.error("the recording is incomplete", cause=self.problem)
        with self._reporting():
            self._writer.close()

    @contextmanager
    def _reporting(self, on_failure: Callable[[], None] = lambda: None) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # whatever cannot be stored, decoding goes on
            self._problems.append(f"not recording to {self._settings.sessions}: {_cause(error)}")
            on_failure()


def _cause(error: Exception) -> str:
    return getattr(error, "strerror", None) or f"{error!r:.100}"
