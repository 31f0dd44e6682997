"""Take each trial of one stream through prepare, decide and adapt."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from bci_stream.arrays import Array
from bci_stream.decoding.decoder import PreparedTrial
from bci_stream.dsp.buffer import SignalBuffer
from bci_stream.dsp.epocher import Trial
from bci_stream.engine.announcer import Announcer
from bci_stream.engine.cued import Cued
from bci_stream.engine.learner import Learner
from bci_stream.engine.model import stride
from bci_stream.engine.paradigm import DecidedTrial, Paradigm
from bci_stream.engine.self_paced import SelfPaced
from bci_stream.engine.windows import Window
from bci_stream.events import Event, Marker, Provenance
from bci_stream.safety.arming import Arming
from bci_stream.safety.gate import Facts
from bci_stream.safety.monitor import Monitor
from bci_stream.safety.quality import Verdict, WindowCheck
from bci_stream.sources.markers import CueTable

_CLOCK_RESET = "the stream's clock was reset during this window"

# Gives the facts about a trial that only the engine's caller knows, at the moment of its decision.
Witness = Callable[[Trial], Facts]


@dataclass(frozen=True)
class _Head:
    """What the early part of a window gave. `prepared` is None if the verdict has a problem."""

    verdict: Verdict
    prepared: PreparedTrial | None = None
    noise_doubt: str | None = None


def _paradigm(learner: Learner, buffer: SignalBuffer) -> Paradigm:
    recipe = learner.model.decoder.recipe.self_paced
    idle = learner.model.task.idle
    if recipe and idle is not None and learner.rest:
        return SelfPaced(learner, buffer, recipe, learner.rest, idle)
    return Cued(learner, buffer)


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
        self._learner = learner
        self._buffer = buffer
        self._monitor = monitor
        self._witness = witness
        self._stride = stride(buffer.rate_hz, model.rate_hz)
        self._epoch_hz = buffer.rate_hz / self._stride
        self.check = WindowCheck(
            model.baseline.levels_uv, model.montage.names, buffer.rate_hz, settings
        )
        self.cue_of = CueTable(model.task.markers, settings.marker_field)
        self._paradigm = _paradigm(learner, buffer)
        self._announcer = Announcer(learner, buffer, arming, self.check, self._paradigm)
        # The trial in hand, and its head once that is prepared.
        self._window: Window | None = None
        self._head: _Head | None = None

    @property
    def one_sided(self) -> bool:
        return self._paradigm.one_sided

    @property
    def cues(self) -> int:
        return self._paradigm.waiting_cues + (self._window is not None)

    @property
    def due(self) -> int | None:
        """The sample count at which there is next something to do, if that is known."""
        if self._window is None:
            return self._paradigm.due
        return self._window.head_stop if self._head is None else self._window.trial.stop

    def mark(self, marker: Marker, provenance: Provenance | None) -> Iterator[Event]:
        cue = self.cue_of(marker.text)
        if cue is None:
            return
        time = marker.time + self._learner.settings.marker_offset_s
        refusal = self._paradigm.add_cue(time, cue, provenance)
        if refusal:
            yield self._announcer.withheld(Trial(time, cue), refusal)

    def give_up(self, reason: str) -> Iterator[Event]:
        if self._window:
            yield self._announcer.withheld(self._window.trial, reason)
            self._close_window()
        for trial in self._paradigm.give_up(reason):
            yield self._announcer.withheld(trial, reason)

    def advance(self, limit: int, fault: str | None, elapsed_s: float) -> Iterator[Event]:
        """Do each step that needs no sample from `limit` on. Sample 0 came at `elapsed_s`."""
        while True:
            if self._window is None:
                self._window = self._next_window()
            window = self._window
            if window is None:
                return
            trial = window.trial
            if trial.problem or trial.start < self._buffer.oldest:
                self._close_window()
                yield self._announcer.withheld(trial, trial.problem or _CLOCK_RESET)
                continue
            if self._head is None:
                if limit < window.head_stop or self._learner.waiting:
                    return
                yield from self._learner.finish_retraining()
                self._head = self._prepare(window, fault)
            if limit < trial.stop:
                return
            head = self._head
            self._close_window()
            now_s = elapsed_s + trial.stop / self._buffer.rate_hz
            yield from self._decide(window, head, fault, now_s)

    def _next_window(self) -> Window | None:
        trial = self._paradigm.next_trial()
        if trial is None:
            return None
        return Window(trial, self._buffer, self._stride, self._learner.decoder.recipe.prepare_s)

    def _close_window(self) -> None:
        self._window = None
        self._head = None

    def _prepare(self, window: Window, fault: str | None) -> _Head:
        if fault:
            return _Head(Verdict(fault))
        samples = window.head()
        verdict = window.judge_head(samples, self.check, self._learner.settings)
        if verdict.problem:
            return _Head(verdict)
        noise_doubt = self._monitor.noise(window.trial.start, window.head_stop) or ""
        return _Head(verdict, self._prepare_decoder(window, samples, verdict), noise_doubt)

    def _prepare_decoder(self, window: Window, samples: Array, verdict: Verdict) -> PreparedTrial:
        mended = self._mended(samples, verdict)
        return self._learner.decoder.prepare(mended, self._epoch_hz, window.missing)

    def _decide(
        self, window: Window, head: _Head, fault: str | None, now_s: float
    ) -> Iterator[Event]:
        trial, learner, prepared = window.trial, self._learner, head.prepared
        if fault or prepared is None:
            yield self._announcer.withheld(trial, fault or str(head.verdict.problem))
            return
        if prepared.decoder is not learner.decoder:
            # The operator reset or taught the decoder since the trial was prepared.
            prepared = self._prepare_decoder(window, window.head(), head.verdict)
        has_dead_channels = head.verdict.dead is not None
        end = window.end(window.length if has_dead_channels else prepared.tail.needs)
        verdict = window.judge_end(head.verdict, end, self.check, learner.settings)
        if verdict.problem:
            yield self._announcer.withheld(trial, verdict.problem)
            return
        probabilities = prepared.decide(self._mended(end, verdict))
        number = learner.trial
        cued = self._paradigm.with_cue(trial)
        facts = replace(
            self._witness(cued),
            noise_doubt=head.noise_doubt,
            artefact_doubt=verdict.doubt or "",
            familiar=not prepared.unfamiliar,
        )
        yield from self._announcer.decided(trial, cued.cue, probabilities, facts, now_s)

        def read_epoch() -> Array:
            return self._mended(window.end(window.length), verdict)

        decided = DecidedTrial(
            number, trial, prepared, probabilities, facts, has_dead_channels, read_epoch
        )
        yield from self._paradigm.adapt(decided)

    def _mended(self, epoch: Array, verdict: Verdict) -> Array:
        if verdict.dead is None:
            return epoch
        return self._learner.model.baseline.stand_in(epoch, verdict.dead)
