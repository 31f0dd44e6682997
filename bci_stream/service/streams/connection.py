"""One connection to one amplifier: feeds the engine, and holds it while the EEG is not fresh."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bci_stream import limits
from bci_stream.dsp.buffer import LATE_S, STEP_S
from bci_stream.dsp.epocher import Trial
from bci_stream.dsp.repeats import Repeats
from bci_stream.engine.engine import Engine
from bci_stream.events import (
    WITHDRAWN,
    Decision,
    Event,
    Instruction,
    JudgedCue,
    Marker,
    Provenance,
    State,
)
from bci_stream.lsl.inlets import Chunk, EegInlet, MarkerInlet
from bci_stream.lsl.network import liblsl
from bci_stream.reasons import Code, Reason
from bci_stream.safety.gate import CUE_PLACED, SAME_SOURCE
from bci_stream.service.recorder import AppliedInstruction, NewPart, Recorder
from bci_stream.service.streams.arrivals import Arrivals
from bci_stream.service.streams.ownership import Ownership
from bci_stream.sources.intake import Intake
from bci_stream.sources.markers import SPOILT
from bci_stream.sources.streams import is_console

# While the engine has nothing to do, samples gather for up to this share of `stall_s`. Waking costs
# more than a chunk's work.
_BATCH = 0.25
# Cues wait this many times `stall_s` for an amplifier to catch up, and are then withheld.
_PATIENCE = 4
# Lag is measured only at replay speeds within this range. At others it means nothing.
_TIMELY_SPEEDS = (1.0, 50.0)
_LEARNING_LATE = Reason(Code.LAGGING, "the decoder is taking long: catching up")
_ECHOES = "two sources give the same cues: each counts once, at the earlier time"


class Connection:
    def __init__(
        self, inlet: EegInlet, engine: Engine, recorder: Recorder, ownership: Ownership
    ) -> None:
        """Raises UserError if the stream does not fit the engine's model."""
        self.inlet = inlet
        self.state: State | None = "waiting"
        self.chunk: Chunk | None = None
        self._engine = engine
        self._recorder = recorder
        self._ownership = ownership
        self._now = liblsl().local_clock
        stream, settings = inlet.stream, engine.settings
        montage = engine.learner.model.montage if engine.learner else None
        self.intake = Intake(stream.layout, settings, montage)
        self.part = NewPart(stream.layout, inlet.dtype, stream.uid)
        self.begun = False
        self._unrecorded: list[AppliedInstruction] = []
        self._cue_warning: str | None = None
        self._repeats = Repeats(settings.marker_repeat_s)
        self._has_echoes = False
        speed = stream.replay_speed
        self._stall_s = settings.stall_s / min(1.0, max(speed, 0.01))
        self._timely = _TIMELY_SPEEDS[0] <= speed <= _TIMELY_SPEEDS[1]
        self._lag_s = settings.stall_s if self._timely else math.inf
        kept_s = limits.WINDOW_S + LATE_S + STEP_S + abs(settings.marker_offset_s)
        self._arrivals = Arrivals(self.intake.layout.rate_hz, self.intake.factor, kept_s)
        self._first = inlet.taken
        engine.open(self.intake.rate_hz, self.intake.names)

    @property
    def silent(self) -> bool:
        """Whether the stream is lost or stalled, so that a replacement should be looked for."""
        return self.inlet.lost or self._now() - self.inlet.last_arrival > self._stall_s

    @property
    def unread_s(self) -> float:
        """How much EEG has come that the engine has yet to get."""
        return self.inlet.backlog / self.intake.layout.rate_hz

    @property
    def closes_in_s(self) -> float:
        """How soon a prepared window's last sample may arrive. Infinite if none is awaited."""
        closes_at = self._engine.closes_at
        if closes_at is None or self.chunk is None or not self.inlet.stream.is_real_time:
            return math.inf
        if self.inlet.worth_reading:
            return math.inf
        missing_s = (closes_at - self._engine.count) / self.intake.rate_hz
        return float(self.chunk.taken_at[-1] + missing_s - self._now())

    @property
    def is_delayed(self) -> bool:
        return (self._delay_s or 0.0) > self._lag_s

    @property
    def delay_words(self) -> Reason:
        return Reason(
            Code.LAGGING,
            f"the EEG arrives {self._delay_s or 0:.1f} s after its stamps, too late to command: "
            "check the amplifier's link and its clock",
        )

    def warnings(self) -> list[str]:
        found = [*self.intake.notes, *self.inlet.clock.notes.copy()]
        if (self._delay_s or 0.0) > self._engine.settings.ttl_ms / 1000:
            found.append(self.delay_words)
        if self._has_echoes:
            found.append(_ECHOES)
        if self.inlet.unreadable:
            found.append(self.inlet.unreadable)
        return [*found, *filter(None, [self._cue_warning])]

    def age_s(self, trial: Trial) -> float | None:
        """How long ago the trial's last sample was taken."""
        if not self._timely:
            return 0.0
        taken_at = self._arrivals.taken_at(trial.stop - 1)
        delay_s = self._delay_s
        return None if taken_at is None or delay_s is None else self._now() - taken_at + delay_s

    def cue_doubt(self, trial: Trial) -> str | None:
        if trial.cued_at is None:  # a sliding window has no cue to misplace
            return ""
        if trial.provenance is None or trial.provenance.arrived is None:
            return None
        arrived = trial.provenance.arrived
        marked = trial.cued_at - round(self._engine.settings.marker_offset_s * self.intake.rate_hz)
        # A trigger travels with its sample, and so is just as late.
        delay_s = (self._delay_s or 0.0) if trial.provenance.stream else 0.0
        self._cue_warning = self._arrivals.cue_doubt(marked, trial.stop, arrived, delay_s)
        return self._cue_warning

    def record_doubts(self, decision: Decision) -> None:
        """Keep what the gate made of a decided cue, so that the file is decided the same again."""
        if decision.cue and decision.label:
            doubts = (decision.refusals.get(code, "") for code in (SAME_SOURCE, CUE_PLACED))
            time = decision.onset - self._engine.settings.marker_offset_s
            self._recorder.put(JudgedCue(time, *doubts))

    def interrupt(self, reason: Reason) -> Iterator[Event]:
        """Hold the engine until fresh samples arrive, and give up the pending cues."""
        yield from self._hold("stalled", reason)
        yield from self.apply(Instruction.because(reason, "give-up"))

    def begin(self) -> None:
        """Start this connection's file."""
        if not self.begun:
            self.begun = True
            self._recorder.put(self.part)
            for done in self._unrecorded:
                self._recorder.put(done)

    def pump(self, marker_inlets: Sequence[MarkerInlet]) -> Iterator[Event]:
        """Give the engine the markers, and up to a second of the EEG, that have come."""
        engine, inlet = self._engine, self.inlet
        for source in marker_inlets:
            if source.arrivals and source.offset_s is not None:
                yield from self._take_markers(source)
        rate_hz = self.intake.layout.rate_hz
        fresh_from = self._now() - self._lag_s
        chunk = None if engine.waiting else inlet.read(math.ceil(rate_hz), fresh_from)
        if chunk:
            yield from self._take_chunk(chunk, chunk.taken_at[-1] >= fresh_from)
        else:
            yield from self._notice_silence()
            yield from engine.advance()
        wake_at = inlet.taken + math.ceil(_BATCH * engine.settings.stall_s * rate_hz)
        if (due := engine.due) is not None:
            wake_at = min(wake_at, self._first + due * self.intake.factor)
        inlet.wake_at(max(wake_at, inlet.taken + 1))

    def apply(self, instruction: Instruction) -> Iterator[Event]:
        yield from self._engine.apply(instruction)
        stamp = float(self.chunk.stamps[-1]) if self.chunk else 0.0
        done = AppliedInstruction(instruction, self._engine.count, stamp)
        if self.begun:
            self._recorder.put(done)
        else:
            self._unrecorded.append(done)

    @property
    def _delay_s(self) -> float | None:
        return self.inlet.clock.delay_s if self._timely else 0.0

    def _take_chunk(self, chunk: Chunk, fresh: bool) -> Iterator[Event]:
        self.begin()
        self.chunk = chunk
        timed = chunk if self._timely else replace(chunk, taken_at=chunk.arrived)
        self._arrivals.add(timed)
        if not fresh:
            reason = f"the EEG is more than {self._lag_s:g} s old: restart it if this lasts"
            yield from self._hold("lagging", Reason(Code.LAGGING, reason))
        elif self.state is not None:
            self.state = None
            yield from self.apply(Instruction(kind="release"))
        for marker in self.intake.markers(chunk.samples, chunk.stamps):
            arrived = float(timed.taken_at[np.argmin(np.abs(chunk.stamps - marker.time))])
            self._note_source(marker, "")
            yield from self._engine.mark(marker, Provenance(arrived=arrived))
        yield from self._engine.feed(*self.intake.convert(chunk.samples, chunk.stamps))
        self._recorder.put(chunk)

    def _notice_silence(self) -> Iterator[Event]:
        inlet, name = self.inlet, self.inlet.stream.name
        if inlet.backlog or self._engine.waiting:
            stale = self.chunk is None or self._now() - self.chunk.taken_at[-1] > self._lag_s
            if self._engine.waiting and stale:
                yield from self._hold("lagging", _LEARNING_LATE)
            return
        silent_s = self._now() - inlet.last_arrival
        if inlet.lost:
            yield from self._hold("waiting", Reason(Code.NO_STREAM, f"the stream {name} is gone"))
        elif silent_s > self._stall_s and self.chunk:
            yield from self._hold(
                "stalled", Reason(Code.STALLED, f"{name} has stopped sending samples")
            )
        if self._engine.cues and (inlet.lost or silent_s > _PATIENCE * self._stall_s):
            fault = self._engine.fault or Reason(Code.STALLED, f"{name} sends no samples")
            yield from self.apply(Instruction.because(fault, "give-up"))

    def _hold(self, state: State, reason: Reason) -> Iterator[Event]:
        if self.state != state or self._engine.fault != reason:
            self.state = state
            yield from self.apply(Instruction.because(reason, "hold"))

    def _note_source(self, marker: Marker, source: str) -> str:
        """Note who sent a marker, and return the source whose time stamp is used for the cue.

        Several sources may send the same cue. A trigger channel is the source "".
        """
        label = self._engine.cue_of(marker.text)
        if label is None:
            return source
        distinct, _ = self._repeats.add(marker.time, label, source)
        self._has_echoes |= len(distinct.sources) > 1
        return distinct.source

    def _take_markers(self, source: MarkerInlet) -> Iterator[Event]:
        clock = self.inlet.clock
        while source.arrivals:
            (stamp, text), arrived = source.arrivals[0]
            # Without EEG, a marker cannot be put on the EEG's clock, and it may belong to the
            # stream that replaces this one.
            orphan = clock.floor is None or (self.inlet.lost and arrived > self.inlet.last_arrival)
            if orphan and self._now() - arrived < _PATIENCE * self._stall_s:
                return
            source.arrivals.popleft()
            time = clock.on_eeg_clock(stamp + (source.offset_s or 0.0), arrived, source.stream.name)
            if not orphan:
                self.begin()
            first_source = self._note_source(Marker(time, text), source.stream.uid)
            # The file has one marker stream for all sources, so another source's copy of a cue
            # would be read as a second cue.
            if self.begun and first_source in (source.stream.uid, ""):
                self._recorder.put(Marker(time, text))
            # As a marker, a withdrawal cannot overtake the cue that it withdraws.
            if text == SPOILT and is_console(source.stream):
                yield from self.apply(Instruction.because(WITHDRAWN, "give-up"))
            label = self._engine.cue_of(text)
            if label is not None:
                self._ownership.cue(source.stream.uid, arrived, label)
            yield from self._engine.mark(Marker(time, text), Provenance(source.stream.uid, arrived))
