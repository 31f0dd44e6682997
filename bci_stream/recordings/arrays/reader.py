"""Plain arrays in MATLAB and NumPy files: tell which is the EEG, and what describes it."""

from dataclasses import replace

import numpy as np

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.dsp.timing import BREAK_S
from bci_stream.events import Marker
from bci_stream.recordings.arrays.competition import (
    bnci_runs,
    has_gdf_events,
    joined_runs,
    with_known_channels,
)
from bci_stream.recordings.arrays.markers import CODES, continuous_markers, marker_text
from bci_stream.recordings.arrays.variables import Variables, is_numeric, nearest, shape_text
from bci_stream.recordings.recording import Recording
from bci_stream.sources.layout import Layout

_RATES = r"(fs|sfreq|sr|srate|fsample|rate|samp(le|ling)?(rate|freq|frequency))(hz)?"
_NAMES = r"clab|(ch|chan|channel|electrode)s?(names?|labels?)?|labels?|names"
# An array under this share of the largest one's size is taken for metadata, not for the EEG.
_MINOR_SHARE = 0.1
_FEWEST_SAMPLES = 32
_TRIAL = "unlabelled"


def read_arrays(variables: Variables, labels: Array | None, settings: Settings) -> Recording:
    """`labels` are from a second file. Here they only say how many trials an array is cut into."""
    if not settings.eeg_variable and (names := bnci_runs(variables)):
        return joined_runs(variables, names, [_read(variables, name, settings) for name in names])
    signal = _signal(variables, settings)
    if labels is not None and variables.arrays[signal].ndim == 3:
        variables = replace(
            variables, arrays=variables.arrays | {_TRIAL: np.full(len(labels), _TRIAL)}
        )
        settings = settings.model_copy(update={"marker_variables": (_TRIAL,)})
    recording = _read(variables, signal, settings)
    return with_known_channels(recording) if has_gdf_events(variables) else recording


def _read(variables: Variables, signal: str, settings: Settings) -> Recording:
    data = variables.arrays[signal]
    if data.ndim == 1:
        data = data[:, None]
    rate_hz, rate_source = _rate(variables, signal, settings)
    axes = _axes(variables, signal, data.shape, settings)
    data = data.transpose([axes.index(a) for a in ("trials", "time", "channels") if a in axes])
    count = data.shape[-1]
    notes = [f"EEG is {signal} ({shape_text(variables.arrays[signal])}) as {' × '.join(axes)}"]
    notes.append(f"the rate is from {rate_source}")

    labels = ("",) * count
    if names := nearest(_name_lists(variables, signal, (count,)), signal):
        labels = tuple(label.strip() for label in variables.arrays[names[0]].tolist())
        notes.append(f"channel names are from {names[0]}")

    if data.ndim == 3:
        stamps, markers, note = _end_to_end(variables, signal, data, rate_hz, settings)
    else:
        stamps = np.arange(len(data)) / rate_hz
        named = settings.marker_variables
        markers, note = continuous_markers(variables, signal, stamps, rate_hz, named)
    if variables.unread:
        notes.append(f"pickled, so not read: {', '.join(variables.unread)}")
    samples = np.ascontiguousarray(data, np.result_type(data.dtype, np.float32)).reshape(-1, count)
    layout = Layout(variables.path.name, rate_hz, labels, ("",) * count, ("",) * count)
    return Recording(layout, samples, stamps, tuple(markers), ("; ".join(notes), note))


def _signal(variables: Variables, settings: Settings) -> str:
    sizes = {
        name: array.size
        for name, array in variables.arrays.items()
        if is_numeric(array) and 1 <= array.ndim <= 3 and max(array.shape) >= _FEWEST_SAMPLES
    }
    if settings.eeg_variable:
        sizes = {n: sizes[n] for n in [variables.find(settings.eeg_variable)] if n in sizes}
    sizes = {name: size for name, size in sizes.items() if variables.arrays[name].ndim > 1} or sizes
    large = [name for name, size in sizes.items() if size >= _MINOR_SHARE * max(sizes.values())]
    if len(large) == 1:
        return large[0]
    problem = "has several arrays that could be the EEG" if large else "has no array like EEG"
    raise variables.refusal(problem, "Name it with --set eeg_variable=NAME")


