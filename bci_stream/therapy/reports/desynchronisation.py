"""Event-related desynchronisation: how far mu and beta power fall during an attempt.

It is the mean power of the attempts over that of the second before their cues, less one, for each
channel and then averaged over a hemisphere. A mean of each trial's own ratio would be biased, since
the two windows differ in length.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from pydantic import Field
from scipy.signal import detrend, welch

from bci_stream.arrays import Array
from bci_stream.events import Value
from bci_stream.sources.layout import electrode
from bci_stream.sources.markers import END
from bci_stream.therapy.counts import SAME_CUE_S
from bci_stream.therapy.journal import Journal
from bci_stream.therapy.recorded import GivenCue, RecordedPart

BANDS_HZ = {"mu": (8.0, 13.0), "beta": (13.0, 30.0)}
HEMISPHERES = {"left": ("C3", "C1", "C5", "FC3", "CP3"), "right": ("C4", "C2", "C6", "FC4", "CP4")}
ALL_ATTEMPTS = ""
LEAST_TRIALS = 5

_CHANNELS = [name for names in HEMISPHERES.values() for name in names]
_BASELINE_S = 1.0
_REACTION_S = 0.5
_SEGMENT_S = 0.5
# After a command less than this long before a cue, the device still moves during the baseline.
_MOVING_S = 2.0
# An attempt has an artefact if either window exceeds these multiples of the channel's median: for
# peak-to-peak amplitude, mu power and beta power.
_ARTEFACT_RATIOS = np.array([3.0, 10.0, 5.0])


class Desynchronisation(Value):
    """`percent[hemisphere][band]` is negative where power fell. `reason` explains any blank."""

    trials: int = 0
    left_out: int = 0
    channels: tuple[str, ...] = ()
    percent: dict[str, dict[str, float]] = Field(default_factory=dict)
    reason: str | None = None


class _Attempt(NamedTuple):
    """`measures` is (baseline and attempt, channels, amplitude and bands), NaN where unknown."""

    name: str
    measures: Array


def desynchronisation(
    parts: Sequence[RecordedPart], journal: Journal
) -> dict[str, Desynchronisation]:
    """For each attempted class, and under `ALL_ATTEMPTS` for all of them together."""
    trials = [trial for part in parts for trial in _trials(part, journal)]
    if not parts:
        reason = "no EEG was recorded"
    elif not any(_columns(part) for part in parts):
        reason = "no channel is labelled as a sensorimotor one, such as C3 or C4"
    elif not trials:
        reason = "no attempt was cued"
    else:
        names = dict.fromkeys([ALL_ATTEMPTS, *(trial.name for trial in trials)])
        return {
            name: _averaged(
                np.array([t.measures for t in trials if name in (t.name, ALL_ATTEMPTS)])
            )
            for name in names
        }
    return {ALL_ATTEMPTS: Desynchronisation(reason=reason)}


def _columns(part: RecordedPart) -> dict[int, int]:
    """The recording's column for each of `_CHANNELS` that it has."""
    intake = part.run.intake
    own = {electrode(name): c for c, name in enumerate(intake.names) if c not in intake.marked}
    return {i: own[key] for i, key in enumerate(map(electrode, _CHANNELS)) if key in own}


def _trials(part: RecordedPart, journal: Journal) -> Iterator[_Attempt]:
    columns, rate_hz = _columns(part), part.run.intake.rate_hz
    stamps = np.maximum.accumulate(part.run.stamps)
    commanded = np.array([each.onset for each in journal.commands if each.onset is not None])
    for cue in part.cues:
        if not cue.is_attempt or cue.is_spoilt:
            continue
        measures = np.full((2, len(_CHANNELS), 1 + len(BANDS_HZ)), np.nan)
        stop = min(
            [_end_of_attempt(cue, part, journal), *commanded[commanded > cue.time - _MOVING_S]]
        )
        before = _rows(stamps, cue.time - _BASELINE_S, cue.time, rate_hz)
        during = _rows(stamps, cue.time + _REACTION_S, stop, rate_hz)
        if columns and before and during:
            for own, rows in zip(measures, (before, during), strict=True):
                own[list(columns)] = _measured(
                    part.run.eeg[rows][:, list(columns.values())], rate_hz
                )
        yield _Attempt(cue.name, measures)


