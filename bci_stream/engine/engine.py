"""The core: samples and markers in, events out. It has no socket, file, thread or clock.

Its methods are generators, and the caller must exhaust each. A decision is yielded before the
decoder adapts to it, and all slow work is done in jobs, so the caller is never held up for long.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bci_stream.arrays import Array
from bci_stream.config import CHANGEABLE, Settings, validated
from bci_stream.decoding.failure import NumericalError, numerically
from bci_stream.dsp.buffer import STEP_S, SignalBuffer
from bci_stream.engine.first_seconds import MEASURING, fitted_to_person, was_mismeasured
from bci_stream.engine.learner import Learner
from bci_stream.engine.model import Model
from bci_stream.engine.trials import GateInputs, Trials
from bci_stream.engine.updates import Submit, Workers, run_now
from bci_stream.errors import UserError, listing
from bci_stream.events import AttemptCount, Decision, Event, Instruction, Marker, Provenance
from bci_stream.reasons import Code, Reason
from bci_stream.safety.arming import Arming
from bci_stream.safety.gate import Facts
from bci_stream.safety.monitor import Monitor
from bci_stream.safety.quality import describe

ONE_SIDED = "decisions are one-sided: check the electrodes and their order"
_STARTING = Reason(Code.STARTING, "waiting for the first samples")
BY_OPERATOR = Reason(Code.OPERATOR, "disarmed by the operator")


@dataclass
class _OpenStream:
    """What starts afresh with each file or connection."""

    names: tuple[str, ...]
    buffer: SignalBuffer
    monitor: Monitor
    trials: Trials | None
    fault: Reason | None = _STARTING


class Engine:
    """One sitting. Without a model it only watches the signal."""

    def __init__(
        self,
        settings: Settings,
        submit: Submit = run_now,
        gate_inputs: GateInputs = lambda trial: Facts(),
        submit_trial: Submit = run_now,
    ) -> None:
        """`submit` runs the jobs that refit classifiers, and `submit_trial` those of each trial.

        `gate_inputs` gives the gate's inputs on timing and sources. Without it, the engine decides
        but never commands.
        """
        self.settings = self._given = settings
        self.changes: dict[str, Any] = {}  # to the settings, since the model was loaded
        self.arming = Arming(settings.armed, settings.rearm, settings.ttl_ms)
        self.learner: Learner | None = None
        self._workers = Workers(submit_trial, submit)
        self._gate_inputs = gate_inputs
        self._stream: _OpenStream | None = None
        self._hold: Reason | None = None
        self._elapsed_s = 0.0

    def load(self, model: Model, origin: Model | None = None) -> None:
        """Decode with `model` from the next `open` on. A reset goes back to `origin`."""
        self.settings = self.settings_for(model)
        self.changes = {}
        self.arming.use_ttl(self.settings.ttl_ms)
        self.learner = Learner(model, self.settings, self._workers, origin or model)

    def unload(self) -> None:
        """Only watch the signal, from the next `open` on."""
        self.settings, self.changes, self.learner = self._given, {}, None

    def settings_for(self, model: Model, changes: dict[str, Any] | None = None) -> Settings:
        """Raises UserError if the model cannot do what they ask."""
        given = self._given.over(model.settings).model_dump(exclude_unset=True)
        settings = validated(Settings, _overlaid(given, changes or {}), "the request")
        if settings.early and model.is_self_paced:
            raise UserError("A self-paced model has no cued window to cut short. Drop --early.")
        if settings.early and model.looks is None:
            raise UserError(
                "This model has no early looks, so it must be trained again for --early. "
                "Run train on its calibration once more."
            )
        if settings.false_rate and model.is_self_paced:
            raise UserError(
                "A self-paced model has no cues to take a share of. Drop --false-rate, and train "
                "it with the false_per_min that you want."
            )
        if settings.false_rate and model.task.idle is None:
            raise UserError(
                "--false-rate is measured on rest, and this model has no rest class. Train it "
                "again with --idle NAME, or set min_confidence instead."
            )
        return settings

    def open(self, rate_hz: float, names: tuple[str, ...]) -> None:
        """Begin a file or a connection: filters and checks restart, and adaptation carries on."""
        if self._stream:
            self._elapsed_s += self.count / self._stream.buffer.rate_hz
        self._hold = None
        if self.learner is None:
            buffer = SignalBuffer([(1.0, rate_hz / 4)], 1, rate_hz, len(names), 0.0)
            monitor = Monitor(buffer, names, None, self.settings)
            self._stream = _OpenStream(names, buffer, monitor, None)
            return
        model = self.learner.model
        recipe = model.decoder.recipe
        span_s = recipe.self_paced.window_s if recipe.self_paced else model.task.span_s
        buffer = SignalBuffer(model.decoder.bands, recipe.filter_order, rate_hz, len(names), span_s)
        baseline = None if model.is_starter else model.baseline
        monitor = Monitor(buffer, names, baseline, self.settings, model.epoch_hz)
        trials = Trials(self.learner, buffer, monitor, self.arming, self._gate_inputs)
        self._stream = _OpenStream(names, buffer, monitor, trials)

    def close(self, reason: Reason) -> Iterator[Event]:
        """End the file or connection: stop the device, and withhold the cues that are waiting."""
        yield from self.apply(Instruction.because(reason, "hold"))
        yield from self.apply(Instruction.because(reason, "give-up"))

    def feed(self, samples: Array, stamps: Array) -> Iterator[Event]:
        """Take EEG (time, channels) in µV, in the model's channel order."""
        stream = self._stream
        if stream is None:
            raise RuntimeError("the engine is fed before it is opened")
        step = max(1, int(STEP_S * stream.buffer.rate_hz))
        for start in range(0, len(stamps), step):
            stream.buffer.push(samples[start : start + step], stamps[start : start + step])
            yield from self.advance()

    def mark(self, marker: Marker, provenance: Provenance | None = None) -> Iterator[Event]:
        """Take a marker that is stamped on the EEG's clock."""
        if self._stream and self._stream.trials and np.isfinite(marker.time):
            yield from self._stream.trials.mark(marker, provenance)

    def cue_of(self, text: str) -> int | None:
        """The class that a marker cues, if any."""
        return self._stream.trials.cue_of(text) if self._stream and self._stream.trials else None

    def advance(self) -> Iterator[Event]:
        """Do all that the samples so far allow, in their order."""
        stream = self._stream
        if stream is None:
            return
        while True:
            check_at = stream.monitor.due
            if stream.trials:
                limit = min(check_at, self.count)
                yield from stream.trials.advance(limit, self.fault, self._elapsed_s)
            if check_at > self.count or self.waiting:
                return
            fault = stream.monitor.examine()
            # Align a starter even if the signal is off scale, as its first measurement of the
            # levels may be what is wrong.
            if not fault or stream.monitor.is_off_scale:
                fault = self._align_starter(stream, check_at) or fault
            stream.fault = fault
            yield from self.arming.health(self.fault)

    def rehearse(self) -> Decision | None:
        """Run the code of the coming decision. It changes nothing, and never gives an action."""
        return self._stream.trials.rehearse() if self._stream and self._stream.trials else None

    def apply(self, instruction: Instruction) -> Iterator[Event]:
        match instruction.kind:
            case "arm":
                self._require_learner()
                if self.fault:
                    raise UserError(f"Cannot arm: {self.fault}. Arm once the state is ready.")
                self.arming.arm()
            case "disarm":
                yield from self.arming.disarm(instruction.reason or BY_OPERATOR)
            case "freeze" | "thaw":
                self._require_learner().adapting = instruction.kind == "thaw"
            case "reset":
                self._require_learner().reset()
            case "truth":
                self._require_learner().teach(instruction.text, instruction.trial)
                yield from self._require_learner().updates.catch_up()
            case "set":
                self._change_settings(json.loads(instruction.text))
            case "hold" | "release":
                self._hold = instruction.reason if instruction.kind == "hold" else None
                yield from self.arming.health(self.fault)
            case "moving" if self._stream:
                self._stream.buffer.movements.take(self.count, instruction)
            case "give-up":
                if self._stream and self._stream.trials:
                    yield from self._stream.trials.give_up(instruction.reason)

    @property
    def fault(self) -> Reason | None:
        """Why nothing can be decided now."""
        return self._hold or (self._stream.fault if self._stream else _STARTING)

    @property
    def is_moving(self) -> bool:
        """Whether the device is moving, so that the incoming EEG is contaminated."""
        movements = self._stream.buffer.movements if self._stream else None
        return movements is not None and movements.still_since(self.count + 1) > self.count

    @property
    def starting(self) -> bool:
        return self.fault is not None and self.fault.code in (Code.STARTING, Code.MEASURING)

    @property
    def waiting(self) -> bool:
        """Whether a job holds up a trial. Feed no more until `advance` gets past it."""
        return bool(self._stream and self._stream.trials and self._stream.trials.is_held_up)

    @property
    def count(self) -> int:
        """Samples taken since `open`."""
        return self._stream.buffer.count if self._stream else 0

    @property
    def due(self) -> int | None:
        """The `count` before which it has nothing to do, unless a marker comes."""
        if (stream := self._stream) is None:
            return None
        step = stream.trials.due if stream.trials else None
        return stream.monitor.due if step is None else min(step, stream.monitor.due)

    @property
    def closes_at(self) -> int | None:
        """The `count` at which a window closes that is prepared already."""
        window = self._stream.trials.closing if self._stream and self._stream.trials else None
        return window.due if window else None

    @property
    def cues(self) -> int:
        """How many cues are waiting for their decision."""
        return self._stream.trials.cues if self._stream and self._stream.trials else 0

    @property
    def monitor(self) -> Monitor | None:
        return self._stream.monitor if self._stream else None

    @property
    def attempts(self) -> AttemptCount | None:
        return self.learner.attempts if self.learner and self.learner.reference else None

    @property
    def is_one_sided(self) -> bool:
        return bool(self._stream and self._stream.trials and self._stream.trials.one_sided)

    def warnings(self) -> list[str]:
        found = self.learner.warnings() if self.learner else []
        stream = self._stream
        if stream is None:
            return found
        trials = stream.trials
        left_out = trials.check.dead if trials else {}
        noisy = {channel: kind for channel, kind in left_out.items() if kind == "noisy"}
        dead = noisy | stream.monitor.dead
        if dead:
            found.append(f"channels left out ({describe(dead, stream.names)})")
        if self.is_one_sided:
            found.append(ONE_SIDED)
        return found

    def _change_settings(self, changes: dict[str, Any]) -> None:
        learner = self._require_learner()
        if fixed := sorted(changes.keys() - CHANGEABLE):
            raise UserError(
                f"{listing(fixed)} cannot change during a sitting. "
                f"These can: {listing(sorted(CHANGEABLE))}."
            )
        changes = _overlaid(self.changes, changes)
        self.settings = self.settings_for(learner.model, changes)
        learner.use(self.settings)
        self.changes = changes

    def _align_starter(self, stream: _OpenStream, stop: int) -> Reason | None:
        """Make or repeat a starter's initial alignment. Returns why it cannot decode yet, if so."""
        learner, buffer = self.learner, stream.buffer
        if learner is None or stream.trials is None or learner.starter is None:
            return None
        is_measured = not learner.model.is_starter
        if is_measured and not was_mismeasured(learner.model, buffer, stop, learner.decoded):
            return None
        try:
            model = numerically(
                partial(fitted_to_person, learner.starter, buffer, stop, self.settings)
            )
        except NumericalError as error:
            return Reason(Code.FAILED, f"{MEASURING}, but the arithmetic failed ({error})")
        if isinstance(model, Reason):
            return model
        learner.begin_as(model)
        stream.monitor.use(model.baseline, model.epoch_hz)
        stream.trials.use_new_levels()
        return None

    def _require_learner(self) -> Learner:
        if self.learner is None:
            raise UserError("No model is loaded. Load one first.")
        return self.learner


def _overlaid(earlier: dict[str, Any], later: dict[str, Any]) -> dict[str, Any]:
    """Settings after a change. Two keys set the same threshold, so a change to one replaces both.

    >>> _overlaid({"min_confidence": 0.85, "early": True}, {"false_rate": 0.25})
    {'early': True, 'false_rate': 0.25}
    """
    thresholds = {"min_confidence", "false_rate"}
    is_replaced = any(later.get(key) is not None for key in thresholds)
    return {k: v for k, v in earlier.items() if not (is_replaced and k in thresholds)} | later
