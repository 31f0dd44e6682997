"""Keep the engine on the right amplifier and model, as streams come and go."""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import structlog

from bci_stream.config import Settings
from bci_stream.engine.engine import Engine
from bci_stream.errors import UserError
from bci_stream.events import Instruction
from bci_stream.lsl.discovery import LiveStream
from bci_stream.lsl.inlets import EegInlet, MarkerInlet
from bci_stream.reasons import Code, Reason
from bci_stream.service.control.models import LoadedModel
from bci_stream.service.publishing.outputs import Emitter
from bci_stream.service.recorder import Checkpoints, NewModel, Recorder
from bci_stream.service.streams.connection import Connection
from bci_stream.service.streams.finder import Finder
from bci_stream.service.streams.ownership import Ownership, has_restarted

log = structlog.get_logger()


class Connector:
    """Used only on the processing loop's thread."""

    def __init__(
        self,
        settings: Settings,
        engine: Engine,
        finder: Finder,
        ownership: Ownership,
        emitter: Emitter,
        recorder: Recorder,
        lsl_clock: Callable[[], float],
    ) -> None:
        self.finder = finder
        self.connection: Connection | None = None
        self.loaded: LoadedModel | None = None
        self._must_fit = False
        self._settings = settings
        self._engine = engine
        self._ownership = ownership
        self._emitter = emitter
        self._recorder = recorder
        self._now = lsl_clock
        self._checkpoints = Checkpoints(recorder, lsl_clock)
        self._inlet: EegInlet | None = None
        self._last_amplifier: LiveStream | None = None
        self._seen_streams: Sequence[LiveStream] = ()
        self._seen_marker_inlets: Sequence[MarkerInlet] = ()
        # A model that is loaded but not yet connected to a stream. That stream decides whether its
        # checkpoint is resumed.
        self._unstarted: LoadedModel | None = None

    def instruct(self, instruction: Instruction) -> None:
        """Apply an instruction, through the connection if there is one, so that it is recorded."""
        self._emitter.emit((self.connection or self._engine).apply(instruction))
        if instruction.kind == "reset" and self._unstarted:
            self._unstarted = replace(self._unstarted, checkpoint=None)

    def use_model(
        self, loaded: LoadedModel, live: Connection | None, must_fit: bool = False
    ) -> None:
        """Change the model: now on a `live` connection, or else from the next one.

        With `must_fit`, as for a model from the command line, the service ends if the streams that
        it finds do not fit the model.
        """
        self._engine.settings_for(loaded.model)  # refuse it before anything has changed
        self.last_checkpoint()
        self.loaded, self._must_fit = loaded, must_fit
        self._unstarted = loaded
        self._emitter.forget_model()
        self._engine.load(loaded.model)
        self.finder.look_for(loaded.model, self._engine.settings)
        if live:
            self.connect(live.inlet, Reason(Code.CHANGED, "another model was loaded"))

    def unload(self, reason: Reason) -> None:
        """Checkpoint the model and unload it. Call `start_afresh` afterwards."""
        self.instruct(Instruction.because(reason, "give-up"))
        self.last_checkpoint()
        self.loaded = self._unstarted = None
        self.finder.look_for(None, self.finder.settings)
        self._emitter.forget_model()
        self._must_fit = False
        self._engine.unload()

    def start_afresh(self, reason: Reason) -> None:
        """Start a new file on the same amplifier or, if that is gone, look for another."""
        if self.connection and not self.connection.inlet.lost:
            with suppress(UserError):  # the channels may be unknown without the model
                self.connect(self.connection.inlet, reason)
                return
        self._disconnect(reason)
        self.finder.start_over()

    def choose_stream(self, name: str | None) -> None:
        """From now on no other stream drives the device, even while this one is absent."""
        reason = Reason(Code.CHANGED, "another stream was chosen")
        self.instruct(Instruction.because(reason, "disarm"))
        self._must_fit = False
        self.finder.choose(name)
        current = self.connection
        if current is None or current.silent or name not in (None, current.inlet.stream.name):
            self._disconnect(reason)
            self.finder.start_over()

    def connect(self, inlet: EegInlet, reason: Reason) -> Connection:
        """Start afresh on `inlet`, in a new file."""
        engine = self._engine
        if self.connection:
            self._emitter.emit(engine.close(reason))
        self._bind_arming(inlet.stream)
        was_adapting = engine.learner.adapting if engine.learner else None
        changes = engine.changes
        self._start_model(inlet.stream)
        connection = Connection(inlet, engine, self._recorder, self._ownership)
        self.connection = connection
        # repeat the freeze or thaw, so that the new file's journal records it
        if was_adapting not in (None, engine.settings.adapt):
            self.instruct(Instruction(kind="thaw" if was_adapting else "freeze"))
        if changes:
            self.instruct(Instruction(kind="set", text=json.dumps(changes)))
        self._must_fit = False
        self.checkpoint(at_once=True)
        log.info("connected", stream=str(inlet.stream), channels=list(connection.intake.names))
        return connection

    def checkpoint(self, at_once: bool = False) -> None:
        if self._engine.learner and not self._unstarted:
            self._checkpoints.save(self._engine.learner, at_once)

    def last_checkpoint(self) -> None:
        """Wait for the model to learn its last trial, and save it."""
        if self._engine.learner:
            self._emitter.emit(self._engine.learner.updates.catch_up(wait=True))
        self.checkpoint(at_once=True)

    def follow_markers(self) -> Sequence[MarkerInlet]:
        """Tell `Ownership` of any change in the streams, and return the finder's marker inlets."""
        inlets, streams = self.finder.markers, self.finder.streams
        if streams is not self._seen_streams or inlets is not self._seen_marker_inlets:
            self._seen_streams = streams
            self._seen_marker_inlets = inlets
            self._ownership.see(streams, self._now())
            self._ownership.listen_to([inlet.stream.uid for inlet in inlets])
        return inlets

    def follow_amplifier(self) -> None:
        """Take an EEG inlet that the finder has opened, and tell it whether one is needed."""
        finder, old = self.finder, self._inlet
        found = finder.eeg
        if found and found is not old:
            draining = old is not None and old.lost and old.backlog
            if not draining:
                self._take_over(found)
        if self._must_fit and finder.choice.mistake and not self.connection:
            raise UserError(finder.choice.problem)
        finder.want(self.connection is None or self.connection.silent)

    def _start_model(self, stream: LiveStream) -> None:
        loaded = self._unstarted
        if loaded is None:
            return
        self._unstarted = None
        start = loaded.start_for(stream.uid, self._settings)
        self._engine.load(start, loaded.model)
        self._recorder.put(NewModel(start, loaded.digest))

    def _take_over(self, inlet: EegInlet) -> None:
        self._disconnect(reason := Reason(Code.CHANGED, "the amplifier was replaced"))
        self._inlet = inlet
        if self.finder.settings.stream in (None, inlet.stream.name):
            with suppress(UserError):
                self.connect(inlet, reason)
                return
        # The inlet was opened before another stream or model was asked for.
        inlet.close()
        self.finder.start_over()

    def _disconnect(self, reason: Reason) -> None:
        if self.connection:
            self._emitter.emit(self._engine.close(reason))
        if self._inlet:
            self._inlet.close()
        self.connection = None
        self._inlet = None

    def _bind_arming(self, stream: LiveStream) -> None:
        """Disarm on a change of amplifier, unless it is the same amplifier after a restart."""
        before = self._last_amplifier
        self._last_amplifier = stream
        restarted = before is not None and has_restarted(before, stream, self.finder.streams)
        if before and not restarted and self._engine.arming.armed:
            reason = Reason(Code.CHANGED, "another amplifier was connected")
            self.instruct(Instruction.because(reason, "disarm"))
        self.follow_markers()
        self._ownership.connect(stream, restarted, self._now())
