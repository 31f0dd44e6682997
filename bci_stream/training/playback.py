"""Feed a recording to the engine, as the live service would."""

import json
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bci_stream.dsp.buffer import STEP_S
from bci_stream.dsp.epocher import Trial
from bci_stream.dsp.filterbank import check_rate
from bci_stream.engine.engine import Engine
from bci_stream.errors import UserError
from bci_stream.events import Event, Instruction, Marker, Provenance
from bci_stream.reasons import Code, Reason
from bci_stream.recordings.recording import EngineInput
from bci_stream.safety.gate import Facts
from bci_stream.training.bad_spans import holds, marked_bad

# A marker is handed over this long before the samples that it falls on.
AHEAD_S = 1.0
ENDED = Reason(Code.NO_EEG, "the recording ends before this window does")


class PlaybackChunk(NamedTuple):
    """The `markers` that are due, to be handed over before the samples from `start` to `stop`."""

    markers: list[Marker]
    start: int
    stop: int


class _JournalStep(NamedTuple):
    sample: int
    instruction: Instruction


def recorded(trial: Trial) -> Facts:
    """The gate's inputs for a recording: it has no operator, and is never late."""
    provenance = trial.provenance or Provenance()
    return Facts(
        stop_asked=False,
        lease_lapsed=False,
        source_doubt=provenance.source_doubt,
        cue_doubt=provenance.doubt,
        age_s=0.0,
    )


def in_chunks(
    run: EngineInput, size: int | None = None, edges: Sequence[int] = ()
) -> Iterator[PlaybackChunk]:
    """Chunks of `size` samples, also split at `edges`. The last has only the markers left over."""
    count = len(run.stamps)
    size = size or max(1, int(STEP_S * run.intake.rate_hz))
    latest = np.maximum.accumulate(run.stamps)
    markers = deque(run.markers)
    boundaries = set(range(0, count, size)) | set(edges) | {count}
    for start, stop in pairwise(sorted(boundaries)):
        due = []
        while markers and stop <= count and markers[0].time <= latest[stop - 1] + AHEAD_S:
            due.append(markers.popleft())
        yield PlaybackChunk(due, min(start, count), min(stop, count))
    yield PlaybackChunk(list(markers), count, count)


def play(
    engine: Engine,
    run: EngineInput,
    journal: Sequence[tuple[int, Instruction]] = (),
    size: int | None = None,
) -> Iterator[Event]:
    """One file of a sitting, in chunks of `size` samples.

    What a session's `journal` says was done to the decoder is done again. Arming is not.
    """
    intake = run.intake
    if engine.learner:
        check_rate(intake.layout.name, engine.learner.decoder.bands, intake.rate_hz)
    engine.open(intake.rate_hz, intake.names)
    paced = engine.learner.model.decoder.recipe.self_paced if engine.learner else None
    if paced and run.bad_spans:
        journal = sorted([*journal, *holds(run, paced.window_s)], key=lambda step: step[0])
    steps = deque(
        _JournalStep(sample, instruction)
        for sample, instruction in journal
        if instruction.kind not in ("arm", "disarm")
    )
    edges = [max(0, step.sample) for step in steps]
    for chunk in in_chunks(run, size, edges):
        past_the_end = chunk.start == chunk.stop
        while steps and (steps[0].sample <= chunk.start or past_the_end):
            step = steps.popleft()
            yield from _repeat(engine, step.instruction)
        for marker in chunk.markers:
            yield from engine.mark(marker, _provenance(marker, run, engine))
        samples = slice(chunk.start, chunk.stop)
        yield from engine.feed(run.eeg[samples], run.stamps[samples])
    yield from engine.advance()
    yield from engine.apply(Instruction.because(ENDED, "give-up"))


def _provenance(marker: Marker, run: EngineInput, engine: Engine) -> Provenance | None:
    """A cue whose window is marked bad has no usable place in the EEG."""
    if engine.learner and run.bad_spans:
        time = marker.time + engine.settings.marker_offset_s
        start_s, stop_s = engine.learner.model.task.window_s
        if reason := marked_bad(run, time + start_s, time + stop_s):
            return Provenance(doubt=reason, misplaced=True)
    return run.doubts.get(marker)


def _repeat(engine: Engine, instruction: Instruction) -> Iterator[Event]:
    # An instruction may fail, and is then skipped: with another model, or with this file played
    # alone, the trial that it teaches may not exist.
    if instruction.kind == "set":  # nobody watches a file's feedback
        changes = json.loads(instruction.text) | {"feedback_hz": 0}
        instruction = Instruction(kind="set", text=json.dumps(changes))
    with suppress(UserError):
        yield from engine.apply(instruction)
