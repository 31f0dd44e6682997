"""Find the windows that a stretch marked as bad touches."""

from collections.abc import Iterator

import numpy as np

from bci_stream.events import Instruction
from bci_stream.reasons import Code, Reason
from bci_stream.recordings.recording import BadSpan, EngineInput


def marked_bad(run: EngineInput, start: float, stop: float) -> str | None:
    """Why the window between these times is marked bad, if so. Touching at an edge is allowed."""
    margin_s = 0.5 / run.intake.rate_hz
    for span in run.bad_spans:
        if span.start < stop - margin_s and span.stop > start + margin_s:
            return _reason(span)
    return None


def holds(run: EngineInput, window_s: float) -> Iterator[tuple[int, Instruction]]:
    """The samples at which to hold and release an engine, so that no window overlaps a bad span."""
    latest = np.maximum.accumulate(run.stamps)
    spans = sorted(run.bad_spans)
    clear_at = -np.inf
    for span, following in zip(spans, [*spans[1:], None], strict=False):
        clear_at = max(clear_at, span.stop + window_s)
        yield int(np.searchsorted(latest, span.start)), Instruction.because(_reason(span), "hold")
        if following is None or following.start > clear_at:
            yield int(np.searchsorted(latest, clear_at)), Instruction(kind="release")


def _reason(span: BadSpan) -> Reason:
    return Reason(Code.MARKED_BAD, f"marked {span.text} in the file")
