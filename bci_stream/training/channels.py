"""Find the channels of a calibration that hold no EEG."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from bci_stream.safety.quality import raw_faults, rms
from bci_stream.training.cutting import CutTrial

# A channel that is faulty in more of the trials than this is left out, in place of those trials.
_FAULTY_SHARE = 0.25
# A channel so many times larger or smaller than the median one is something other than EEG.
_UNLIKE_EEG = 30.0
# A counter rises at more than this share of its samples.
_RISING_SHARE = 0.95
_SAMPLED_TRIALS = 8


def unusable_channels(cuts: Sequence[CutTrial]) -> dict[int, str]:
    """Each such channel's index, and why it is unusable."""
    cuts = [cut for cut in cuts if cut.epoch.size]
    faulty = _often_faulty(cuts)
    channels = cuts[0].epoch.shape[-1]
    others = [channel for channel in range(channels) if channel not in faulty]
    return faulty | _not_eeg(cuts, others)


def _often_faulty(cuts: Sequence[CutTrial]) -> dict[int, str]:
    faults: Counter[tuple[int, str]] = Counter()
    for cut in cuts:
        for channel, (kind, _) in raw_faults(cut.raw, cut.rate_hz).items():
            faults[channel, kind] += 1
    files = len({cut.file for cut in cuts})
    tolerated = _FAULTY_SHARE * len(cuts) / files**0.5
    return {channel: kind for (channel, kind), count in faults.items() if count > tolerated}


def _not_eeg(cuts: Sequence[CutTrial], channels: list[int]) -> dict[int, str]:
    """Those of the `channels` that carry a signal, but not an electrode's own."""
    every = max(1, len(cuts) // _SAMPLED_TRIALS)
    sample = np.concatenate([cut.raw for cut in cuts[::every]])
    rising = np.diff(np.nan_to_num(sample), axis=0) > 0
    levels = np.median([rms(cut.epoch[0]) for cut in cuts], axis=0)
    found = {}
    seen: set[bytes] = set()
    for channel in channels:
        signal = sample[:, channel].tobytes()
        if signal in seen:
            found[channel] = "a duplicate"
        elif rising[:, channel].mean() > _RISING_SHARE:
            found[channel] = "a counter"
        elif not 1 / _UNLIKE_EEG < levels[channel] / np.median(levels[channels]) < _UNLIKE_EEG:
            found[channel] = "far from the size of the other channels"
        seen.add(signal)
    return found
