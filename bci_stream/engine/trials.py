"""Take each trial of one stream through prepare, decide and adapt."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from bci_stream import limits
from bci_stream.arrays import Array
from bci_stream.decoding.decoder import Decoder, PreparedTrial
from bci_stream.decoding.evidence import BEFORE_S, Evidence
from bci_stream.dsp.buffer import SignalBuffer
from bci_stream.dsp.epocher import CueEpocher, SlidingEpocher, Trial
from bci_stream.engine.learner import Learner
from bci_stream.engine.model import stride
from bci_stream.engine.windows import Window
from bci_stream.events import Command, Decision, Event, Marker, Provenance
from bci_stream.safety.arming import Arming, Mode
from bci_stream.safety.gate import Facts, refusal
from bci_stream.safety.monitor import Monitor
from bci_stream.safety.quality import Verdict, WindowCheck
from bci_stream.sources.markers import CueTable

_ONE_SIDED_RUN = 15
# Self-paced, a cue stands for this long after its window, as evidence takes time to build.
_CUE_STANDS_S = 1.5
_CLOCK_RESET = "the stream's clock was reset during this window"

# Gives the facts about a trial that only the engine's caller knows, at the moment of its decision.
Witness = Callable[[Trial], Facts]


@dataclass
class _Open:
    """The trial in hand."""

    window: Window
    verdict: Verdict | None = None
    prepared: PreparedTrial | None = None
    noise_doubt: str | None = None


class Trials:
    """Trials go strictly one after another, so overlapping ones decide the same at any speed."""

    def __init__(
        self,
        learner: Learner,
        buffer: SignalBuffer,
        monitor: Monitor,
        arming: Arming,
        witness: Witness,
    ) -> None:
        model, settings = learner.model, learner.settings
        recipe, task = model.decoder.recipe, model.task
        self._learner, self._buffer, self._monitor = learner, buffer, monitor
        self._arming, self._witness = arming, witness
        self._stride = stride(buffer.rate_hz, model.rate_hz)
        self._epoch_hz = buffer.rate_hz / self._stride
        self.check = WindowCheck(
            model.baseline.levels_uv, model.montage.names, buffer.rate_hz, settings
        )
        self.cue_of = CueTable(task.markers, settings.marker_field)
        self._cues = CueEpocher(buffer, task.window_s, recipe.prepare_s, settings.marker_repeat_s)
        self._sliding: SlidingEpocher | None = None
        self._evidence: Evidence | None = None
        if (paced := recipe.self_paced) and task.idle is not None and learner.rest:
            self._sliding = SlidingEpocher(buffer, paced.window_s, paced.decisions_hz)
            hop_s = self._sliding.hop / buffer.rate_hz
            self._evidence = Evidence(paced, learner.rest, task.idle, hop_s)
        self._refractory_s = (
            recipe.refractory_s if settings.refractory_s is None else settings.refractory_s
        )
        # Self-paced: when, from which decoder, and to which one.
        self._offer: tuple[float, Decoder, Decoder] | None = None
        self._open: _Open | None = None
        self._standing_cues: deque[Trial] = deque(maxlen=16)

    @property
    def one_sided(self) -> bool:
        return self._sliding is None and self._learner.run >= _ONE_SIDED_RUN

    @property
    def cues(self) -> int:
        return len(self._cues) + (self._open is not None)

    @property
    def due(self) -> int | None:
        """The sample count at which there is next something to do, if that is known."""
        if (current := self._open) is None:
            return self._sliding.due if self._sliding else None
        return current.window.head_stop if current.verdict is None else current.window.trial.stop

    def mark(self, marker: Marker, provenance: Provenance | None) -> Iterator[Event]:
        if (cue := self.cue_of(marker.text)) is None:
            return
        time = marker.time + self._learner.settings.marker_offset_s
        if self._sliding:
            self._standing_cues.append(Trial(time, cue, provenance=provenance))
        elif len(self._cues) < limits.PENDING_CUES:
            self._cues.add(time, cue, provenance)
        else:
            yield self._withheld(Trial(time, cue), f"over {limits.PENDING_CUES} cues are waiting")

    def give_up(self, reason: str) -> Iterator[Event]:
        if self._open:
            yield self._withheld(self._open.window.trial, reason)
            self._open = None
        for trial in self._cues.give_up(reason):
            yield self._withheld(trial, reason)

    def advance(self, limit: int, fault: str | None, elapsed_s: float) -> Iterator[Event]:
        """Do each step that needs no sample from `limit` on. Sample 0 came at `elapsed_s`."""
        while True:
            if self._open is None:
                if (trial := (self._sliding or self._cues).take()) is None:
                    return
                lead_s = self._learner.decoder.recipe.prepare_s
                self._open = _Open(Window(trial, self._buffer, self._stride, lead_s))
            current, trial = self._open, self._open.window.trial
            if problem := trial.problem or (trial.start < self._buffer.oldest and _CLOCK_RESET):
                self._open = None
                yield self._withheld(trial, problem)
                continue
            if current.verdict is None:
                if limit < current.window.head_stop or self._learner.waiting:
                    return
                yield from self._learner.finish_retraining()
                self._prepare(current, fault)
            if limit < trial.stop:
                return
            self._open = None
            yield from self._decide(current, fault, elapsed_s + trial.stop / self._buffer.rate_hz)

    def _prepare(self, current: _Open, fault: str | None) -> None:
        window, learner = current.window, self._learner
        head = window.head()
        current.verdict = (
            Verdict(fault) if fault else window.judge_head(head, self.check, learner.settings)
        )
        if not current.verdict.problem:
            current.noise_doubt = self._monitor.noise(window.trial.start, window.head_stop) or ""
            head = self._mended(head, current.verdict)
            current.prepared = learner.decoder.prepare(head, self._epoch_hz, window.missing)

    def _decide(self, current: _Open, fault: str | None, now_s: float) -> Iterator[Event]:
        window, trial, learner = current.window, current.window.trial, self._learner
        if current.prepared and current.prepared.decoder is not learner.decoder:
            # The operator reset or taught the decoder since the trial was prepared.
            head = self._mended(window.head(), current.verdict or Verdict())
            current.prepared = learner.decoder.prepare(head, self._epoch_hz, window.missing)
        prepared, verdict = current.prepared, current.verdict or Verdict()
        if fault or prepared is None:
            yield self._withheld(trial, fault or str(verdict.problem))
            return
        end = window.end(prepared.tail.needs if verdict.dead is None else window.length)
        verdict = window.judge_end(verdict, end, self.check, learner.settings)
        if verdict.problem:
            yield self._withheld(trial, verdict.problem)
            return
        probabilities = prepared.decide(self._mended(end, verdict))
        number = learner.trial
        cued = self._under_cue(trial)
        facts = replace(
            self._witness(cued),
            noise_doubt=current.noise_doubt,
            artefact_doubt=verdict.doubt or "",
            familiar=not prepared.unfamiliar,
        )
        yield from self._publish(trial, cued.cue, probabilities, facts, now_s)
        clean = not facts.noise_doubt and not facts.artefact_doubt
        if self._evidence:
            resting = learner.adapting and self._evidence.resting and clean
            self._follow_rest(prepared if resting else None, window, verdict, probabilities)
        elif learner.adapting and clean:
            trusted = not facts.cue_doubt and not facts.source_doubt and verdict.dead is None
            known = trial.cue if learner.settings.supervised and trusted else None
            yield from self._adapt(prepared, window, verdict, probabilities, number, known)

    def _under_cue(self, trial: Trial) -> Trial:
        """A sliding window with the cue that stands at its end, where that matters."""
        if not (self._sliding and self._learner.settings.cued_only):
            return trial
        stands_s = self._learner.model.task.window_s[1] + _CUE_STANDS_S
        for cue in reversed(self._standing_cues):
            if 0 <= (since_s := trial.onset - cue.onset) < stands_s:
                cued_at = trial.stop - round(since_s * self._buffer.rate_hz)
                return replace(trial, cue=cue.cue, cued_at=cued_at, provenance=cue.provenance)
        return trial

    def _publish(
        self, trial: Trial, cue: int | None, probabilities: Array, facts: Facts, now_s: float
    ) -> Iterator[Event]:
        learner, settings = self._learner, self._learner.settings
        task, shares = learner.model.task, probabilities.tolist()
        label = chosen = shares.index(max(shares))
        evidence = None
        if self._evidence:
            sound = facts.familiar and not facts.noise_doubt and not facts.artefact_doubt
            self._evidence.rest = learner.rest or self._evidence.rest  # it may have been reset
            self._evidence.update(probabilities if sound else None, learner.adapting)
            learner.rest = self._evidence.rest
            evidence = dict(zip(task.classes, self._evidence.levels.tolist(), strict=True))
            chosen = int(self._evidence.levels.argmax())
            confident = self._evidence.reaches(learner.model.threshold or 1.0)
            unsure = "evidence is under the threshold"
        else:
            confident = shares[label] >= settings.min_confidence
            unsure = f"confidence is under {settings.min_confidence:g}"
        facts = replace(
            facts,
            armed=self._arming.mode is Mode.ARMED,
            ttl_s=settings.ttl_ms / 1000,
            idle=chosen == task.idle,
            confidence_doubt="" if confident else unsure,
            cued_only=settings.cued_only,
            as_cued=chosen == cue,
            attempt_spent=self._evidence is not None and self._evidence.spent,
            since_command_s=now_s - self._arming.last_command_s,
            refractory_s=self._refractory_s,
        )
        no_command = refusal(facts)
        action = None if no_command else task.classes[chosen]
        learner.trial += 1
        learner.count(label)
        yield Decision(
            trial=learner.trial - 1,
            onset=trial.onset,
            label=task.classes[label],
            probabilities=dict(zip(task.classes, shares, strict=True)),
            no_command=no_command,
            action=action,
            cue=None if trial.cue is None else task.classes[trial.cue],
            evidence=evidence,
            left_out=tuple(learner.model.montage.names[c] for c in self.check.dead),
        )
        if action is not None:
            self._arming.last_command_s = now_s
            if self._evidence:
                self._evidence.spent = True
            yield Command(
                action=action,
                ttl_ms=settings.ttl_ms,
                age_ms=round(1000 * (facts.age_s or 0.0), 3),
                onset=self._buffer.stamp(trial.stop - 1),
            )

    def _adapt(
        self,
        prepared: PreparedTrial,
        window: Window,
        verdict: Verdict,
        probabilities: Array,
        number: int,
        known: int | None,
    ) -> Iterator[Event]:
        learner = self._learner
        epoch = self._mended(window.end(window.length), verdict)
        learner.decoder, events = prepared.adapt(epoch, probabilities, number, known)
        if known is not None:
            learner.decoder = learner.decoder.taught(number, known)
        learner.start_retraining()
        yield from events

    def _follow_rest(
        self, prepared: PreparedTrial | None, window: Window, verdict: Verdict, probabilities: Array
    ) -> None:
        """Adapt to a window only once the time after it has shown that no attempt had begun."""
        learner, now_s = self._learner, window.trial.stop / self._buffer.rate_hz
        if prepared is None or (self._offer and self._offer[1] is not learner.decoder):
            self._offer = None
        elif self._offer is None:
            epoch = self._mended(window.end(window.length), verdict)
            self._offer = now_s, learner.decoder, prepared.adapt(epoch, probabilities, -1)[0]
        elif now_s - self._offer[0] >= BEFORE_S:
            learner.decoder, self._offer = replace(self._offer[2], recent=()), None

    def _mended(self, epoch: Array, verdict: Verdict) -> Array:
        if verdict.dead is None:
            return epoch
        return self._learner.model.baseline.stand_in(epoch, verdict.dead)

    def _withheld(self, trial: Trial, reason: str) -> Decision:
        learner = self._learner
        if self._evidence:
            self._evidence.update(None)
        learner.trial += 1
        cue = None if trial.cue is None else learner.model.task.classes[trial.cue]
        return Decision(
            trial=learner.trial - 1, onset=trial.onset, reason=reason, no_command=reason, cue=cue
        )
