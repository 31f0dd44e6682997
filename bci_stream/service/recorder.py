"""Write the session folder on a thread of its own. A full disk is reported, never waited for."""

import threading
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import structlog

from bci_stream.config import Settings
from bci_stream.dsp.layout import Layout
from bci_stream.events import Instruction, Marker
from bci_stream.lsl.inlets import Chunk
from bci_stream.model import Model
from bci_stream.store.session import SessionWriter, new_folder

_FLUSH_S = 0.25
_SYNC_S = 1.0
_RETRY_S = 5.0
_MOST_ITEMS = 20_000
log = structlog.get_logger()


@dataclass(frozen=True)
class NewModel:
    model: Model
    digest: str


@dataclass(frozen=True)
class NewPart:
    """Starts the next XDF file. `before` gives the path of the last one, once that is whole."""

    layout: Layout
    dtype: np.dtype[Any]
    uid: str
    before: Future[str | None] = field(default_factory=Future)


@dataclass(frozen=True)
class Done:
    """An instruction, with the engine's sample count and the newest stamp at the time."""

    instruction: Instruction
    sample: int
    stamp: float


# Bytes are a published message, and a Model is a checkpoint.
Item = Chunk | Marker | Done | bytes | Model | NewModel | NewPart


class Recorder:
    def __init__(self, settings: Settings, session: str) -> None:
        self.problem: str | None = None
        self._settings, self._session = settings, session
        self._queue: deque[Item] = deque()
        self._checkpoints = self._checkpoints_taken = 0
        self._urgent = threading.Event()
        self._closing = False
        self._writer: SessionWriter | None = None
        self._retry_at: float | None = 0.0
        self._sync_at = 0.0
        # What must be written again after a failure.
        self._unsaved: NewModel | None = None
        self._part: NewPart | None = None
        self._path: str | None = None

    @property
    def folder(self) -> Path | None:
        return self._writer.folder if self._writer else None

    def put(self, item: Item) -> None:
        if not self._settings.record:
            return
        if isinstance(item, Model | NewModel | NewPart):
            self._checkpoints += 1
            self._urgent.set()
        stuck = len(self._queue) > _MOST_ITEMS or self._checkpoints - self._checkpoints_taken > 50
        if stuck and not isinstance(item, NewModel | NewPart):
            self.problem = "recording falls behind: the disk is too slow, and data is being dropped"
        else:
            self._queue.append(item)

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
        if not self._settings.record:
            return
        closing = self._closing
        if self._retry_at is not None and time.monotonic() >= self._retry_at:
            self._retry_at = None
            with self._reporting():
                self._recover()
        if sync := time.monotonic() > self._sync_at:
            self._sync_at = time.monotonic() + _SYNC_S
        self._checkpoints_taken = self._checkpoints
        self._write([self._queue.popleft() for _ in range(len(self._queue))], sync or closing)
        if closing and self._writer:
            with self._reporting():
                self._writer.close()

    def _write(self, items: list[Item], sync: bool) -> None:
        chunks: list[Chunk] = []
        checkpoint: Model | None = None
        for item in items:
            if isinstance(item, Chunk):
                chunks.append(item)
            elif isinstance(item, Model):
                checkpoint = item
            else:
                if isinstance(item, NewModel | NewPart):
                    self._settle(chunks, checkpoint, sync=True)
                    chunks, checkpoint = [], None
                with self._reporting():
                    self._write_one(item)
        self._settle(chunks, checkpoint, sync)

    def _write_one(self, item: Marker | Done | bytes | NewModel | NewPart) -> None:
        writer = self._writer if self._retry_at is None else None
        if isinstance(item, NewModel):
            self._unsaved = item
            if writer:
                self._begin_model(writer)
        elif isinstance(item, NewPart):
            self._part, before, self._path = item, self._path, None
            try:
                if writer:
                    self._begin_part(writer)
            finally:
                item.before.set_result(before)
        elif writer and isinstance(item, bytes):
            writer.message(item)
        elif writer and isinstance(item, Done):
            writer.instruction(item.instruction, item.sample, item.stamp)
        elif writer and isinstance(item, Marker):
            writer.marker(item)

    def _settle(self, chunks: list[Chunk], checkpoint: Model | None, sync: bool) -> None:
        """Write the chunks as one, and only the newest checkpoint."""
        if (writer := self._writer) is None or self._retry_at is not None:
            return
        with self._reporting():
            if chunks:
                samples = np.concatenate([chunk.samples for chunk in chunks])
                writer.samples(samples, np.concatenate([chunk.stamps for chunk in chunks]))
            writer.flush()
            if checkpoint:
                writer.checkpoint(checkpoint)
            if sync:
                writer.flush(to_disk=True)

    def _begin_model(self, writer: SessionWriter) -> None:
        if self._unsaved:
            writer.begin_model(self._unsaved.model, self._unsaved.digest)
            self._unsaved = None

    def _begin_part(self, writer: SessionWriter) -> None:
        if part := self._part:
            self._path = str(writer.begin_part(part.layout, part.dtype, part.uid))

    def _recover(self) -> None:
        """Make the folder, or go on after a failure in a new file: the last may end mid-chunk."""
        if self._writer is None:
            settings = self._settings.model_dump(mode="json", exclude_unset=True)
            folder = new_folder(self._settings.sessions)
            self._writer = SessionWriter(folder, self._session, settings)
        with suppress(OSError):
            self._writer.abandon()
        self._writer.write_index()
        self._begin_model(self._writer)
        self._begin_part(self._writer)
        self.problem = None
        log.info("recording", folder=str(self._writer.folder))

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._retry_at = time.monotonic() + _RETRY_S
            self.problem = f"not recording to {self._settings.sessions}: {error.strerror}"
