"""Tell other sensors from EEG by what they hold. No rule depends on the EEG's unit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import periodogram
from scipy.sparse.csgraph import connected_components

from bci_stream.arrays import Array

# A channel so many times larger or smaller than the EEG is something else, whatever its name.
_UNLIKE_EEG = 30.0
# This smaller ratio is enough for an unnamed column that does not correlate with the EEG.
_ODD = 6.0
# Slow over fast power is far above the EEG's in a sensor that moves, and near 1 in one at rest.
_STEEPER = 10.0
_WHITE = 2.0
# Electrodes on one head correlate at least this well with some other.
_RELATED = 0.25
# Gravity in g, m/s² and mg.
_GRAVITY = np.array([1.0, 9.81, 1000.0])
_AXES = 3
_SLOW_HZ, _RHYTHMS_HZ, _FAST_HZ = (1.0, 6.0), (8.0, 30.0), (20.0, 40.0)


class Findings(NamedTuple):
    """Why each of some columns is `not_eeg`, and those that are `doubtful` but are kept."""

    not_eeg: dict[int, str]
    doubtful: list[int]


class _Traits(NamedTuple):
    """Each column's level from 8 to 30 Hz, its slow over fast power, and which pairs correlate."""

    levels: Array
    tilts: Array
    related: Array


def other_sensors(
    windows: Array, rate_hz: float, columns: Sequence[int], unnamed: Sequence[int]
) -> Findings:
    """Which of the live `columns` of (windows, time, columns) measure something else.

    The windows are in the source's own unit. Only the `unnamed` are judged on weak evidence.
    """
    too_little = windows.shape[1] < rate_hz or rate_hz < 2 * _FAST_HZ[1]
    if len(columns) < 2 or too_little:
        return Findings({}, [])
    traits = _traits(windows, rate_hz)
    suspects = [c for c in columns if c in unnamed]
    found = dict.fromkeys(_motion_sensors(windows, traits, columns, suspects), "a motion sensor")
    rest = [c for c in columns if c not in found]
    group = _largest_group(traits, rest)
    one_head = len(group) > max(1, len(rest) / 2)
    eeg = group if one_head else rest
    doubtful = []
    for c in rest:
        alone = c in suspects and not (one_head and c in group)
        size = _times_off(traits.levels, c, eeg)
        if size > _UNLIKE_EEG:
            found[c] = "far from the size of the other channels"
        elif alone and len(eeg) > 2 and (size > _ODD or _has_odd_spectrum(traits, c, eeg)):
            found[c] = "unlike the EEG: a motion sensor or a loose lead"
        elif alone and one_head:
            doubtful.append(c)
    return Findings(found, doubtful)


def _traits(windows: Array, rate_hz: float) -> _Traits:
    powers, correlations = [], []
    for window in np.nan_to_num(windows, posinf=0, neginf=0).clip(-1e30, 1e30):
        hz, density = periodogram(window, rate_hz, "hann", detrend="linear", axis=0)
        slow, rhythms, fast = ((a <= hz) & (hz <= b) for a, b in (_SLOW_HZ, _RHYTHMS_HZ, _FAST_HZ))
        powers.append([density[band].mean(axis=0) + 1e-60 for band in (slow, rhythms, fast)])
        tapered = (window - window.mean(axis=0)) * np.hanning(len(window))[:, None]
        spectrum = np.fft.rfft(tapered, axis=0)[rhythms]
        spectrum /= np.linalg.norm(spectrum, axis=0) + 1e-60
        correlations.append((spectrum.conj().T @ spectrum).real)
    slow, rhythms, fast = np.swapaxes(powers, 0, 1)
    return _Traits(
        levels=np.sqrt(np.median(rhythms, axis=0)),
        # A head may move in the trials of one class only, which the median would miss.
        tilts=np.quantile(slow / fast, 0.8, axis=0),
        related=np.abs(np.mean(correlations, axis=0)) > _RELATED,
    )


def _motion_sensors(
    windows: Array, traits: _Traits, columns: Sequence[int], suspects: Sequence[int]
) -> list[int]:
    """An accelerometer (three adjacent columns of norm 1 g), with any gyroscope and compass."""
    for first in suspects:
        axes = list(range(first, first + _AXES))
        others = [c for c in columns if c not in axes]
        if not (others and set(axes) <= set(suspects) and _is_gravity(windows[..., axes])):
            continue
        odd = all(_times_off(traits.levels, c, others) > _ODD for c in axes)
        earlier = [c for c in others if c < first]
        if not odd and traits.related[np.ix_(axes, earlier or others)].any():
            continue  # electrodes' offsets may add up to the same
        following: list[int] = []
        while (c := first + _AXES + len(following)) in suspects:
            following.append(c)
        apart = earlier and not traits.related[np.ix_(following, earlier)].any()
        if apart and len(following) in (_AXES, 2 * _AXES):
            return axes + following
        if odd or traits.related[np.ix_(others, others)].sum() > len(others):
            return axes
    return []


def _is_gravity(axes: Array) -> bool:
    low, middle, high = np.quantile(np.linalg.norm(axes, axis=2), [0.25, 0.5, 0.75])
    near = np.abs(middle / _GRAVITY - 1) < 0.1
    # One axis with gravity, beside two EEG channels in volts, also has a norm of 1 g. So the three
    # must vary by similar amounts.
    sizes = np.median(axes.std(axis=1), axis=0)
    return bool(
        near.any() and high - low < 0.3 * middle and sizes.max() < _UNLIKE_EEG * sizes.min()
    )


def _largest_group(traits: _Traits, columns: list[int]) -> list[int]:
    """The most columns that are linked by correlation."""
    _, groups = connected_components(traits.related[np.ix_(columns, columns)], directed=False)
    largest = np.bincount(groups).argmax()
    return [c for c, group in zip(columns, groups, strict=True) if group == largest]


def _has_odd_spectrum(traits: _Traits, column: int, eeg: Sequence[int]) -> bool:
    tilt, usual = traits.tilts[column], np.median(traits.tilts[list(eeg)])
    return bool(tilt > _STEEPER * usual or tilt < min(_WHITE, usual / _ODD))


def _times_off(values: Array, column: int, among: Sequence[int]) -> float:
    ratio = float(values[column] / np.median(values[list(among)]))
    return max(ratio, 1 / ratio)
