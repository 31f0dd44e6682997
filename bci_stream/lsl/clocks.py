"""Relate a live stream's stamps to the present, and markers' stamps to the EEG's."""

import math

import numpy as np

from bci_stream.arrays import Array

# Stamps within this of our LSL clock are taken to be on it.
_SAME_CLOCK_S = 10.0
# No marker is this early or late. It is on another clock.
_OTHER_CLOCK_S = 600.0
# Lag may grow by this share of the time passed and still be the drift between two clocks.
_DRIFT = 1e-3
_STEADY_S = 5.0
_STEADY_SPREAD_S = 0.25


class Clock:
    """Follows the *floor*, the least that the EEG's stamps have lagged behind our LSL clock.

    Lag above the floor is real lateness, whatever clock the stamps are on.
    """

    def __init__(self, stall_s: float) -> None:
        self.floor: float | None = None
        self.notes: dict[str, None] = {}
        self._stall_s = stall_s
        self._foreign = False
        self._at = 0.0
        self._steady: tuple[float, float] | None = None

    def births(self, stamps: Array, now: float) -> Array | float:
        """When the samples that were pulled `now` were taken, on our clock."""
        lag = now - float(stamps[-1])
        if not math.isfinite(lag):
            return -math.inf
        if self.floor is None:
            self.floor, self._at, self._foreign = lag, now, abs(lag) > _SAME_CLOCK_S
            return now
        # By the floor as it was, so that a source that outruns real time is never late.
        born: Array = np.minimum(stamps + self.floor, now)
        self.floor, self._at = min(lag, self.floor + _DRIFT * (now - self._at)), now
        if lag - self.floor <= self._stall_s:
            self._steady = None
        elif self._steady is None or abs(lag - self._steady[0]) > _STEADY_SPREAD_S:
            self._steady = lag, now
        elif now - self._steady[1] > _STEADY_S:
            # A backlog grows or drains. A lag that does neither is a step in the source's clock.
            self.notes["the EEG's clock stepped back and was rebased: check cue timing"] = None
            self.floor, self._steady, self._foreign = lag, None, True
        return born

    def on_eeg_clock(self, stamp: float, arrived: float, source: str) -> float:
        """The time on the EEG's clock of a marker that `arrived` at that time on ours."""
        floor = self.floor or 0.0
        from_eeg, from_ours = abs(stamp - (arrived - floor)), abs(stamp - arrived)
        if self._foreign and from_ours < min(_SAME_CLOCK_S, from_eeg):
            rebased = stamp - floor
        elif from_eeg > _OTHER_CLOCK_S:
            rebased = arrived - floor
        else:
            return stamp
        self.notes[f"{source} is on another clock than the EEG: its markers are rebased"] = None
        return rebased