def _rate(variables: Variables, signal: str, settings: Settings) -> tuple[float, str]:
    if settings.rate_hz:
        return settings.rate_hz, "--rate"
    rates = {}
    for name in variables.called(_RATES, signal):
        values = np.unique(variables.arrays[name])
        if is_numeric(values) and len(values) == 1 and values[0] > 0:
            rates[name] = float(values[0])
    names = nearest(rates, signal)
    if len({rates[name] for name in names}) != 1:
        problem = "states several sampling rates" if names else "states no sampling rate"
        raise variables.refusal(problem, "Give it with --rate")
    return rates[names[0]], names[0]


def _name_lists(variables: Variables, signal: str, counts: tuple[int, ...]) -> list[str]:
    """The variables that could be channel names: distinct texts, as many as one of `counts`."""
    return [
        name
        for name in variables.called(_NAMES, signal)
        if (array := variables.arrays[name]).dtype.kind == "U"
        and array.ndim == 1
        and len(array) in counts
        and len(set(array.tolist())) == len(array)
    ]


def _trial_labels(
    variables: Variables, signal: str, counts: tuple[int, ...], settings: Settings
) -> list[str]:
    """The variables that could be trial labels: vectors whose length is one of `counts`."""
    channel_names = _name_lists(variables, signal, counts)
    names = [variables.find(name) for name in settings.marker_variables]
    names = names or [n for n in variables.called(CODES, signal) if n not in channel_names]
    fitting = [name for name in names if variables.arrays[name].shape in [(n,) for n in counts]]
    return nearest(fitting, signal)


def _axes(
    variables: Variables, signal: str, shape: tuple[int, ...], settings: Settings
) -> tuple[str, ...]:
    """Work out which axis is trials, channels and time.

    The numbers of trial labels and of channel names identify their axes. Time is the longest of the
    rest.
    """
    roles = ("trials", "channels", "time")[-len(shape) :]
    remedy = f"Give their order, as in --set array_axes={','.join(roles)}"
    if given := tuple(axis.lower() for axis in settings.array_axes):
        if sorted(given) != sorted(roles):
            raise variables.refusal(f"has other axes in {signal} than array_axes gives", remedy)
        return given
    telling = {"channels": _name_lists(variables, signal, shape)}
    if len(shape) == 3:
        telling["trials"] = _trial_labels(variables, signal, shape, settings)
    known: dict[int, str] = {}
    for role, names in telling.items():
        lengths = {len(variables.arrays[name]) for name in names}
        fitting = [axis for axis, length in enumerate(shape) if length in lengths]
        if len(fitting) == 1:
            known[fitting[0]] = role
    *shorter, longest = sorted(set(range(len(shape))) - set(known), key=lambda a: shape[a]) or [0]
    if len(shorter) > 1 or any(2 * shape[axis] > shape[longest] for axis in shorter):
        raise variables.refusal(f"does not show which axis of {signal} is which", remedy)
    known[longest] = "time"
    (last,) = set(roles) - set(known.values()) or {""}
    return tuple(known.get(axis, last) for axis in range(len(shape)))


def _end_to_end(
    variables: Variables, signal: str, data: Array, rate_hz: float, settings: Settings
) -> tuple[Array, list[Marker], str]:
    """Stamps and markers that lay epochs (trials, time, channels) end to end.

    The stamps leave a break between epochs, so that the filters restart at each.
    """
    count, length, _ = data.shape
    names = _trial_labels(variables, signal, (count,), settings)
    if len(names) != 1:
        raise variables.refusal(
            f"does not show which variable labels the {count} trials of {signal}",
            "Name it with --set marker_variables=NAME, or a second file with --labels",
        )
    start_s = settings.epoch_start_s
    times = start_s + np.arange(length) / rate_hz
    cues = np.arange(count) * (length / rate_hz + abs(start_s) + 2 * BREAK_S) - start_s
    texts = map(marker_text, variables.arrays[names[0]].tolist())
    markers = [Marker(cue, text) for cue, text in zip(cues.tolist(), texts, strict=True) if text]
    note = (
        f"{count} epochs, labelled by {names[0]}, taken to run from {times[0]:g} to "
        f"{times[-1]:g} s after the cue (epoch_start_s): the window must lie within them"
    )
    return (cues[:, None] + times).ravel(), markers, note
