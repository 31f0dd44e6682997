"""When each recent sample was taken and when it arrived, for checking a trial's time stamps."""

import numpy as np

from bci_stream.dsp.ring import Ring
from bci_stream.lsl.inlets import Chunk

# A marker and the EEG that it marks travel separately, and may arrive this far apart.
_TOLERANCE_S = 0.5


class Arrivals:
    """Samples are numbered as in the engine, where each is the mean of `factor` of the source's."""

    def __init__(self, rate_hz: float, factor: int, kept_s: float) -> None:
        self._rate_hz, self._factor = rate_hz, factor
        self._taken_at = Ring(int(kept_s * rate_hz))
        self._arrived = Ring(int(kept_s * rate_hz))

    def add(self, chunk: Chunk) -> None:
        self._taken_at.write(chunk.taken_at)
        self._arrived.write(chunk.arrived)

    def taken_at(self, sample: int) -> float | None:
        index = (sample + 1) * self._factor - 1
        return self._taken_at.value(index) if index >= self._taken_at.oldest else None

    def cue_doubt(self, marked: int, stop: int, arrived: float, delay_s: float) -> str | None:
        """Why a marker that `arrived` then cannot belong to the sample `marked`.

        The result is "" if it can, and None if that sample is too old to check.

        Whatever the stamps say, the sample was taken no later than `taken_at`, and no earlier
        than counting back from the arrivals of the samples up to `stop` allows. Every sample
        arrives `delay_s` late.
        """
        start = max(0, min(marked, stop - 1)) * self._factor
        if start < self._arrived.oldest:
            return None
        late_s = arrived - (self._taken_at.value(start) - delay_s)
        early_s = self._arrived.value(start) - delay_s - arrived
        if early_s > _TOLERANCE_S:  # that sample may only have been held up, as later ones show
            came = self._arrived.read(start, stop * self._factor)
            early_s = float((came - np.arange(len(came)) / self._rate_hz).min()) - delay_s - arrived
        if max(early_s, late_s) <= _TOLERANCE_S:
            return ""
        how = f"{early_s:.1f} s before" if early_s > late_s else f"{late_s:.1f} s after"
        return f"the cue arrived {how} the EEG that its stamp points to: check both clocks"
