"""What differs between cued trials and self-paced control, as `Trials` sees it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from bci_stream.arrays import Array
from bci_stream.dsp.epocher import Trial
from bci_stream.engine.pending_window import Prediction
from bci_stream.events import Event, Provenance
from bci_stream.reasons import Reason
from bci_stream.safety.gate import Facts


class Intent(NamedTuple):
    """The class that the person seems to want. `doubt` is empty if it is sure enough to command."""

    label: int
    doubt: str
    attempt_spent: bool = False
    evidence: dict[str, float] | None = None
    threshold: float | None = None


@dataclass(frozen=True)
class DecidedTrial:
    """A trial whose decision has been published. It came from the last of its `predictions`."""

    number: int
    trial: Trial
    predictions: Sequence[Prediction]
    facts: Facts


def is_clean(facts: Facts) -> bool:
    return not facts.noise_doubt and not facts.artefact_doubt


class Paradigm(Protocol):
    """Says which windows to decode, what their probabilities mean, and which to learn from."""

    @property
    def waiting_cues(self) -> int:
        """How many cues have yet to become trials."""

    @property
    def due(self) -> int | None:
        """The earliest sample count at which `next_trial` may have one."""

    @property
    def next_cued_at(self) -> int | None:
        """About which sample the next trial's cue fell on, while that trial waits to be placed."""

    @property
    def one_sided(self) -> bool:
        """Whether one class has been decided suspiciously often in a row."""

    def add_cue(self, time: float, cue: int, provenance: Provenance | None) -> Reason | None:
        """Take a cue, or say why not."""

    def next_trial(self) -> Trial | None:
        """The next window, once enough EEG has come to place it."""

    def give_up(self, reason: Reason) -> list[Trial]:
        """Drop the waiting cues, and return them as trials without samples."""

    def with_cue(self, trial: Trial) -> Trial:
        """The trial with the cue that the gate compares its decision with."""

    def intent(self, probabilities: Array, label: int, facts: Facts) -> Intent:
        """Called once for each decoded window, in order. `label` is its likeliest class."""

    def note_command(self) -> None:
        """The last intent passed the gate."""

    def note_withheld(self) -> None:
        """A window could not be decoded."""

    def adapt(self, decided: DecidedTrial) -> Iterable[Event]:
        """Let the decoder learn from the trial, if it should."""
