"""Feed a recording to the engine, as the live service would."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from bci_stream.dsp.buffer import STEP_S
from bci_stream.dsp.epocher import Trial
from bci_stream.dsp.filterbank import check_rate
from bci_stream.engine.engine import Engine
from bci_stream.errors import UserError
from bci_stream.events import Event, Instruction, Marker
from bci_stream.recordings.recording import EngineInput
from bci_stream.safety.gate import Facts

# A marker is handed over this long before the samples that it falls on.
_AHEAD_S = 1.0
ENDED = "the recording ends before this window does"


def recorded(trial: Trial) -> Facts:
    """The witness for a recording, which has one source and no operator, and is never late."""
    return Facts(
        stop_asked=False,
        lease_lapsed=False,
        source_doubt="",
        cue_doubt=trial.provenance.doubt if trial.provenance else "",
        age_s=0.0,
    )


def in_chunks(
    run: EngineInput, size: int | None = None, edges: Sequence[int] = ()
) -> Iterator[tuple[list[Marker], int, int]]:
    """The markers that are due, then the span of samples; the last span is empty."""
    count = len(run.stamps)
    size = size or max(1, int(STEP_S * run.intake.rate_hz))
    latest = np.maximum.accumulate(run.stamps)
    markers = deque(run.markers)
    for start, stop in pairwise(sorted({*range(0, count, size), *edges, count})):
        due = []
        while markers and stop <= count and markers[0].time <= latest[stop - 1] + _AHEAD_S:
            due.append(markers.popleft())
        yield due, min(start, count), min(stop, count)
    yield list(markers), count, count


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
    steps = deque(step for step in journal if step[1].kind not in ("arm", "disarm"))
    for markers, start, stop in in_chunks(run, size, [max(0, sample) for sample, _ in steps]):
        while steps and (steps[0][0] <= start or start == stop):
            yield from _again(engine, steps.popleft()[1])
        for marker in markers:
            yield from engine.mark(marker, run.doubts.get(marker))
        yield from engine.feed(run.eeg[start:stop], run.stamps[start:stop])
    yield from engine.advance()
    yield from engine.apply(Instruction(kind="give-up", text=ENDED))


def _again(engine: Engine, instruction: Instruction) -> Iterator[Event]:
    # Under another model, or alone, the file's trials may not be there to be taught.
    with suppress(UserError):
        yield from engine.apply(instruction)
