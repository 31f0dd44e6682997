"""Find the markers among a MATLAB or NumPy file's variables."""

import numpy as np

from bci_stream.arrays import Array
from bci_stream.events import Marker
from bci_stream.recordings.arrays.variables import Variables, is_numeric, nearest

CODES = (
    r"(train|test|true)?"
    r"(y|(class)?labels?|class(es)?|(event|e)?(typ|types?|codes?|ids?)|markers?|mrk|events?"
    r"|trig(gers?)?|stim(ulus)?(code)?|target(s|code)?|cues?)"
    r"(train|test|true)?"
)
_POSITIONS = r"(event|e|cue|trial|marker)?(pos(itions?)?|onsets?|latency|latencies|trials?|trig)"
_REMEDY = "Name the labels with --set marker_variables=LABELS, or =POSITIONS,CODES"


def marker_text(code: object) -> str:
    """A code as a marker; empty where there is none.

    >>> marker_text(769.0), marker_text(" left"), marker_text(float("nan"))
    ('769', 'left', '')
    """
    if isinstance(code, int | float):
        return f"{code:.15g}" if np.isfinite(code) else ""
    return str(code).strip()


def continuous_markers(
    variables: Variables, signal: str, stamps: Array, rate_hz: float, named: tuple[str, ...]
) -> tuple[list[Marker], str]:
    """The markers, and a note on where they are from."""
    choices = [tuple(map(variables.find, named))] if named else _choices(variables, signal, stamps)
    if not choices:
        return [], "no variable was taken for markers; marker_variables names them"
    if len(choices) > 1:
        either = " or ".join(",".join(choice) for choice in choices[:6])
        raise variables.refusal(f"could have its markers in {either}", _REMEDY)
    source = " and ".join(choices[0])
    arrays = [variables.arrays[name] for name in choices[0]]
    if len(arrays) == 1 and arrays[0].shape == stamps.shape:
        return at_changes(arrays[0], stamps), f"markers are the changes of {source}"
    if len(arrays) == 1 and _is_event_table(arrays[0]):
        arrays = [arrays[0][:, 0], arrays[0][:, -1]]
    if len(arrays) != 2 or not _is_pair(*arrays):
        raise variables.refusal(f"has no label for each sample or position in {source}", _REMEDY)
    positions, codes = (np.atleast_1d(array) for array in arrays)
    duration_s = len(stamps) / rate_hz
    # As sample indices, positions this small would all crowd at the start, so they are seconds.
    if positions.max() <= duration_s:
        times, how = positions, "seconds"
    else:
        first = 1 if variables.path.suffix.lower() == ".mat" else 0
        times, how = (positions.astype(np.float64) - first) / rate_hz, f"samples from {first}"
    if times.min() < 0 or times.max() > duration_s:
        raise variables.refusal(f"has positions in {source} that lie outside its EEG", _REMEDY)
    texts = [marker_text(code) for code in codes.tolist()]
    markers = [Marker(float(time), text) for time, text in zip(times, texts, strict=True) if text]
    note = f"markers are from {source}, with positions in {how}"
    if unlabelled := len(texts) - len(markers):
        note += f"; {unlabelled} have no code and are left out"
    return markers, note


def _choices(variables: Variables, signal: str, stamps: Array) -> list[tuple[str, ...]]:
    arrays = variables.arrays
    codes = [name for name in variables.called(CODES, signal) if name != signal]
    choices: list[tuple[str, ...]] = [
        (name,)
        for name in codes
        if arrays[name].shape == stamps.shape or _is_event_table(arrays[name])
    ]
    for name in variables.called(_POSITIONS, signal):
        if arrays[name].ndim == 1 and len(arrays[name]) < len(stamps):
            fitting = [c for c in codes if c != name and _is_pair(arrays[name], arrays[c])]
            choices += [(name, code) for code in nearest(fitting, name)]
    closest = nearest([choice[-1] for choice in choices], signal)
    return [choice for choice in choices if choice[-1] in closest]


def _is_pair(positions: Array, codes: Array) -> bool:
    alike = positions.shape == codes.shape and positions.ndim <= 1
    return alike and is_numeric(positions) and bool(np.isfinite(positions).all())


def _is_event_table(array: Array) -> bool:
    """Whether it is like MNE's events: ordered rows, with the position first and the code last."""
    if array.ndim != 2 or array.shape[1] not in (2, 3) or not is_numeric(array):
        return False
    return bool((array[1:, 0] >= array[:-1, 0]).all() and array[-1, 0] > array[0, 0])


def at_changes(labels: Array, stamps: Array) -> list[Marker]:
    """A marker at each change of label. 0 may be a class, unless it fills over 90% of the time."""
    starts = np.r_[0, np.flatnonzero(labels[1:] != labels[:-1]) + 1]
    texts = map(marker_text, labels[starts].tolist())
    markers = [Marker(float(stamps[i]), text) for i, text in zip(starts, texts, strict=True)]
    pulses = is_numeric(labels) and np.mean(labels == 0) > 0.9
    return [marker for marker in markers if marker.text and not (pulses and marker.text == "0")]
