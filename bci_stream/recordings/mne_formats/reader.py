"""EDF, BDF, GDF, FIF, BrainVision, EEGLAB and whatever else MNE reads, continuous or epoched."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.dsp.timing import BREAK_S
from bci_stream.events import Marker
from bci_stream.recordings.breaks import with_splices_marked
from bci_stream.recordings.mne_formats.opening import open_with_mne, reading
from bci_stream.recordings.mne_formats.pauses import with_pauses
from bci_stream.recordings.recording import Recording, annotated
from bci_stream.sources.layout import BadChannel, Layout
from bci_stream.sources.pieces import Pieces, Samples, is_long


def read_with_mne(path: Path, settings: Settings) -> Recording:
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        source = open_with_mne(path)
        with reading(path):
            data = (
                source.get_data() if isinstance(source, mne.BaseEpochs) else _samples(source, path)
            )
    layout = _layout(path.name, source)
    rate_hz = settings.rate_hz or layout.rate_hz
    if isinstance(source, mne.BaseEpochs):
        return _from_epochs(source, data, layout, rate_hz)
    cut = any("does not match the file size" in str(warning.message) for warning in caught)
    with reading(path):
        recording = with_pauses(_from_continuous(source, data, layout, rate_hz), source, path)
    return replace(recording, cut=cut)


def from_mne(source: Any, name: str, rate_hz: float | None = None) -> Recording:
    """An MNE Raw or Epochs, which is left as it was. `rate_hz` overrides its rate."""
    layout = _layout(name, source)
    rate_hz = rate_hz or layout.rate_hz
    with mne.use_log_level("error"), reading(Path(name)):
        if not isinstance(source, mne.BaseEpochs):
            recording = _from_continuous(source, source.get_data().T, layout, rate_hz)
            return with_splices_marked(recording)
        epochs = source.copy()  # reading epochs from disk drops the bad ones in place
        return _from_epochs(epochs, epochs.get_data(), layout, rate_hz)


def _samples(raw: Any, path: Path) -> Samples:
    """(time, channels). Those of a long file stay on disk."""

    def read(start: int, stop: int) -> Array:
        with reading(path):
            piece: Array = raw.get_data(start=start, stop=stop, verbose="error").T
        return piece

    pieces = Pieces((int(raw.n_times), len(raw.ch_names)), read)
    if is_long(pieces.shape) and _reads_in_pieces(raw, path):
        pieces[-1:]  # a file that lacks its end fails now, and not after minutes of work
        return pieces
    whole: Array = raw.get_data().T
    return whole


def _reads_in_pieces(raw: Any, path: Path) -> bool:
    """Whether pieces can be read: a gzip has no seeking, and mixed-rate EDF is resampled whole."""
    header = raw._raw_extras[0] or {}
    is_edf = "n_samps" in header and "sel" in header
    mixed_rates = is_edf and len(set(header["n_samps"][header["sel"]])) > 1
    return path.suffix.lower() != ".gz" and not mixed_rates


def _from_continuous(raw: Any, samples: Samples, layout: Layout, rate_hz: float) -> Recording:
    annotations, slowing = raw.annotations, layout.rate_hz / rate_hz
    onsets = (annotations.onset - raw.first_time) * layout.rate_hz / rate_hz
    texts = map(str, annotations.description)
    markers, spans = annotated(zip(onsets, annotations.duration * slowing, texts, strict=True))
    stamps = np.arange(len(samples)) / rate_hz
    return Recording(layout, samples, stamps, markers, bad_spans=spans)


def _layout(name: str, source: Any) -> Layout:
    kinds = tuple(source.get_channel_types())
    # MNE gives volts, except that it passes on the numbers of a file that names no unit.
    stated = getattr(source, "_orig_units", None) or {}
    units = tuple(
        "" if kind == "stim" or stated.get(label) in ("n/a", "") else "volts"
        for label, kind in zip(source.ch_names, kinds, strict=True)
    )
    bad = tuple(
        BadChannel(channel, "marked bad in the file")
        for channel, label in enumerate(source.ch_names)
        if label in source.info["bads"]
    )
    return Layout(name, float(source.info["sfreq"]), tuple(source.ch_names), kinds, units, bad)


def _from_epochs(epochs: Any, data: Any, layout: Layout, rate_hz: float) -> Recording:
    """Lay epochs end to end, with a break between them so that no filter runs across."""
    count, channels, length = data.shape
    times = epochs.tmin + np.arange(length) / rate_hz
    cues = np.arange(count) * (times[-1] - times[0] + abs(epochs.tmin) + 2 * BREAK_S) - epochs.tmin
    names = {code: name for name, code in epochs.event_id.items()}
    markers = tuple(map(Marker, cues.tolist(), (names[code] for code in epochs.events[:, 2])))
    note = f"{count} epochs from {times[0]:g} to {times[-1]:g} s: the window must lie within them"
    samples = data.transpose(0, 2, 1).reshape(-1, channels)
    return Recording(layout, samples, (cues[:, None] + times).ravel(), markers, (note,))
