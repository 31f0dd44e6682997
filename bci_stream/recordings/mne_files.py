"""EDF, BDF, GDF, FIF, BrainVision, EEGLAB and whatever else MNE reads, continuous or epoched."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from bci_stream.config import Settings
from bci_stream.dsp.timing import BREAK_S
from bci_stream.events import Marker
from bci_stream.recordings.mne_open import open_with_mne, reading
from bci_stream.recordings.recording import Recording
from bci_stream.sources.layout import Layout


def read_with_mne(path: Path, settings: Settings) -> Recording:
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        source = open_with_mne(path)
        with reading(path):
            data = source.get_data()
    layout = _layout(path.name, source)
    rate_hz = settings.rate_hz or layout.rate_hz
    if isinstance(source, mne.BaseEpochs):
        return _from_epochs(source, data, layout, rate_hz)
    cut = any("does not match the file size" in str(warning.message) for warning in caught)
    return replace(_from_continuous(source, data, layout, rate_hz), cut=cut)


def from_raw(raw: Any, name: str) -> Recording:
    """An MNE Raw that is already in memory."""
    layout = _layout(name, raw)
    return _from_continuous(raw, raw.get_data(), layout, layout.rate_hz)


def _from_continuous(raw: Any, data: Any, layout: Layout, rate_hz: float) -> Recording:
    onsets = (raw.annotations.onset - raw.first_time) * layout.rate_hz / rate_hz
    markers = tuple(map(Marker, onsets.tolist(), map(str, raw.annotations.description)))
    return Recording(layout, data.T, np.arange(data.shape[1]) / rate_hz, markers)


def _layout(name: str, source: Any) -> Layout:
    kinds = tuple(source.get_channel_types())
    # MNE gives volts, except that it passes on the numbers of a file that names no unit.
    stated = getattr(source, "_orig_units", None) or {}
    units = tuple(
        "" if kind == "stim" or stated.get(label) in ("n/a", "") else "volts"
        for label, kind in zip(source.ch_names, kinds, strict=True)
    )
    return Layout(name, float(source.info["sfreq"]), tuple(source.ch_names), kinds, units)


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
