"""Use the person's rest as a cued sitting's reference for what is learnt and what commands."""

from dataclasses import dataclass, replace
from typing import Self

from bci_stream.arrays import Array
from bci_stream.decoding.adaptation.effort import Effort
from bci_stream.decoding.adaptation.recent_rest import RecentRest

LIKE_REST = (
    "the last attempts look like rest, so a movement would be chance: the person may be tired, "
    "or need a new calibration"
)


@dataclass(frozen=True)
class RestReference:
    """Whether the person is trying, and what their recent rest cues scored."""

    effort: Effort
    recent: RecentRest

    @classmethod
    def fresh(cls, classes: int, rest: int, log_odds_variance: float | None) -> Self:
        recent = RecentRest.from_calibration(classes, log_odds_variance)
        return cls(Effort.fresh(classes, rest), recent)

    @property
    def rest(self) -> int:
        return self.effort.rest

    def after(self, cue: int, probabilities: Array, supervised: bool) -> Self:
        """Take a clean trial's cue and decision."""
        if cue == self.rest:
            recent = self.recent.after_rest(probabilities)
        else:
            recent = self.recent.after_attempt(cue, probabilities)
        evidence = self.recent.above_rest(probabilities, self.rest)
        effort = self.effort.after(cue, evidence) if supervised else self.effort
        return replace(self, effort=effort, recent=recent)

    def is_true_label(self, cue: int, is_proven: bool) -> bool:
        """Whether a trial may be learnt as its cue's class. Only rest is known for sure.

        A model that has never told this person's attempts from rest may be unable to until it has
        learnt some. It takes their cues on trust, as long as rest is being cued too.
        """
        on_trust = not is_proven and self.effort.is_rest_cued
        return cue == self.rest or self.effort.is_trying or on_trust
