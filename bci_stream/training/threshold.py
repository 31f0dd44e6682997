"""Score self-paced commands against cues, and set the threshold from the calibration."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.stats import binom

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.evidence import Evidence, RestScores, least_threshold
from bci_stream.decoding.fitting import Epochs
from bci_stream.dsp.epocher import hop
from bci_stream.engine.engine import Engine
from bci_stream.engine.model import Model, Score
from bci_stream.errors import UserError
from bci_stream.events import Decision
from bci_stream.recordings.recording import EngineInput
from bci_stream.training.cutting import cue_times
from bci_stream.training.playback import play

# A command within this time of its cue is a hit. Any other is false.
SPAN_S = 5.0
_FOLDS = 4
_HEADROOM = 0.6
_SETTLING_S = 1500
_THRESHOLDS = np.arange(0.99, 0.3, -0.005)


@dataclass(frozen=True)
class Tally:
    """Each attempt's delay to its command (None for a miss), and what happened outside them."""

    delays_s: tuple[float | None, ...] = ()
    false_commands: int = 0
    idle_s: float = 0.0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.delays_s + other.delays_s,
            self.false_commands + other.false_commands,
            self.idle_s + other.idle_s,
        )

    @property
    def hits(self) -> list[float]:
        return [delay for delay in self.delays_s if delay is not None]

    @property
    def false_per_min(self) -> float:
        return 60 * self.false_commands / max(self.idle_s, 1e-9)


def tally(
    attempts: Sequence[tuple[float, int]], commands: Sequence[tuple[float, int]], span: Array
) -> Tally:
    """Both are (time, class) in time order, within the stamps `span`."""
    times = [time for time, _ in commands]
    wanted: set[int] = set()
    delays: list[float | None] = []
    busy_s, until = 0.0, float(span[0])
    for time, cue in attempts:
        inside = range(bisect_left(times, time), bisect_left(times, time + SPAN_S))
        right = [i for i in inside if commands[i][1] == cue]
        wanted.update(right)
        delays.append(times[right[0]] - time if right else None)
        end = min(time + SPAN_S, float(span[-1]))
        busy_s, until = busy_s + max(0.0, end - max(time, until)), max(until, end)
    return Tally(tuple(delays), len(commands) - len(wanted), float(span[-1] - span[0]) - busy_s)


def fit_self_paced(
    files: Sequence[EngineInput],
    epochs: Epochs,
    ends_s: Array,
    fit: Callable[[Epochs], Decoder],
    model_of: Callable[[Decoder, Score], Model],
    settings: Settings,
) -> tuple[Model, str]:
    """The model, with the lowest threshold that holds false commands to the wanted rate.

    Each part of the calibration is run through the engine with a decoder fitted on the rest.
    `ends_s` says how far into its file each epoch ends.
    """
    model = model_of(fit(epochs), Score(0, 0.0, 1.0))
    recipe, task = model.decoder.recipe, model.task
    paced = recipe.self_paced
    assert paced is not None
    assert task.idle is not None
    refractory_s = recipe.refractory_s if settings.refractory_s is None else settings.refractory_s
    parts = list(_held_out_parts(files, epochs, ends_s, fit, model, settings))
    if not parts:
        raise UserError("The calibration is too short to set a threshold. Record more attempts.")
    rest, traces = RestScores.unknown(len(task.classes)), []
    rounds = 1 + math.ceil(_SETTLING_S / sum(len(p.decisions) * p.hop_s for p in parts))
    for part in parts * rounds:  # all but the last let the scores' mean and spread settle
        evidence = Evidence(paced, rest, task.idle, part.hop_s)
        traces.append(part.trace(evidence))
        rest = evidence.rest
    traces = traces[-len(parts) :]

    def outcome(threshold: float) -> Tally:
        tallies = (
            tally(part.attempts, _commands(trace, threshold, refractory_s), part.stamps)
            for part, trace in zip(parts, traces, strict=True)
        )
        return sum(tallies, Tally())

    threshold = float(_THRESHOLDS[0])
    for lower in _THRESHOLDS[1:].tolist():
        if lower < least_threshold(paced) or outcome(lower).false_per_min > paced.false_per_min:
            break
        threshold = lower
    # Where attempts stand well clear of rest, go most of the way up to them: it costs no hit.
    hits = len(outcome(threshold).hits)
    free = next(t for t in _THRESHOLDS.tolist() if len(outcome(t).hits) >= hits)
    threshold += _HEADROOM * (free - threshold)
    result = outcome(threshold)
    attempts_made = max(1, len(result.delays_s))
    by_luck = 1 - np.exp(-max(result.false_per_min, paced.false_per_min) * SPAN_S / 60)
    chance = float(binom.ppf(0.95, attempts_made, by_luck)) / attempts_made
    score = Score(len(result.delays_s), len(result.hits) / attempts_made, chance)
    note = f"threshold {threshold:.3f}: {result.false_per_min:.2f} false commands a minute held out"
    # It is never retrained, so its checkpoints need not carry the training windows.
    trained = (member.trained for member in model.decoder.members)
    lean = tuple(replace(k, trials=k.trials[:0]) if k.classes is None else k for k in trained)
    decoder = model.decoder.with_classifiers(lean)
    return replace(model, decoder=decoder, score=score, threshold=threshold, rest=rest), note


