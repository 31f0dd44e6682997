"""Set a self-paced model's threshold from its calibration."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import binom

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.decoding.adaptation.evidence import Evidence, RestScores, least_threshold
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.epochs import Epochs
from bci_stream.engine.model import Kind, Model, Task
from bci_stream.engine.track_record import Score
from bci_stream.errors import UserError
from bci_stream.recipe import SelfPacedRecipe
from bci_stream.recordings.recording import EngineInput
from bci_stream.training.epoching.prepare import Calibration
from bci_stream.training.self_paced.folds import Fold, held_out_folds
from bci_stream.training.self_paced.tally import SPAN_S, Tally, TimedCommand, tally

_HEADROOM = 0.6
_SETTLING_S = 1500
_THRESHOLDS: list[float] = np.arange(0.99, 0.3, -0.005).tolist()


@dataclass(frozen=True)
class _Trace:
    """For each window of a fold: its time, the leading class, and that class's evidence."""

    fold: Fold
    times: Array
    leaders: Array
    levels: Array


def fit_self_paced(
    files: Sequence[EngineInput],
    calibration: Calibration,
    model: Model,
    fit: Callable[[Epochs], Decoder],
    settings: Settings,
) -> tuple[Model, str]:
    """The `model` with its threshold and its held-out score, and a note on them."""
    recipe = model.decoder.recipe
    paced = recipe.self_paced
    assert paced is not None
    refractory_s = recipe.refractory_s if settings.refractory_s is None else settings.refractory_s

    folds = list(held_out_folds(files, calibration, model, fit, settings))
    if not folds:
        raise UserError("The calibration is too short to set a threshold. Record more attempts.")
    traces, rest = _settled_traces(folds, paced, model.task)
    lowest = _lowest_threshold(traces, paced, refractory_s)
    threshold = _with_headroom(lowest, traces, refractory_s)
    result = _tally_at(threshold, traces, refractory_s)

    decoder = _without_training_windows(model.decoder)
    score = _score(result, paced)
    note = f"threshold {threshold:.3f}: {result.false_per_min:.2f} false commands a minute held out"
    model = replace(model, kind=Kind.SELF_PACED, threshold=threshold, rest=rest)
    return replace(model, decoder=decoder, score=score), note


def _settled_traces(
    folds: Sequence[Fold], paced: SelfPacedRecipe, task: Task
) -> tuple[list[_Trace], RestScores]:
    """Replay the folds until the mean and spread of the scores at rest have settled."""
    assert task.idle is not None
    duration_s = sum(len(fold.decisions) * fold.hop_s for fold in folds)
    settling_rounds = math.ceil(_SETTLING_S / duration_s)
    rest = RestScores.unknown(len(task.classes))
    for _ in range(settling_rounds + 1):
        traces = []
        for fold in folds:
            evidence = Evidence(paced, rest, task.idle, fold.hop_s)
            traces.append(_trace(fold, evidence))
            rest = evidence.rest
    return traces, replace(rest, least_variance=paced.least_variance * rest.variance)


def _trace(fold: Fold, evidence: Evidence) -> _Trace:
    leaders = np.zeros(len(fold.decisions), int)
    levels = np.zeros(len(fold.decisions))
    for i, decision in enumerate(fold.decisions):
        shares = decision.probabilities
        # Learn rest only away from the cues. Missed attempts would raise the rest statistics, and
        # the threshold must also hold during a long rest without any.
        resting = not any(1 < decision.onset - cue.time < SPAN_S + 2 for cue in fold.attempts)
        evidence.update(np.array(list(shares.values())) if shares else None, learn=resting)
        leaders[i] = evidence.levels.argmax()
        levels[i] = evidence.levels.max()
    times = np.array([decision.onset for decision in fold.decisions])
    return _Trace(fold, times, leaders, levels)


def _lowest_threshold(
    traces: Sequence[_Trace], paced: SelfPacedRecipe, refractory_s: float
) -> float:
    """The lowest threshold that keeps false commands within the wanted rate."""
    threshold = _THRESHOLDS[0]
    for lower in _THRESHOLDS[1:]:
        if lower < least_threshold(paced):
            break
        if _tally_at(lower, traces, refractory_s).false_per_min > paced.false_per_min:
            break
        threshold = lower
    return threshold


def _with_headroom(threshold: float, traces: Sequence[_Trace], refractory_s: float) -> float:
    """Raise the threshold most of the way to the highest one that loses no hit."""
    hits = len(_tally_at(threshold, traces, refractory_s).hits)
    highest = next(t for t in _THRESHOLDS if len(_tally_at(t, traces, refractory_s).hits) >= hits)
    return threshold + _HEADROOM * (highest - threshold)


def _tally_at(threshold: float, traces: Sequence[_Trace], refractory_s: float) -> Tally:
    total = Tally()
    for trace in traces:
        commands = _commands(trace, threshold, refractory_s)
        total += tally(trace.fold.attempts, commands, trace.fold.stamps)
    return total


def _commands(trace: _Trace, threshold: float, refractory_s: float) -> list[TimedCommand]:
    """What the gate would let through: at most one command for each rise above the threshold."""
    above = trace.levels >= threshold
    rises = np.cumsum(~above)  # the windows of one rise share a number
    commands: list[TimedCommand] = []
    commanded_rise = -1
    for i in np.flatnonzero(above):
        time = float(trace.times[i])
        recovered = not commands or time - commands[-1].time >= refractory_s
        if recovered and rises[i] != commanded_rise:
            commands.append(TimedCommand(time, int(trace.leaders[i])))
            commanded_rise = rises[i]
    return commands


def _score(result: Tally, paced: SelfPacedRecipe) -> Score:
    """The hit rate. Chance is what commands at random times would hit."""
    attempts = max(1, len(result.delays_s))
    random_per_min = max(result.false_per_min, paced.false_per_min)
    by_luck = 1 - np.exp(-random_per_min * SPAN_S / 60)
    chance = float(binom.ppf(0.95, attempts, by_luck)) / attempts
    return Score(len(result.delays_s), len(result.hits) / attempts, chance)


def _without_training_windows(decoder: Decoder) -> Decoder:
    """Drop the training windows: a self-paced decoder is never retrained, so needs none stored."""
    classifiers = []
    for member in decoder.members:
        trained = member.trained
        if trained.classes is None:
            trained = replace(trained, trials=trained.trials[:0])
        classifiers.append(trained)
    return decoder.with_classifiers(tuple(classifiers))