def _end_of_attempt(cue: GivenCue, part: RecordedPart, journal: Journal) -> float:
    """When the attempt ended. An early decision ends it, as the person may then stop trying."""
    ends = [cue.time + part.task.window_s[1]]
    ends += [time for time, text in part.run.markers if text == END and time > cue.time]
    ends += [
        trial.onset + trial.decided_s
        for trial in journal.trials
        if trial.decided_s is not None and abs(trial.onset - cue.time) < SAME_CUE_S
    ]
    return min(ends)


def _rows(stamps: Array, start: float, stop: float, rate_hz: float) -> slice | None:
    """The samples from `start` to `stop`, or None if the span is too short or has gaps."""
    first, beyond = np.searchsorted(stamps, [start, stop + 0.5 / rate_hz]).tolist()
    least = max(int(_SEGMENT_S * rate_hz), 0.95 * (stop - start) * rate_hz)
    return slice(first, beyond) if beyond - first >= least else None


def _measured(eeg: Array, rate_hz: float) -> Array:
    """Peak-to-peak amplitude and band powers, (channels, 1 + bands), of EEG (time, channels).

    A flat or non-finite channel gives NaN.
    """
    finite = np.isfinite(eeg).all(axis=0)
    eeg = np.where(finite, eeg, 0.0)
    alive = np.ptp(eeg, axis=0) > 0
    eeg = detrend(eeg, axis=0)
    hz, density = welch(eeg, rate_hz, nperseg=int(_SEGMENT_S * rate_hz), axis=0)
    powers = [
        density[(low - 0.5 <= hz) & (hz < high)].sum(axis=0) for low, high in BANDS_HZ.values()
    ]
    measures = np.column_stack([np.ptp(eeg, axis=0), *powers])
    return np.where(alive[:, None] & (measures > 0), measures, np.nan)


def _averaged(measures: Array) -> Desynchronisation:
    """Average `measures` (trials, 2, channels, measures) over the clean trials.

    A channel that is often faulty is dropped, so that its trials can be kept.
    """
    total = len(measures)
    known = np.asarray(np.isfinite(measures).all(axis=(1, 3)))
    clean = np.zeros_like(known)
    for c in np.flatnonzero(known.any(axis=0)):
        own = measures[known[:, c], :, c]
        limits = _ARTEFACT_RATIOS * np.median(own, axis=0).max(axis=0)
        clean[known[:, c], c] = (own <= limits).all(axis=(1, 2))
    counts = clean.sum(axis=0)
    used = np.flatnonzero(counts >= max(1, 0.75 * counts.max()))
    kept = measures[clean[:, used].all(axis=1) & bool(used.size)]
    if len(kept) < LEAST_TRIALS:
        reason = f"{len(kept)} of {total} attempts can be used, and it takes {LEAST_TRIALS}"
        return Desynchronisation(trials=len(kept), left_out=total - len(kept), reason=reason)
    before, during = kept[..., 1:].mean(axis=0)
    change = 100 * (during / before - 1)
    percent = {
        side: dict(zip(BANDS_HZ, change[own_channels].mean(axis=0).tolist(), strict=True))
        for side, names in HEMISPHERES.items()
        if (own_channels := [c for c in used if _CHANNELS[c] in names])
    }
    blank = [side for side in HEMISPHERES if side not in percent]
    return Desynchronisation(
        trials=len(kept),
        left_out=total - len(kept),
        channels=tuple(_CHANNELS[c] for c in used),
        percent=percent,
        reason=f"no usable channel lies over the {blank[0]} hemisphere" if blank else None,
    )
