"""Self-paced control: windows slide, and evidence builds over them until it commands."""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from bci_stream.arrays import Array
from bci_stream.decoding.adaptation.evidence import BEFORE_S, Evidence, RestScores
from bci_stream.dsp.buffer import SignalBuffer
from bci_stream.dsp.epocher import SlidingEpocher, Trial
from bci_stream.dsp.repeats import MOMENT_S
from bci_stream.engine.adaptation import DecodedWindow
from bci_stream.engine.learner import Learner
from bci_stream.engine.paradigm import DecidedTrial, Intent, Paradigm, is_clean
from bci_stream.engine.updates import Decoders, Updated
from bci_stream.events import Event, Provenance
from bci_stream.reasons import Reason
from bci_stream.recipe import SelfPacedRecipe
from bci_stream.safety.gate import Facts

# A cue stays valid for this long after its window, as evidence takes time to build.
_CUE_STANDS_S = 1.5


class _ProposedUpdate(NamedTuple):
    """Adapts the decoder to a window that ended at `at_s`."""

    trial: int
    at_s: float
    window: DecodedWindow
    refits: bool = False

    def __call__(self, decoders: Decoders) -> Updated:
        window = self.window
        adapted = window.prepared.follow(window.epoch, window.probabilities, -1)
        return Updated(decoders.replacing(None, replace(adapted, recent=())))


class SelfPaced(Paradigm):
    def __init__(
        self,
        learner: Learner,
        buffer: SignalBuffer,
        recipe: SelfPacedRecipe,
        rest: RestScores,
        idle: int,
    ) -> None:
        self._learner = learner
        self._rate_hz = buffer.rate_hz
        self._adapts_to_all = recipe.adapt_to == "all"
        self._epocher = SlidingEpocher(buffer, recipe.window_s, recipe.decisions_hz)
        self._evidence = Evidence(recipe, rest, idle, self._epocher.hop / buffer.rate_hz)
        self._recent_cues: deque[Trial] = deque(maxlen=16)
        self._proposed: _ProposedUpdate | None = None

    @property
    def waiting_cues(self) -> int:
        return 0

    @property
    def due(self) -> int | None:
        return self._epocher.due

    @property
    def next_cued_at(self) -> int | None:
        return None

    @property
    def one_sided(self) -> bool:
        return False  # a long rest rightly gives one class throughout

    def add_cue(self, time: float, cue: int, provenance: Provenance | None) -> Reason | None:
        self._recent_cues.append(Trial(time, cue, provenance=provenance))
        return None

    def next_trial(self) -> Trial | None:
        return self._epocher.take()

    def give_up(self, reason: Reason) -> list[Trial]:
        return []

    def with_cue(self, trial: Trial) -> Trial:
        """Attach the cue that is valid at the window's end. Only `cued_only` needs it."""
        if not self._learner.settings.cued_only:
            return trial
        stands_s = self._learner.model.task.window_s[1] + _CUE_STANDS_S
        for cue in reversed(self._recent_cues):
            since_s = trial.onset - cue.onset
            if 0 <= since_s < stands_s:
                near = (c for c in self._recent_cues if abs(c.onset - cue.onset) < MOMENT_S)
                if any(other.cue != cue.cue for other in near):
                    return trial
                cued_at = trial.stop - round(since_s * self._rate_hz)
                return replace(trial, cue=cue.cue, cued_at=cued_at, provenance=cue.provenance)
        return trial

    def intent(self, probabilities: Array, label: int, facts: Facts) -> Intent:
        learner, evidence = self._learner, self._evidence
        usable = facts.familiar and is_clean(facts)
        evidence.use(learner.rest or evidence.rest)  # it may have been reset
        evidence.update(probabilities if usable else None, learner.adapting)
        learner.rest = evidence.rest
        confident = evidence.reaches(needed := learner.policy.least)
        return Intent(
            label=int(evidence.levels.argmax()),
            doubt="" if confident else learner.policy.objection(needed),
            attempt_spent=evidence.spent,
            evidence=dict(zip(learner.model.task.classes, evidence.levels.tolist(), strict=True)),
        )

    def note_command(self) -> None:
        self._evidence.spend()

    def note_withheld(self) -> None:
        self._evidence.update(None)

    def adapt(self, decided: DecidedTrial) -> Iterable[Event]:
        """Adapt to a window once the time after it has stayed clean and, if asked, at rest."""
        learner, proposed = self._learner, self._proposed
        now_s = decided.trial.stop / self._rate_hz
        wanted = self._adapts_to_all or self._evidence.resting
        fit = learner.adapting and wanted and is_clean(decided.facts)
        outdated = proposed is not None and proposed.window.prepared.decoder is not learner.decoder
        if not fit or outdated:
            self._proposed = None
        elif proposed is None:
            (prediction,) = decided.predictions
            self._proposed = _ProposedUpdate(decided.number, now_s, prediction.kept())
        elif now_s - proposed.at_s >= BEFORE_S:
            learner.updates.waiting.append(proposed)
            self._proposed = None
        return learner.updates.catch_up()
