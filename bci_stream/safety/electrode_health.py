"""Each electrode's state in words, for someone who is fitting the cap and has no model yet."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import welch

from bci_stream.arrays import Array
from bci_stream.dsp.filterbank import LARGEST_UV
from bci_stream.safety.quality import dead_channels, raw_faults

ADVICE = {
    "good": "",
    "flat": "no signal: check the lead and its plug",
    "railed": "at the amplifier's limit: reseat the electrode and add gel",
    "NaN": "the amplifier sends no numbers for it: check its software",
    "duplicate": "the same as another channel: look for a gel bridge",
    "noisy": "far larger than EEG: reseat the electrode, and ask for a relaxed jaw",
    "not-eeg": "not like EEG, but noise, muscle or a test signal: check that it touches the scalp",
    "hum": "strong mains hum: add gel, and check the ground electrode",
}
_NOISY_UV = 80.0
_NOISY_RATIO = 4.0
_HUM_UV = 30.0
# EEG has more power in slow rhythms than in fast ones, and has some at every frequency. These
# limits were set on seven of the datasets of docs/accuracy.md, and on BrainFlow's synthetic board.
_LEAST_TILT = 1.6
# Where most channels fail, the others must pass clearly, since noise too passes now and then.
_CLEAR_TILT = 4.0
_MOST_PEAK = 1e4
_LEAST_UV = 0.3


@dataclass(frozen=True)
class Health:
    """`state` is a key of `ADVICE`; `level_uv` is the RMS from 4 to 40 Hz."""

    state: str
    level_uv: float


def electrode_health(eeg: Array, rate_hz: float) -> list[Health]:
    """Judge (time, channels) in µV."""
    faults = raw_faults(eeg, rate_hz)
    eeg = np.where(np.abs(eeg) < LARGEST_UV, eeg, 0.0)
    # The median over segments is not moved by a blink or a dropout.
    segment = min(len(eeg), max(2, round(rate_hz)))
    frequencies, density = welch(eeg, rate_hz, nperseg=segment, axis=0, average="median")

    def level(band: Array) -> Array:
        levels: Array = np.sqrt(density[band].sum(axis=0) * rate_hz / segment)
        return levels

    levels = level((frequencies >= 4) & (frequencies <= 40))
    hums = level((np.abs(frequencies - 50) <= 2) | (np.abs(frequencies - 60) <= 2))
    dead = dead_channels(faults)
    usual = np.median(np.delete(levels, list(dead))) if len(dead) < len(levels) else 0.0
    unlike = _unlike_eeg(frequencies, density) | (levels < _LEAST_UV)
    firsts: dict[bytes, int] = {}
    found = []
    for c, (size, hum) in enumerate(zip(levels.tolist(), hums.tolist(), strict=True)):
        if c in dead:
            state = dead[c]
        elif firsts.setdefault(eeg[:, c].tobytes(), c) != c:
            state = "duplicate"
        elif c in faults and size < usual / 30:
            state = faults[c].kind
        elif size > _NOISY_UV or size > _NOISY_RATIO * usual > 0:
            state = "noisy"
        elif hum > max(_HUM_UV, 2 * size):
            state = "hum"
        else:
            state = "not-eeg" if unlike[c] else "good"
        found.append(Health(state, size))
    return found


def _unlike_eeg(frequencies: Array, density: Array) -> Array:
    """For each channel, whether its spectrum is flat as noise's, or a line as a test signal's."""

    def within(low_hz: float, high_hz: float) -> Array:
        part: Array = density[(frequencies >= low_hz) & (frequencies <= high_hz)]
        return part

    if not len(within(2, 6)) or len(within(26, 45)) < 5:  # too short or too slow to tell
        return np.zeros(density.shape[1], bool)
    slow, fast = np.median(within(2, 14), axis=0), np.median(within(26, 45), axis=0)
    is_line = within(4, 45).max(axis=0) > _MOST_PEAK * np.median(within(7, 25), axis=0)
    unlike: Array = is_line | (slow < _LEAST_TILT * fast)
    return unlike | (slow < _CLEAR_TILT * fast) if unlike.mean() > 0.6 else unlike
