"""Use the person's rest as a cued sitting's reference for what is learnt and what commands."""

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.decoding.adaptation.effort import Effort
from bci_stream.decoding.adaptation.recent_rest import RecentRest
from bci_stream.engine.model import Model
from bci_stream.events import AttemptCount, Decision

EVEN_ODDS = 0.5
# Unless a threshold is given, no more than this share of recent rest may reach a command: the
# first while the cues show that the person is trying, and otherwise the second. Both were tuned
# on the thirteen people with a rest class: see docs/accuracy.md.
_WHILE_TRYING, _WHILE_IN_DOUBT = 0.15, 0.08
LIKE_REST = (
    "the last attempts look like rest, so a movement would be chance: the person may be tired, "
    "or need a new calibration"
)
_NO_REST_CUES = "rest is not being cued, so the false rate rests on the calibration alone"
_NOT_ANCHORED = (
    "this model's preset adapts without regard to rest, so it may come to reward a person who "
    "does nothing: train the default preset, or give --false-rate"
)
_ATTEMPTS_WITHOUT_REST = 10


class RestReference:
    """Tracks the person's effort and recent rest scores, for a cued model with a rest class."""

    def __init__(self, model: Model, rest: int) -> None:
        """A checkpoint from the same sitting goes on where it was."""
        classes = len(model.task.classes)
        self.rest = rest
        self.effort = Effort.fresh(classes, rest)
        self.recent = RecentRest.from_calibration(
            classes, model.decoder.imbalance.log_odds_variance
        )
        if model.mid_sitting and model.effort and model.recent_rest:
            self.effort, self.recent = model.effort, model.recent_rest
        self.attempts_look_alike = self.recent.attempts_look_alike
        self.count = AttemptCount()
        self._is_unanchored = model.decoder.recipe.adapts and not model.decoder.recipe.guard_runs
        self._is_proven = model.score.usable and not model.people
        self._attempt_classes = classes - 1

    def threshold(self, label: int, settings: Settings) -> float:
        """The probability that this class needs in order to command."""
        is_given = "min_confidence" in settings.model_fields_set
        least, share = settings.min_confidence, settings.false_rate
        if share is not None:
            least = max(least, EVEN_ODDS) if is_given else EVEN_ODDS
        # Cues may steer a command only where the user has said that they can be relied on.
        elif settings.rest_anchor and not is_given and (settings.cued_only or settings.supervised):
            is_trying = settings.supervised and self.effort.is_trying
            share = _WHILE_TRYING if is_trying else _WHILE_IN_DOUBT
        if share is None or label == self.rest:
            return least
        could_command = self._attempt_classes * self.chance_of_cue(settings)
        return max(least, self.recent.threshold(label, share / could_command))

    def note(self, cue: int, probabilities: Array, supervised: bool) -> None:
        """Take a clean trial's cue and decision."""
        if cue == self.rest:
            self.recent = self.recent.after_rest(probabilities)
        else:
            self.recent = self.recent.after_attempt(cue, probabilities)
        self.attempts_look_alike = self.recent.attempts_look_alike
        if supervised:
            self.effort = self.effort.after(cue, probabilities)

    def count_decision(self, decision: Decision) -> None:
        self.count = self.count.after(decision)

    def chance_of_cue(self, settings: Settings) -> float:
        """The probability that a cue to move allows a given class to command."""
        return 1 / self._attempt_classes if settings.cued_only else 1.0

    def cautions(self, settings: Settings) -> list[str]:
        """Warnings for a sitting in which rest cannot serve as the reference."""
        if settings.false_rate is None:
            return [_NOT_ANCHORED] if self._is_unanchored and settings.adapt else []
        is_uncued = self.count.attempts >= _ATTEMPTS_WITHOUT_REST and not self.count.rests
        return [_NO_REST_CUES] if is_uncued else []

    def is_true_label(self, cue: int) -> bool:
        """Whether a trial may be learnt as its cue's class. Only rest is known for sure.

        A starter, or a model that was no better than chance, may not detect attempts until it has
        learnt some. It trusts their cues as long as rest is being cued too.
        """
        on_trust = not self._is_proven and self.effort.is_rest_cued
        return cue == self.rest or self.effort.is_trying or on_trust
