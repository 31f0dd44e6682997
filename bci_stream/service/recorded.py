"""What can be handed to the recorder."""

from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bci_stream.engine.model import Model
from bci_stream.events import Instruction, Marker
from bci_stream.lsl.inlets import Chunk
from bci_stream.sources.layout import Layout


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
    """A line of the sitting's journal. `written` is set once the disk has been offered it."""

    line: bytes
    written: Future[None] = field(default_factory=Future)


# Bytes are a published message, and a Model is a checkpoint.
Item = (
    Chunk
    | Marker
    | AppliedInstruction
    | JournalLine
    | bytes
    | Model
    | NewModel
    | NewPart
    | NewSitting
)
