"""Find steps in a recording's clocks, and the markers whose timing they make doubtful."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bci_stream.arrays import Array
from bci_stream.dsp.timing import delays
from bci_stream.events import Marker, Provenance

_LEAST_STEP_S = 0.5
# Late samples catch up within this time, while a step stays.
_LASTING_S = 3.0
# A recorder may write one stream this long after another.
_WRITE_LAG_S = 1.0
_FIRST_MARKERS = 3
_PREDICTOR_ORDER = 8
_SPLICE_SAMPLES = 2
_SPLICE_RATIO = 1.5

Doubts = dict[Marker, Provenance]


@dataclass(frozen=True)
class Step:
    """From sample `index` on, the stamps are `seconds` further on than counting would put them."""

    index: int
    seconds: float


def find_steps(stamps: Array, rate_hz: float) -> list[Step]:
    """
    >>> find_steps(np.r_[0:50, 30:80] / 10, 10)
    [Step(index=50, seconds=-2.0)]
    """
    jumps = np.diff(stamps) - 1 / rate_hz
    reach = max(1, int(_LASTING_S * rate_hz))
    steps = []
    for index in (np.flatnonzero(np.abs(jumps) > _LEAST_STEP_S) + 1).tolist():
        start = max(0, index - reach)
        before, after = np.split(delays(stamps[start : index + reach], rate_hz), [index - start])
        seconds = round(float(after.min() - before.min()), 3)
        if abs(seconds) > _LEAST_STEP_S and seconds * jumps[index - 1] > 0:
            steps.append(Step(index, seconds))
    return steps


def stamped_twice(markers: Sequence[Marker], stamps: Array, rate_hz: float) -> Doubts:
    """After a step back, some times occur twice, and a marker there fits either sample."""
    doubts: Doubts = {}
    for step in find_steps(stamps, rate_hz):
        if step.seconds < 0:
            misplaced = Provenance(doubt=_words(step, rate_hz), misplaced=True)
            # A cue just before the step is placed by the stamps that follow it, too.
            first, last = stamps[step.index], stamps[step.index - 1]
            first = min(first, last - 2 * _LEAST_STEP_S)
            doubts |= {marker: misplaced for marker in markers if first <= marker.time <= last}
    return doubts


def stream_doubts(
    markers: Sequence[Marker], written: Array | None, samples: Array, stamps: Array, rate_hz: float
) -> Doubts:
    """Find the doubtful markers of a stream that has its own clock.

    `markers` are in the file's order. `written` (markers, 2) gives the range of EEG samples that
    the recorder wrote around each one.
    """
    if written is not None:
        agrees = _lies_where_written(markers, written, stamps, rate_hz)
        # The order in the file shows arrival times only if the recorder wrote data as it arrived.
        if agrees[:_FIRST_MARKERS].all() and len(np.unique(written[:, 0])) > 1:
            doubt = "the cue's stamp does not fit where it was recorded: a clock may have stepped"
            # Without a step in the EEG's stamps, the marker may only have been delayed.
            found = Provenance(doubt=doubt, misplaced=bool(find_steps(stamps, rate_hz)))
            return {m: found for m, fits in zip(markers, agrees, strict=True) if not fits}
    return _after_eeg_steps(markers, samples, stamps, rate_hz) | _after_own_step(markers)


def written_around(chunks: Sequence[tuple[int, int]], eeg: int, markers: int) -> Array:
    """For each sample of the stream `markers`, the span of the EEG's chunks before and after it.

    `chunks` gives each chunk's stream and number of samples, in the file's order.
    """
    edges = np.cumsum([0, *(count for stream, count in chunks if stream == eeg)])
    spans, before = [], 0
    for stream, count in chunks:
        if stream == eeg:
            before += 1
        elif stream == markers:
            spans += [(edges[max(0, before - 1)], edges[min(before + 1, len(edges) - 1)])] * count
    return np.array(spans).reshape(-1, 2)


def is_spliced(samples: Array, index: int, rate_hz: float) -> bool:
    """Whether the waveform jumps at `index`, as it does where samples were lost."""
    start = max(0, index - int(_LASTING_S * rate_hz))
    part = samples[start : index + _SPLICE_SAMPLES].astype(np.float64)
    part = part[:, np.isfinite(part).all(axis=0)]
    before = index - start
    part = part[:, np.ptp(part[:before], axis=0) > 0]
    if before < 10 * _PREDICTOR_ORDER or not part.size:
        return False
    part = part - part[:before].mean(axis=0)
    fitted = before - _PREDICTOR_ORDER
    errors = np.column_stack([_prediction_errors(channel, fitted) for channel in part.T])
    precision = np.linalg.pinv(errors[:fitted].T @ errors[:fitted], hermitian=True)
    sizes = ((errors @ precision) * errors).sum(axis=1)
    usual = sliding_window_view(sizes[:fitted], _SPLICE_SAMPLES).sum(axis=1)
    return bool(sizes[fitted:].sum() > _SPLICE_RATIO * usual.max())


def _prediction_errors(channel: Array, fitted: int) -> Array:
    """The errors of an autoregressive model that is fitted on the first `fitted` targets only."""
    spans = sliding_window_view(channel, _PREDICTOR_ORDER + 1)
    past, present = spans[:, :-1], spans[:, -1]
    errors: Array = present - past @ np.linalg.lstsq(past[:fitted], present[:fitted])[0]
    return errors


def _lies_where_written(
    markers: Sequence[Marker], written: Array, stamps: Array, rate_hz: float
) -> Array:
    margin = int(_WRITE_LAG_S * rate_hz)
    agrees = []
    for marker, (start, stop) in zip(markers, written.tolist(), strict=True):
        nearby = stamps[max(0, start - margin) : stop + margin]
        # A marker before the first sample, or after the last, has no window anyway.
        earliest = nearby.min() if start > margin else -np.inf
        latest = nearby.max() if stop + margin < len(stamps) else np.inf
        agrees.append(earliest <= marker.time <= latest)
    return np.array(agrees)


def _after_eeg_steps(
    markers: Sequence[Marker], samples: Array, stamps: Array, rate_hz: float
) -> Doubts:
    """Doubt the markers after a step in the EEG's clock: theirs may not have stepped with it."""
    doubts: Doubts = {}
    for step in find_steps(stamps, rate_hz):
        if step.seconds > 0 and is_spliced(samples, step.index, rate_hz):
            continue  # samples were lost, and the stamps are right
        doubt = Provenance(doubt=_words(step, rate_hz), misplaced=step.seconds < 0)
        since = min(stamps[step.index - 1], stamps[step.index])
        later = {marker: doubt for marker in markers if marker.time > since}
        doubts = doubts | later if doubt.misplaced else later | doubts
    return doubts


def _after_own_step(markers: Sequence[Marker]) -> Doubts:
    times = np.array([marker.time for marker in markers])
    backward = np.flatnonzero(np.diff(times) < -_LEAST_STEP_S)
    if not backward.size:
        return {}
    doubt = Provenance(doubt="the markers' stamps step back, so later cues may be misplaced")
    return dict.fromkeys(markers[backward[0] + 1 :], doubt)


def _words(step: Step, rate_hz: float) -> str:
    way = "back" if step.seconds < 0 else "ahead, with no sign of lost samples,"
    return (
        f"the EEG's stamps step {abs(step.seconds):.1f} s {way} at {step.index / rate_hz:.0f} s, "
        "so later cues may be misplaced"
    )
