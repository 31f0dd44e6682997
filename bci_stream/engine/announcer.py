"""Turn each trial's outcome into a numbered decision, and a command if the gate allows one."""

from collections.abc import Iterable, Iterator

from bci_stream.arrays import Array
from bci_stream.dsp.buffer import SignalBuffer
from bci_stream.dsp.epocher import Trial
from bci_stream.engine.learner import Learner
from bci_stream.engine.paradigm import Intent, Paradigm
from bci_stream.events import Command, Decision, Event
from bci_stream.reasons import Code, Reason
from bci_stream.safety.arming import Arming, Mode
from bci_stream.safety.gate import Facts, refusals


class Announcer:
    def __init__(
        self,
        learner: Learner,
        buffer: SignalBuffer,
        arming: Arming,
        paradigm: Paradigm,
    ) -> None:
        self._learner = learner
        self._buffer = buffer
        self._arming = arming
        self._paradigm = paradigm
        self._refractory_s = learner.settings.refractory_s
        if self._refractory_s is None:
            self._refractory_s = learner.model.decoder.recipe.refractory_s

    def decided(
        self,
        trial: Trial,
        cue: int | None,
        probabilities: Array,
        facts: Facts,
        now_s: float,
        dead: Iterable[int],
    ) -> Iterator[Event]:
        """Announce a decision. `cue` is the class that `cued_only` allows."""
        learner = self._learner
        label = int(probabilities.argmax())
        intent = self._paradigm.intent(probabilities, label, facts)
        decision = self.decision(trial, cue, probabilities, facts, intent, now_s, dead)
        learner.note_label(label)
        learner.take_trial_number()
        yield decision
        if decision.action is not None:
            self._arming.note_command(now_s)
            self._paradigm.note_command()
            yield Command(
                action=decision.action,
                ttl_ms=learner.settings.ttl_ms,
                age_ms=round(1000 * (facts.age_s or 0.0), 3),
                onset=self._buffer.stamp(trial.stop - 1),
            )
        self._count(decision)

    def decision(
        self,
        trial: Trial,
        cue: int | None,
        probabilities: Array,
        facts: Facts,
        intent: Intent,
        now_s: float,
        dead: Iterable[int],
    ) -> Decision:
        """Add the gate's remaining inputs to `facts`, and ask it. This changes nothing."""
        learner, settings = self._learner, self._learner.settings
        task = learner.model.task
        facts = facts._replace(
            armed=self._arming.mode is Mode.ARMED,
            ttl_s=settings.ttl_ms / 1000,
            idle=intent.label in learner.policy.idle_labels,
            confidence_doubt=intent.doubt,
            cued_only=settings.cued_only,
            as_cued=intent.label == cue,
            attempt_spent=intent.attempt_spent,
            since_command_s=now_s - self._arming.last_command_s,
            refractory_s=self._refractory_s,
        )
        refused = refusals(facts)
        return Decision(
            trial=learner.trial,
            onset=trial.onset,
            decided_s=self._decided_s(trial),
            label=task.classes[probabilities.argmax()],
            probabilities=dict(zip(task.classes, probabilities.tolist(), strict=True)),
            no_command=next(iter(refused.values()), None),
            refusals=refused,
            action=None if refused else task.classes[intent.label],
            cue=self._cue_name(trial),
            evidence=intent.evidence,
            left_out=tuple(learner.model.montage.names[c] for c in dead),
            threshold=intent.threshold,
            rest_would_move=self._rest_would_move(trial, facts),
            like_rest=self._like_rest(trial),
        )

    def withheld(self, trial: Trial, reason: Reason, was_decoded: bool = False) -> Decision:
        self._paradigm.note_withheld()
        decision = Decision(
            trial=self._learner.take_trial_number(),
            onset=trial.onset,
            decided_s=self._decided_s(trial) if was_decoded else None,
            reason=reason,
            reason_code=reason.code,
            no_command=reason,
            refusals={reason.code: reason},
            cue=self._cue_name(trial),
            rest_would_move=self._rest_would_move(trial, Facts()),
            like_rest=self._like_rest(trial),
        )
        self._count(decision)
        return decision

    def _rest_would_move(self, trial: Trial, facts: Facts) -> float | None:
        """Ask the gate about a rest cue's EEG, as if an armed device had been cued to move."""
        reference = self._learner.reference
        if reference is None or trial.cue != reference.rest:
            return None
        as_if = facts._replace(armed=True, stop_asked=False, lease_lapsed=False, as_cued=True)
        return 0.0 if refusals(as_if) else self._learner.policy.chance_of_cue

    def _like_rest(self, trial: Trial) -> bool | None:
        reference = self._learner.reference
        if reference is None or trial.cue == reference.rest:
            return None
        return reference.recent.attempts_look_alike

    def _count(self, decision: Decision) -> None:
        if decision.reason_code != Code.WITHDRAWN:
            self._learner.attempts = self._learner.attempts.after(decision)

    def _decided_s(self, trial: Trial) -> float | None:
        if trial.cued_at is None:
            return None
        return (trial.stop - 1 - trial.cued_at) / self._buffer.rate_hz

    def _cue_name(self, trial: Trial) -> str | None:
        return None if trial.cue is None else self._learner.model.task.classes[trial.cue]
