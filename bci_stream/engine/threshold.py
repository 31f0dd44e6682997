"""The one rule for "sure enough". Early looks, the gate, Difficulty and the reports all ask it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

from scipy.special import expit, logit

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.engine.model import Model
from bci_stream.engine.rest_reference import RestReference

EVEN_ODDS = 0.5
_USUAL_CONFIDENCE: float = Settings.model_fields["min_confidence"].default
_USUAL_FALSE_RATE = 0.1
# A person who does nothing soon shows it in their attempts, so the false rate can be spent
# unevenly. It is multiplied by the first factor while they surely try, and the second while not.
BOLDNESS, CAUTION = 1.5, 0.4
# Each look is one more chance for rest to reach the threshold, so it needs this much more log odds.
EARLY_MARGIN = 0.5
_LEVEL_NAMES = ("Hard", "Normal", "Easy", "Very easy")
_FALSE_RATES = (0.05, 0.1, 0.17, 0.25)
_CONFIDENCES = (0.85, 0.7, 0.6, 0.55)


def level_name(setting: str | None, value: float | None) -> str | None:
    """The Difficulty that a cued model's setting stands for, if any.

    >>> level_name("false_rate", 0.17)
    'Easy'
    """
    values = {"false_rate": _FALSE_RATES, "min_confidence": _CONFIDENCES}.get(setting or "", ())
    return next(
        (name for name, own in zip(_LEVEL_NAMES, values, strict=False) if own == value), None
    )


class Level(NamedTuple):
    """A step of the console's Difficulty: the `value` of a `setting`, and what it comes to now."""

    name: str
    setting: str
    value: float
    threshold: float
    words: str
    is_chosen: bool


@dataclass(frozen=True)
class ThresholdPolicy:
    """A command needs `least`: a probability, or for a self-paced model its evidence.

    With a `false_rate`, it also needs a probability that only that share of the person's recent
    rest reaches.
    """

    model: Model
    settings: Settings
    least: float
    false_rate: float | None = None

    @classmethod
    def of(cls, model: Model, settings: Settings) -> Self:
        if model.threshold is not None:
            return cls(model, settings, settings.evidence_threshold or model.threshold)
        least = settings.min_confidence
        if settings.false_rate:
            is_given = "min_confidence" in settings.model_fields_set
            return cls(model, settings, max(least * is_given, EVEN_ODDS), settings.false_rate)
        # Cues may steer a command only where the user has said that they can be relied on.
        has_rest_cues = model.task.idle is not None and (settings.cued_only or settings.supervised)
        follows_rest = has_rest_cues and settings.rest_anchor and least >= _USUAL_CONFIDENCE
        return cls(model, settings, least, _USUAL_FALSE_RATE if follows_rest else None)

    @property
    def guess(self) -> float:
        """The threshold that a mere guess reaches.

        Self-paced evidence has no chance level, so half of what training chose stands in.
        """
        trained = self.model.threshold
        return 1 / len(self.model.task.classes) if trained is None else trained / 2

    @property
    def is_given(self) -> bool:
        """Whether anybody has chosen a threshold."""
        keys = ("min_confidence", "false_rate", "evidence_threshold")
        return any(getattr(self.settings, key) for key in self.settings.model_fields_set & {*keys})

    @cached_property
    def idle_labels(self) -> frozenset[int]:
        """The classes that never command."""
        task, named = self.model.task, self.settings.no_action
        return frozenset(i for i, own in enumerate(task.classes) if i == task.idle or own in named)

    @property
    def chance_of_cue(self) -> float:
        """The probability that a cue to move allows a given class to command."""
        return 1 / len(self.model.task.actions) if self.settings.cued_only else 1.0

    def needed(self, label: int, reference: RestReference | None) -> float:
        """What class `label` needs in order to command."""
        if self.false_rate is None or reference is None or label == reference.rest:
            return self.least
        share = self.false_rate / (len(self.model.task.actions) * self.chance_of_cue)
        if self.settings.supervised:
            share *= CAUTION + (BOLDNESS - CAUTION) * reference.effort.trying
        return max(self.least, reference.recent.threshold(label, share))

    def ends_trial(
        self, probabilities: Array, cue: int | None, own: float, reference: RestReference | None
    ) -> bool:
        """Whether an early look decides. `own` is the threshold that it was trained to.

        Where a class means rest, only what would command ends a trial. An attempt that begins
        slowly then still has its whole cue.
        """
        label = int(probabilities.argmax())
        is_wrong_movement = self.settings.cued_only and cue not in (label, None, *self.idle_labels)
        if label in self.idle_labels or (self.idle_labels and is_wrong_movement):
            return False
        needed = max(own, self.needed(label, reference))
        if self.false_rate:
            needed = float(expit(logit(needed) + EARLY_MARGIN))
        return bool(probabilities.item(label) >= needed)

    def highest(self, reference: RestReference | None) -> float:
        """The threshold to show, where classes differ."""
        return max(self.needed(label, reference) for label in range(len(self.model.task.classes)))

    def objection(self, needed: float) -> str:
        """The gate's words for a decision that falls short of what it `needed`."""
        if self.model.is_self_paced:
            return "evidence is under the threshold"
        # Reports group refusals by their text, so it omits a value that changes with each cue.
        bar = f"{needed:g}" if needed == self.least else "what rest reaches"
        return f"confidence is under {bar}"

    def cautions(self) -> list[str]:
        if self.least <= self.guess and not self.false_rate:
            return [f"a mere guess passes the threshold of {self.least:g}"]
        if self.settings.false_rate and self.least > EVEN_ODDS:
            return [f"min_confidence also holds, so no false rate eases it under {self.least:g}"]
        return []

    def levels(self, reference: RestReference | None) -> list[Level]:
        """From the hardest to the easiest."""
        setting, values = self._scale()
        now = self.settings.false_rate if setting == "false_rate" else self.least
        levels: list[Level] = []
        for name, value in zip(_LEVEL_NAMES, values, strict=True):
            if setting == "false_rate":
                threshold = replace(self, least=EVEN_ODDS, false_rate=value).highest(reference)
                words = f"Without trying, the hand would move on about 1 cue in {1 / value:.0f}."
            elif setting == "min_confidence":
                threshold, words = value, f"The hand moves when the decoder is {value:.0%} sure."
            else:
                threshold = value
                words = "The easier it is, the more often the hand also moves unasked."
            if same := next((own.name for own in levels if own.threshold == threshold), None):
                words = f"For now no easier than {same}: the hand never moves under even odds."
            is_chosen = now is not None and math.isclose(value, now)
            levels.append(Level(name, setting, value, threshold, words, is_chosen))
        return levels

    def _scale(self) -> tuple[str, tuple[float, ...]]:
        if (trained := self.model.threshold) is not None:
            return "evidence_threshold", ((trained + 1) / 2, trained, 0.9 * trained, 0.8 * trained)
        if self.model.task.idle is None:
            return "min_confidence", _CONFIDENCES
        return "false_rate", _FALSE_RATES