@dataclass(frozen=True)
class _Part:
    """A stretch of the calibration, as decoded by a decoder that had not seen it."""

    attempts: list[tuple[float, int]]
    decisions: list[Decision]
    stamps: Array
    hop_s: float

    def trace(self, evidence: Evidence) -> Array:
        """(windows, 3): the time, the leading class and its evidence."""
        rows = []
        for decision in self.decisions:
            shares = decision.probabilities
            # Missed attempts raise what passes for rest. The threshold must also hold without any.
            resting = not any(1 < decision.onset - time < SPAN_S + 2 for time, _ in self.attempts)
            evidence.update(np.array(list(shares.values())) if shares else None, learn=resting)
            rows.append((decision.onset, evidence.levels.argmax(), evidence.levels.max()))
        return np.array(rows)


def _held_out_parts(
    files: Sequence[EngineInput],
    epochs: Epochs,
    ends_s: Array,
    fit: Callable[[Epochs], Decoder],
    model: Model,
    settings: Settings,
) -> Iterator[_Part]:
    task, paced = model.task, model.decoder.recipe.self_paced
    assert paced is not None
    for file, run in enumerate(files):
        rate_hz = run.intake.rate_hz
        edges = np.linspace(0, len(run.stamps), -(-_FOLDS // len(files)) + 1).astype(int)
        for start, stop in pairwise(edges):
            inside = (ends_s > start / rate_hz) & (ends_s < stop / rate_hz + paced.window_s)
            others = epochs[~(inside & (epochs.groups == file))]
            if np.bincount(others.labels, minlength=len(task.classes)).min() < 2:
                continue
            part = replace(run, eeg=run.eeg[start:stop], stamps=run.stamps[start:stop])
            engine = Engine(settings)
            rest = RestScores.unknown(len(task.classes))
            engine.load(replace(model, decoder=fit(others), threshold=1.0, rest=rest))
            decisions = [event for event in play(engine, part) if isinstance(event, Decision)]
            attempts = [
                (time, cue)
                for time, cue in cue_times(run, task, settings)
                if cue != task.idle and part.stamps[0] - SPAN_S < time < part.stamps[-1]
            ]
            if any(decision.label for decision in decisions):
                yield _Part(
                    attempts, decisions, part.stamps, hop(rate_hz, paced.decisions_hz) / rate_hz
                )


def _commands(trace: Array, threshold: float, refractory_s: float) -> list[tuple[float, int]]:
    """What the gate would let through, for many thresholds quickly."""
    above = trace[:, 2] >= threshold
    attempt = np.cumsum(~above)
    commands: list[tuple[float, int]] = []
    spent = -1
    for (time, label, _), number in zip(trace[above].tolist(), attempt[above], strict=True):
        if number != spent and (not commands or time - commands[-1][0] >= refractory_s):
            commands.append((time, int(label)))
            spent = number
    return commands
