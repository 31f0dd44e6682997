"""Record the session: the items that can be recorded, the `Recorder`, and when to checkpoint.

The loop queues items, and the recorder writes them to the session folder on its own thread. A full
disk is reported, never waited for. `Checkpoints` decides when to save the adapted model.
"""

import math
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
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.early.looks import Look
from bci_stream.engine.learner import Learner
from bci_stream.engine.model import Model
from bci_stream.events import Instruction, JudgedCue, Marker
from bci_stream.identity import rig_of
from bci_stream.lsl.inlets import Chunk
from bci_stream.sources.layout import Layout
from bci_stream.store.participants import affected_side, sittings_of
from bci_stream.store.sessions.folder import SessionsDisk
from bci_stream.store.sessions.part import Part, part_name
from bci_stream.store.sessions.resuming import InterruptedSitting
from bci_stream.store.sessions.writer import SessionWriter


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
class AppliedInstruction:
    """An instruction, with the engine's sample count and the newest stamp at the time."""

    instruction: Instruction
    sample: int
    stamp: float


@dataclass(frozen=True)
class NewSitting:
    """Ends the session folder. The next is this participant's; with None, there is none."""

    participant: str | None
    written: Future[None] = field(default_factory=Future)


@dataclass(frozen=True)
class JournalLine:
    """A line of the sitting's journal. `written` is set once a write has been tried."""

    line: bytes
    written: Future[None] = field(default_factory=Future)


# Bytes are a published message, and a Model is a checkpoint.
Item = (
    Chunk
    | Marker
    | AppliedInstruction
    | JudgedCue
    | JournalLine
    | bytes
    | Model
    | NewModel
    | NewPart
    | NewSitting
)


_FLUSH_S = 0.5
_SYNC_S = 1.0
_MOST_ITEMS = 20_000
_MOST_CHECKPOINTS = 50
_BEHIND = "recording falls behind: the disk is too slow, and data is being dropped"
_SLOW_S = 4.0
_SLOW = "the disk is slow, so the last seconds of the recording are not on it yet"
log = structlog.get_logger()


