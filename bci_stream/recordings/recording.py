"""A recording, as its source gave it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.dsp.movements import Movements
from bci_stream.errors import UserError
from bci_stream.events import Instruction, Marker, Provenance
from bci_stream.recordings.clock_steps import stamped_twice
from bci_stream.recordings.echoes import without_echoes
from bci_stream.sources.intake import Intake
from bci_stream.sources.layout import Layout
from bci_stream.sources.markers import check_length
from bci_stream.sources.montage import Montage
from bci_stream.sources.pieces import Samples, stretch

# The name of the stream, in a session's XDF file, that logs the instructions to the engine.
JOURNAL = "bci-stream-journal"
# The kind of its entries that are no instruction, but a `JudgedCue`.
JUDGED = "judged-cue"


class NoEegError(UserError):
    """A file holds no samples of EEG."""


class BadSpan(NamedTuple):
    """A stretch that somebody marked as bad, on the clock of the stamps, and the mark's text."""

    start: float
    stop: float
    text: str


def annotated(
    annotations: Iterable[tuple[float, float, str]],
) -> tuple[tuple[Marker, ...], tuple[BadSpan, ...]]:
    """Split annotations (onset, duration, text) into markers and bad spans, as MNE means them."""
    markers, spans = [], []
    for onset, duration, text in annotations:
        if text.lower().startswith("bad"):
            spans.append(BadSpan(float(onset), float(onset + duration), text))
        else:
            markers.append(Marker(float(onset), text))
    return tuple(markers), tuple(spans)


@dataclass(frozen=True)
class Recording:
    """`samples` is (time, channels); `stamps` and `markers` are in seconds on one clock.

    `journal` gives each instruction with the engine's sample count at the time, and `doubts`
    has the markers whose stamps may be wrong. A long file's samples stay on disk.
    """

    layout: Layout
    samples: Samples
    stamps: Array
    markers: tuple[Marker, ...] = ()
    notes: tuple[str, ...] = ()
    cut: bool = False
    journal: tuple[tuple[int, Instruction], ...] = ()
    doubts: Mapping[Marker, Provenance] = field(default_factory=dict)
    bad_spans: tuple[BadSpan, ...] = ()

    def part(self, start: int, stop: int | None = None) -> "Recording":
        """Samples `start` to `stop`, with the markers that fall among them."""
        stamps = self.stamps[start:stop]
        markers = tuple(marker for marker in self.markers if stamps[0] <= marker.time <= stamps[-1])
        samples = stretch(self.samples, start, stop)
        return Recording(
            self.layout, samples, stamps, markers, doubts=self.doubts, bad_spans=self.bad_spans
        )

    def engine_input(
        self,
        settings: Settings,
        montage: Montage | None = None,
        unit_from: Sequence[int] | None = None,
    ) -> "EngineInput":
        """Pass the recording through the same intake as a live stream.

        `unit_from` limits the inference of the unit to some of the picked channels.
        """
        intake = Intake(self.layout, settings, montage)
        intake.settle_unit(self.samples, unit_from)
        triggers = intake.all_markers(self.samples, self.stamps)
        sources = {"the file's events": self.markers, "the trigger channel": triggers}
        kept, echo_notes = without_echoes(sources, settings)
        markers = sorted(marker for theirs in kept.values() for marker in theirs)
        for marker in markers:
            check_length(marker.text)
        eeg, stamps = intake.convert_all(self.samples, self.stamps)
        doubts = stamped_twice(markers, self.stamps, intake.layout.rate_hz) | dict(self.doubts)
        movements = Movements(intake.rate_hz)
        for sample, instruction in self.journal:
            if instruction.kind == "moving":
                movements.take(sample, instruction)
        notes = (*intake.notes, *echo_notes)
        return EngineInput(intake, eeg, stamps, markers, doubts, movements, self.bad_spans, notes)


@dataclass(frozen=True)
class EngineInput:
    """The engine's input: `eeg` (time, channels) in µV."""

    intake: Intake
    eeg: Samples
    stamps: Array
    markers: list[Marker]
    doubts: Mapping[Marker, Provenance]
    movements: Movements
    bad_spans: tuple[BadSpan, ...] = ()
    notes: tuple[str, ...] = ()
