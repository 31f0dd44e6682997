"""Everything that decoding one person needs."""

from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

from bci_stream.arrays import Array
from bci_stream.decoding.adaptation.evidence import RestScores
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.early.looks import Look
from bci_stream.engine.rest_reference import RestReference
from bci_stream.engine.track_record import Score, TrackRecord
from bci_stream.safety.quality import Baseline
from bci_stream.sources.montage import Montage

# Epochs are thinned to no less than this rate. Bands end far below it, so no variance is lost.
_EPOCH_HZ = 125.0


@dataclass(frozen=True)
class Task:
    """The classes, each one's markers, and the window in seconds after the cue."""

    classes: tuple[str, ...]
    markers: tuple[tuple[str, ...], ...]
    window_s: tuple[float, float]
    idle: int | None = None

    @property
    def actions(self) -> list[str]:
        """The classes that can command."""
        return [name for label, name in enumerate(self.classes) if label != self.idle]

    @property
    def span_s(self) -> float:
        return self.window_s[1] - min(0.0, self.window_s[0])


class Kind(StrEnum):
    """How a model came to fit its person, and whether it needs cues."""

    CALIBRATED = "calibrated"
    SELF_PACED = "self-paced"
    STARTER = "starter"  # from other people, and not yet aligned to the one who uses it
    FROM_STARTER = "from a starter"


@dataclass(frozen=True)
class Model:
    """A model file or a checkpoint.

    `class_covariances` (classes, bands, channels, channels) and `class_trials` describe the
    calibration, for scalp maps and for transfer. `looks` is None if it was trained without early
    looks, and empty if its window is too short.

    A self-paced model has a `threshold` and `rest` scores. One that began as a starter has its
    cohort's number of `people`. `side` is the affected side that a model was made for.

    A checkpoint adds its `track_record` and `rest_reference`. With `mid_sitting`, adaptation goes
    on where it was, without a new sitting's long recentring steps.
    """

    preset: str
    task: Task
    montage: Montage
    rate_hz: float
    settings: dict[str, Any]
    baseline: Baseline
    class_covariances: Array
    class_trials: Array
    score: Score
    decoder: Decoder
    kind: Kind = Kind.CALIBRATED
    threshold: float | None = None
    rest: RestScores | None = None
    mid_sitting: bool = False
    looks: tuple[Look, ...] | None = None
    people: int | None = None
    participant: str | None = None
    side: str | None = None
    track_record: TrackRecord | None = None
    rest_reference: RestReference | None = None

    @property
    def is_self_paced(self) -> bool:
        return self.kind is Kind.SELF_PACED

    @property
    def is_starter(self) -> bool:
        return self.kind is Kind.STARTER

    def facing(self, side: str | None) -> "Model":
        """A starter for a person with this affected side. A person's own model stays as it is."""
        is_opposite = {side, self.side} == {"left", "right"}
        if self.is_starter and is_opposite and (montage := self.montage.mirrored()):
            return replace(self, montage=montage, side=side)
        return self

    def for_side(self, side: str | None) -> "Model":
        """Note the affected side, where the cues to move were for that hand alone."""
        sided = replace(self, side=side)
        return sided if sided.hand in ("left", "right") else self

    @property
    def hand(self) -> str | None:
        """The one hand that it is for, if its classes do not say."""
        return None if {"left", "right"} & set(self.task.classes) else self.side

    def doubt_about(self, side: str | None) -> str | None:
        """Why a starter may not suit a person with this affected side."""
        if not (self.is_starter and self.side) or side in ("left", "right"):
            return None
        return f"this starter takes the {self.side} side for the affected one: give --side if not"

    @property
    def epoch_hz(self) -> float:
        """The rate of the calibration's epochs, after thinning."""
        return self.rate_hz / stride(self.rate_hz, self.rate_hz)


def stride(rate_hz: float, model_rate_hz: float) -> int:
    """Keep one filtered sample in so many, to come near the rate of the model's epochs.

    >>> stride(250, 250), stride(320, 160), stride(1000, 250), stride(125, 250)
    (2, 2, 8, 1)
    """
    epoch_hz = model_rate_hz / max(1, int(model_rate_hz / _EPOCH_HZ))
    return max(1, int(rate_hz / epoch_hz + 0.05))
