"""Decide which columns are usable EEG, in the same way for `inspect` and for `train`.

The choice uses windows from throughout the recordings, and never the class labels.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.errors import listing
from bci_stream.recordings.recording import EngineInput, Recording
from bci_stream.safety.quality import raw_faults
from bci_stream.sources import units
from bci_stream.sources.layout import names_an_electrode
from bci_stream.sources.montage import Montage
from bci_stream.training.bad_spans import marked_bad
from bci_stream.training.channels.bookkeeping import bookkeeping
from bci_stream.training.channels.sensors import Findings, other_sensors

# A channel that is faulty in more than this share of the windows is left out, to save the trials.
_FAULTY_SHARE = 0.25
_WINDOW_S = 3.0
_MOST_WINDOWS = 64
_LEAST_MARKERS = 6
# The windows whose content is compared hold at most about this many numbers.
_CONTENT_VALUES = 3_000_000


@dataclass(frozen=True)
class Channels:
    """Each recording as a run of all the `montage`'s recorded channels, and which are used.

    `left_out` gives the reason for every other column. The amplitude is 0 if nothing moves.
    """

    runs: list[EngineInput]
    montage: Montage
    left_out: dict[str, str]
    notes: list[str]


def choose_channels(recordings: Sequence[Recording], settings: Settings) -> Channels:
    """Choose the EEG. Rejected columns stay in `recorded`, as a live stream will have them too."""
    first = recordings[0].engine_input(settings)
    names = first.intake.names
    findings = Findings({}, []) if settings.channels else _by_content(first)
    eeg = [c for c in range(len(names)) if c not in findings.not_eeg] or None
    if findings.not_eeg:  # infer the unit again, from the EEG columns alone
        first = recordings[0].engine_input(settings, unit_from=eeg)
    amplitude_uv = units.amplitude(first.eeg, first.intake.rate_hz, eeg) or 0.0
    whole = Montage(names, tuple(range(len(names))), amplitude_uv)
    runs = [first, *(later.engine_input(settings, whole, eeg) for later in recordings[1:])]

    unusable = _faulty(runs) | findings.not_eeg
    for run in runs:
        unusable |= run.intake.marked
    unusable |= _duplicates(first, [c for c in whole.used if c not in unusable])
    used = tuple(c for c in whole.used if c not in unusable)
    layout, roles = first.intake.layout, first.intake.roles
    left_out = {names[c]: why for c, why in sorted(unusable.items())}
    left_out |= {layout.names[c]: why for c, why in roles.left_out.items()}
    return Channels(
        runs, Montage(names, used, amplitude_uv), left_out, _notes(findings, names, used)
    )


def _notes(findings: Findings, names: Sequence[str], used: Sequence[int]) -> list[str]:
    notes = []
    if findings.not_eeg:
        judged = listing(names[c] for c in sorted(findings.not_eeg))
        notes.append(f"left out for what they hold: {judged}; --channels overrules that")
    if doubtful := [names[c] for c in findings.doubtful if c in used]:
        notes.append(
            f"used, but perhaps not EEG, as they share no signal with the rest: {listing(doubtful)}"
            "; pick the EEG with --channels"
        )
    return notes


def _windows(run: EngineInput, most: int) -> list[slice]:
    """Windows of one length: after markers, where trials will be, or else evenly spread."""
    rate_hz, count = run.intake.rate_hz, len(run.stamps)
    length = min(count, round(_WINDOW_S * rate_hz))
    if length < 2:
        return []
    latest = np.maximum.accumulate(run.stamps)
    starts = np.unique(np.searchsorted(latest, [marker.time for marker in run.markers]))
    starts = starts[(starts > 0) & (starts + length <= count)]
    if len(starts) < _LEAST_MARKERS or np.ptp(starts) < _LEAST_MARKERS * length:
        starts = np.arange(0, count - length + 1, length)
    clean = [s for s in starts if not marked_bad(run, latest[s], latest[s + length - 1])]
    starts = np.array(clean) if clean else starts
    chosen = np.linspace(0, len(starts) - 1, min(most, len(starts))).round().astype(int)
    return [slice(start, start + length) for start in starts[chosen].tolist()]


def _sample(run: EngineInput) -> Array:
    """A sample of the run's windows (windows, time, channels), of bounded size."""
    window_values = _WINDOW_S * run.intake.rate_hz * len(run.intake.names)
    most = int(np.clip(_CONTENT_VALUES / window_values, 4, _MOST_WINDOWS))
    return np.array([run.eeg[window] for window in _windows(run, most)])


def _by_content(run: EngineInput) -> Findings:
    intake = run.intake
    windows = _sample(run) / (intake.scale or 1.0)
    if not windows.size:
        return Findings({}, [])
    with np.errstate(all="ignore"):  # a column may hold anything
        found = bookkeeping(windows)
        lively = np.median(np.nan_to_num(np.ptp(windows, axis=1)), axis=0) > 0
        columns = [c for c in np.flatnonzero(lively).tolist() if c not in found]
        unnamed = [c for c in columns if not names_an_electrode(intake.names[c])]
        others = other_sensors(windows, intake.rate_hz, columns, unnamed)
    return Findings(found | others.not_eeg, others.doubtful)


def _faulty(runs: Sequence[EngineInput]) -> dict[int, str]:
    """The channels that are often flat, railed or NaN."""
    channels = len(runs[0].intake.names)
    windows = [
        raw_faults(run.eeg[window], run.intake.rate_hz)
        for run in runs
        for window in _windows(run, _MOST_WINDOWS)
    ]
    # A fault of every channel at once is a pause in the recording, and says nothing about any one.
    windows = [faults for faults in windows if len(faults) < channels] or windows
    counts = Counter((c, fault.kind) for faults in windows for c, fault in faults.items())
    tolerated = _FAULTY_SHARE * len(windows) / len(runs) ** 0.5
    return {channel: kind for (channel, kind), count in counts.items() if count > tolerated}


def _duplicates(run: EngineInput, channels: Sequence[int]) -> dict[int, str]:
    windows = _sample(run)
    firsts: dict[bytes, int] = {}
    return {
        c: "a duplicate"
        for c in channels
        if windows.size and firsts.setdefault(windows[..., c].tobytes(), c) != c
    }
