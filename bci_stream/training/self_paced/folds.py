"""Cross-validate a self-paced model: play each stretch of EEG to a decoder fitted on the others."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.decoding.adaptation.evidence import RestScores
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.epochs import Epochs
from bci_stream.dsp.epocher import hop
from bci_stream.engine.engine import Engine
from bci_stream.engine.model import Model
from bci_stream.events import Decision
from bci_stream.recordings.recording import EngineInput
from bci_stream.sources.pieces import stretch
from bci_stream.training.cues import Cue, find_cues
from bci_stream.training.epoching.prepare import Calibration
from bci_stream.training.playback import play
from bci_stream.training.self_paced.tally import SPAN_S

_FOLDS = 4


@dataclass(frozen=True)
class Fold:
    """A stretch of the calibration, as decoded by a decoder that had not seen it."""

    attempts: list[Cue]
    decisions: list[Decision]
    stamps: Array
    hop_s: float


def held_out_folds(
    files: Sequence[EngineInput],
    calibration: Calibration,
    model: Model,
    fit: Callable[[Epochs], Decoder],
    settings: Settings,
) -> Iterator[Fold]:
    """A stretch is passed over if too little is left to fit on, or if none of it is decided."""
    task = calibration.task
    paced = calibration.recipe.self_paced
    assert paced is not None
    folds_per_file = math.ceil(_FOLDS / len(files))
    for file, run in enumerate(files):
        rate_hz = run.intake.rate_hz
        hop_s = hop(rate_hz, paced.decisions_hz) / rate_hz
        attempts = [cue for cue in find_cues(run, task, settings) if cue.label != task.idle]
        edges = np.linspace(0, len(run.stamps), folds_per_file + 1).astype(int)
        for start, stop in pairwise(edges):
            others = _epochs_outside(
                calibration, file, start / rate_hz, stop / rate_hz + paced.window_s
            )
            if np.bincount(others.labels, minlength=len(task.classes)).min() < 2:
                continue
            stamps = run.stamps[start:stop]
            part = replace(run, eeg=stretch(run.eeg, start, stop), stamps=stamps)
            decisions = _decisions(replace(model, decoder=fit(others)), part, settings)
            if any(decision.label for decision in decisions):
                inside = [cue for cue in attempts if stamps[0] - SPAN_S < cue.time < stamps[-1]]
                yield Fold(inside, decisions, stamps, hop_s)


def _epochs_outside(calibration: Calibration, file: int, from_s: float, to_s: float) -> Epochs:
    """All but the epochs that end between these times of this file."""
    epochs, ends_s = calibration.epochs, calibration.ends_s
    inside = (epochs.groups == file) & (ends_s > from_s) & (ends_s < to_s)
    return epochs[~inside]


def _decisions(model: Model, part: EngineInput, settings: Settings) -> list[Decision]:
    engine = Engine(settings)
    rest = RestScores.unknown(len(model.task.classes))
    engine.load(replace(model, threshold=1.0, rest=rest))
    return [event for event in play(engine, part) if isinstance(event, Decision)]