class Recorder:
    def __init__(
        self,
        settings: Settings,
        session: str,
        interrupted: InterruptedSitting | None = None,
        started_with: str | None = None,
    ) -> None:
        """Given an `interrupted` sitting, recording continues in that sitting's folder.

        `started_with` is the digest of the model on the service's command line.
        """
        self._problem: str | None = None
        self._turn_began_at = math.inf
        self._disk = SessionsDisk()
        self._settings = settings
        self._about = {"rig": rig_of(settings), "session": session, "started_with": started_with}
        self._writer = self._new_writer(settings.participant)
        if interrupted:
            self._writer.continue_in(interrupted)
        # Earlier sittings' writers, until the disk has taken all that they hold.
        self._finishing: list[SessionWriter] = []
        # The latest sitting that was queued, and the latest that the writer has reached.
        self._sitting: NewSitting | None = None
        self._written_sitting: NewSitting | None = None
        # None stands where items were dropped.
        self._queue: deque[Item | None] = deque()
        self._dropping = False
        self._checkpoints = self._checkpoints_taken = 0
        self._urgent = threading.Event()
        self._closing = self._closed = False
        self._sync_at = 0.0
        # How many XDF files this sitting has: as queued, and as begun by the writer.
        self._parts_put = self._parts = self._writer.earlier_parts
        self._told_folder: Path | None = None
        # Gathered in the course of one turn.
        self._chunks: list[Chunk] = []
        self._checkpoint: Model | None = None
        self._ended: list[tuple[Part | None, Future[str | None]]] = []
        self._lines: list[JournalLine] = []
        self._problems: list[str] = []

    @property
    def problem(self) -> str | None:
        is_slow = time.monotonic() - self._turn_began_at > _SLOW_S
        return self._problem or (_SLOW if is_slow else None)

    @property
    def folder(self) -> Path | None:
        is_current = self._written_sitting is self._sitting
        return self._writer.folder if is_current else None

    @property
    def is_between_sittings(self) -> bool:
        return self._sitting is not None and self._sitting.participant is None

    @property
    def recording(self) -> str | None:
        """The name of the XDF file that takes the EEG now, even if it is not yet on disk."""
        return part_name(self._parts_put) if self._parts_put else None

    def put(self, item: Item) -> None:
        if isinstance(item, NewSitting):
            self._sitting, self._parts_put = item, 0
        is_between = self.is_between_sittings and not isinstance(item, NewSitting)
        if is_between or not self._settings.record:
            if isinstance(item, NewSitting | JournalLine):
                item.written.set_result(None)
            return
        self._parts_put += isinstance(item, NewPart)
        if isinstance(item, Model):
            if self._checkpoints - self._checkpoints_taken > _MOST_CHECKPOINTS:
                return  # checkpoints are large, and a later one supersedes this one
            self._checkpoints += 1
        if isinstance(item, Model | NewModel | NewPart | NewSitting | JournalLine):
            self._queue.append(item)
            self._dropping = False
            self._urgent.set()
        elif len(self._queue) <= _MOST_ITEMS:
            self._queue.append(item)
            self._dropping = False
        elif not self._dropping:
            self._queue.append(None)
            self._dropping = True
            self._problem = _BEHIND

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
        self._problems, self._turn_began_at = [], time.monotonic()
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
        self._turn_began_at = math.inf

    def _take(self, item: Item | None) -> None:
        if isinstance(item, Chunk):
            self._chunks.append(item)
        elif isinstance(item, Model):
            self._checkpoint = item
        elif isinstance(item, bytes):
            self._writer.message(item)
        elif isinstance(item, JournalLine):
            self._writer.journal_line(item.line)
            self._lines.append(item)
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
        elif isinstance(item, NewSitting):
            self._begin_sitting(item)
        elif item is None:
            self._problems.append(_BEHIND)
            self._writer.note_lost_messages()
            self._note_loss()
        elif part := self._part_with_room():
            if isinstance(item, AppliedInstruction):
                part.instruction(item.instruction, item.sample, item.stamp)
            elif isinstance(item, JudgedCue):
                part.judged(item)
            else:
                part.marker(item)

    def _new_writer(self, participant: str | None) -> SessionWriter:
        given = self._settings.model_dump(mode="json", exclude_unset=True, exclude={"participant"})
        root = sittings_of(self._settings.sessions, participant)
        side = affected_side(self._settings, participant)
        facts = {"settings": given, "participant": participant, "side": side}
        return SessionWriter(root, self._about | facts, self._disk)

    def _begin_sitting(self, sitting: NewSitting) -> None:
        self._hand_over()
        self._writer.end_part()
        self._settle()
        if self._has_sitting:
            self._finishing.append(self._writer)
        self._writer, self._parts = self._new_writer(sitting.participant), 0
        self._written_sitting = sitting
        self._settle()
        sitting.written.set_result(None)

    @property
    def _has_sitting(self) -> bool:
        return self._written_sitting is None or self._written_sitting.participant is not None

    def _flush(self, writer: SessionWriter, to_disk: bool) -> bool:
        """Flush a writer, and return whether everything was written."""
        problems = len(self._problems)
        with self._reporting():
            for name, error in writer.flush(to_disk).items():
                self._problems.append(f"not recording {name} to {writer.folder}: {_cause(error)}")
        return len(self._problems) == problems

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
            part.file.drop()
            log.error("EEG is being lost", file=part.file.name)

    def _settle(self) -> None:
        """Write what the disk will take, update `problem`, and complete the waiting futures."""
        now = time.monotonic()
        sync = now > self._sync_at or self._closed or bool(self._lines)
        if sync:
            self._sync_at = now + _SYNC_S
        for writer in [writer for writer in self._finishing if self._flush(writer, True)]:
            self._finishing.remove(writer)
            writer.close()
        if self._has_sitting:
            self._flush(self._writer, sync)
        self._problem = self._problems[0] if self._problems else None
        folder = self._writer.folder
        if folder and folder != self._told_folder:
            self._told_folder = folder
            log.info("recording", folder=str(folder))
        for part, before in self._ended:
            path = str(folder / part.file.name) if folder and part and part.is_saved else None
            with suppress(InvalidStateError):  # whoever asked has given up
                before.set_result(path)
        self._ended.clear()
        while self._lines:
            self._lines.pop().written.set_result(None)

    def _finish(self) -> None:
        if self._problem:  # no later turn will try again
            self._problems = []
            self._settle()
        if self._problem:
            log.error("the recording is incomplete", cause=self._problem)
        with self._reporting():
            for writer in (*self._finishing, self._writer):
                writer.close()

    @contextmanager
    def _reporting(self, on_failure: Callable[[], None] = lambda: None) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # whatever cannot be stored, decoding goes on
            self._problems.append(f"not recording to {self._settings.sessions}: {_cause(error)}")
            on_failure()


def _cause(error: Exception) -> str:
    return getattr(error, "strerror", None) or f"{error!r:.100}"


# A self-paced decoder changes too often to save each time.
_SELF_PACED_EVERY_S = 5.0


class Checkpoints:
    def __init__(self, recorder: Recorder, lsl_clock: Callable[[], float]) -> None:
        self._recorder = recorder
        self._now = lsl_clock
        self._saved: Decoder | None = None
        self._saved_looks: tuple[Look, ...] = ()
        self._next_at = 0.0

    def save(self, learner: Learner, at_once: bool) -> None:
        if learner.decoder is self._saved and learner.looks is self._saved_looks:
            return
        if learner.updates.waiting and not at_once:  # the decoder is about to change again
            return
        if at_once or not learner.decoder.recipe.self_paced or self._now() > self._next_at:
            self._saved, self._saved_looks = learner.decoder, learner.looks
            self._next_at = self._now() + _SELF_PACED_EVERY_S
            self._recorder.put(learner.checkpoint())
