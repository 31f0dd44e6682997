"""Relate a live stream's stamps to the present, and markers' stamps to the EEG's."""

import math

import numpy as np

from bci_stream.arrays import Array

# A stream whose first stamps are further than this from its sender's LSL clock uses another clock.
_SAME_CLOCK_S = 10.0
# A steady lag up to this long may be transmission delay, rather than another clock.
_LONGEST_DELAY_S = 60.0
# A marker that seems earlier or later than this must be stamped on another clock.
_OTHER_CLOCK_S = 600.0
# Lag may grow by this share of the time passed and still be the drift between two clocks.
_DRIFT = 1e-3
_LEAST_STEP_S = 0.3
_STEADY_S = 2.0
_STEADY_SPREAD_S = 0.25
_STEPPED = "the EEG's clock stepped back and was rebased: check cue timing"


class Clock:
    """Tracks the *floor*: the smallest lag of the EEG's stamps behind our LSL clock.

    Lag above the floor means that data is late, whatever clock the stamps are on. The floor itself
    is delay too, except for the part explained by `offset_s`, the offset from the sender's LSL
    clock to ours.

    When the sender's clock steps, the floor moves by the *jump*: how far the stamps moved beyond
    what the sample count implies. It never moves by the change in lag, which may include a real
    delay. A `paced` source runs in real time, unlike a replay at another speed.
    """

    def __init__(self, rate_hz: float, paced: bool = True) -> None:
        self.floor: float | None = None
        self.offset_s: float | None = None
        self.notes: dict[str, None] = {}
        self._rate_hz, self._paced = rate_hz, paced
        self._first_lag = self._last_lag = self._at = self._stepped_s = 0.0
        # Totals since the stream was last on time: backward jumps, which count as a clock step once
        # the lag holds steady, and forward jumps that were taken for lost samples.
        self._back_s = self._gaps_s = 0.0
        self._steady_lag: float | None = None
        self._steady_since = 0.0
        self._last_stamp = 0.0

    def set_offset(self, offset_s: float) -> None:
        self.offset_s = offset_s

    @property
    def delay_s(self) -> float | None:
        """How old even the quickest samples are when they arrive; None until that is known."""
        if self.floor is None or self.offset_s is None:
            return None
        delay_s = self.floor - self.offset_s - self._stepped_s
        return delay_s if 0 < delay_s < _LONGEST_DELAY_S else 0.0

    def sample_times(self, stamps: Array, now: float) -> Array | float:
        """When the samples pulled at `now` were taken, on our clock, ignoring `delay_s`."""
        lag = now - float(stamps[-1])
        if not math.isfinite(lag):
            return -math.inf
        if self.floor is None:
            self.floor = self._first_lag = self._last_lag = lag
            self._at, jump_s = now, 0.0
        else:
            jump_s = float(stamps[-1]) - self._last_stamp - len(stamps) / self._rate_hz
        ahead_s = self._step_ahead_s(jump_s, lag, self.floor)
        self._stepped_s -= ahead_s
        self.floor -= ahead_s
        self._last_stamp, self._last_lag = float(stamps[-1]), lag
        # Use the floor before updating it, so that a source faster than real time is never late.
        taken_at: Array = np.minimum(stamps + self.floor, now)
        self.floor, self._at = min(lag, self.floor + _DRIFT * (now - self._at)), now
        if back_s := self._step_back_s(lag - self.floor, now):
            self.notes[_STEPPED] = None
            self._stepped_s += back_s
            self.floor += back_s
        return taken_at

    def on_eeg_clock(self, stamp: float, arrived: float, source: str) -> float:
        """A marker's time on the EEG's clock. `stamp` is on the LSL clock of the EEG's sender."""
        floor, offset_s = self.floor or 0.0, self.offset_s or 0.0
        from_eeg, from_ours = abs(stamp + floor - arrived), abs(stamp + offset_s - arrived)
        foreign = self._stepped_s or abs(self._first_lag - offset_s) > _SAME_CLOCK_S
        # A replay's markers are on its EEG's clock, however far that has run ahead of ours.
        if foreign and self._paced and from_ours < min(_SAME_CLOCK_S, from_eeg):
            rebased = stamp + offset_s - floor
        elif from_eeg > _OTHER_CLOCK_S:
            rebased = arrived - floor
        else:
            return stamp
        self.notes[f"{source} is on another clock than the EEG: its markers are rebased"] = None
        return rebased

    def _step_ahead_s(self, jump_s: float, lag: float, floor: float) -> float:
        """How far the stamps have stepped ahead. Any other jump ahead is taken for lost samples."""
        if not self._paced and (ahead_s := min(jump_s, floor - lag)) > _LEAST_STEP_S:
            return ahead_s
        if jump_s <= _LEAST_STEP_S:
            self._back_s -= jump_s
        late_s = lag - floor + (self.delay_s or 0.0) - max(0.0, self._back_s)
        ahead_s, fall_s = 0.0, self._last_lag - lag
        if self._paced and jump_s > _LEAST_STEP_S:
            # Losing samples takes real time, so a loss cannot put stamps in the future or lower the
            # lag; a clock step can. If the lag falls by more than the jump, a backlog is clearing.
            if late_s < -_LEAST_STEP_S:
                ahead_s = jump_s
            elif _LEAST_STEP_S < fall_s <= jump_s + _LEAST_STEP_S:
                ahead_s = jump_s if jump_s - fall_s <= _LEAST_STEP_S else fall_s
            self._gaps_s += jump_s - ahead_s
            late_s += ahead_s
        # Stamps in the future show that an earlier gap included a clock step. Its share is unknown,
        # so count all of those gaps as the step.
        if late_s < -_LEAST_STEP_S:
            ahead_s += self._gaps_s
        if late_s <= _LEAST_STEP_S:
            self._gaps_s = 0.0
        return ahead_s

    def _step_back_s(self, excess_s: float, now: float) -> float:
        """Once an excess lag has held steady, how much of it is due to stamps that jumped back."""
        if excess_s <= _LEAST_STEP_S:
            self._steady_lag, self._back_s = None, 0.0
        elif self._steady_lag is None or abs(excess_s - self._steady_lag) > _STEADY_SPREAD_S:
            self._steady_lag, self._steady_since = excess_s, now
        elif now - self._steady_since > _STEADY_S:
            # Begin afresh, so that a rate that is slightly off never adds up to a step.
            back_s, self._back_s, self._steady_lag = min(self._back_s, excess_s), 0.0, None
            return back_s if back_s > _LEAST_STEP_S else 0.0
        return 0.0
