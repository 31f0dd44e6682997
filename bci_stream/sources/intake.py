"""The one path from a source's numbers, file or live, to the engine's input."""

from collections.abc import Sequence

import numpy as np

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.errors import UserError, listing
from bci_stream.events import Marker
from bci_stream.sources import units
from bci_stream.sources.layout import Layout, as_configured, assign_roles
from bci_stream.sources.markers import TriggerChannel
from bci_stream.sources.montage import Montage
from bci_stream.sources.pieces import Pieces, Samples, is_long, piece_slices

# Faster sources are averaged down to between this rate and twice it.
_WORKING_HZ = 500.0


class Intake:
    """Picks and orders the channels, converts them to µV, and reads trigger channels."""

    def __init__(self, layout: Layout, settings: Settings, montage: Montage | None = None) -> None:
        self.layout = as_configured(layout, settings)
        self.roles = assign_roles(self.layout, settings)
        self.notes: list[str] = []
        picks = list(self.roles.eeg)
        if montage:
            picks, note = montage.locate(self.layout, self.roles)
            self.notes += filter(None, [note])
        elif not picks:
            raise UserError(
                f"{layout.name} has no EEG channel among {listing(self.layout.names)}. "
                "Pick them with --channels."
            )
        self.picks = np.array(picks)
        self.names = montage.names if montage else tuple(self.layout.names[i] for i in picks)
        bad = {} if settings.channels else dict(self.layout.bad)
        # Why the source marks a picked channel as bad, keyed by its index among the picked ones.
        self.marked = {c: bad[pick] for c, pick in enumerate(picks) if pick in bad}
        self.scale = settings.unit
        self._expected_uv = montage.amplitude_uv if montage else None
        self._triggers = [(i, TriggerChannel(settings.trigger_mask)) for i in self.roles.triggers]
        rate_hz = self.layout.rate_hz
        self.factor = int(rate_hz // _WORKING_HZ) if rate_hz > 2.2 * _WORKING_HZ else 1
        self.rate_hz = rate_hz / self.factor
        self._waiting: tuple[Array, Array] | None = None

    def settle_unit(self, samples: Samples, among: Sequence[int] | None = None) -> None:
        """Infer the unit from the source's `samples`, unless it is known or the signal is flat.

        The amplitude is measured on all the picked channels, or only on those indexed by `among`.
        """
        if self.scale is None:
            picks = (self.picks if among is None else self.picks[list(among)]).tolist()
            self._settle(units.amplitude(samples, self.layout.rate_hz, picks), picks[0])

    def all_markers(self, samples: Samples, stamps: Array) -> list[Marker]:
        """`markers` for a whole recording."""
        pieces = piece_slices(samples) if self._triggers else ()
        return [marker for rows in pieces for marker in self.markers(samples[rows], stamps[rows])]

    def convert_all(self, samples: Samples, stamps: Array) -> tuple[Samples, Array]:
        """`convert` for a whole recording. A long one is converted as its pieces are read."""
        if not is_long(samples.shape):
            return self.convert(samples[:], stamps)
        factor = self.factor

        def read(start: int, stop: int) -> Array:
            return self._in_microvolts(self._picked(samples[start * factor : stop * factor]))

        shape = (len(samples) // factor, len(self.picks))
        return Pieces(shape, read), stamps[factor - 1 :: factor]

    def markers(self, samples: Array, stamps: Array) -> list[Marker]:
        return [marker for i, read in self._triggers for marker in read(samples[:, i], stamps)]

    def convert(self, samples: Array, stamps: Array) -> tuple[Array, Array]:
        """EEG (time, channels) in µV, and its stamps. Some may be kept for the next call."""
        eeg = self._picked(samples)
        if self._waiting is not None:
            eeg = np.concatenate([self._waiting[0], eeg])
            stamps = np.concatenate([self._waiting[1], stamps])
        ready = len(eeg) - len(eeg) % self.factor
        if self.scale is None:
            block = round(units.BLOCK_S * self.layout.rate_hz)
            moving = np.flatnonzero((eeg[1:] != eeg[:-1]).any(axis=1) & np.isfinite(eeg[1:]).any(1))
            if moving.size and len(eeg) - moving[0] > block:
                measured = units.amplitude(eeg[moving[0] + 1 :], self.layout.rate_hz)
                self._settle(measured, self.picks[0])
            else:  # pass a flat start on without a unit, so that it is reported as flat
                ready = int(moving[0]) if moving.size else len(eeg) - 1
                ready -= ready % self.factor
        self._waiting = (eeg[ready:], stamps[ready:]) if ready < len(eeg) else None
        return self._in_microvolts(eeg[:ready]), stamps[:ready][self.factor - 1 :: self.factor]

    def _picked(self, samples: Array) -> Array:
        return np.asarray(samples.take(self.picks, axis=1), np.float64)

    def _in_microvolts(self, eeg: Array) -> Array:
        """Scale to µV, and average down to the working rate."""
        if self.factor == 1 and self.scale in (None, 1.0):
            return eeg
        with np.errstate(invalid="ignore", over="ignore"):  # infinities are caught downstream
            summed: Array = eeg.reshape(-1, self.factor, len(self.picks)).sum(axis=1)
            summed *= (self.scale or 1.0) / self.factor
        return summed

    def _settle(self, measured: float | None, column: int) -> None:
        if measured is not None:
            unit = self.layout.units[column]
            self.scale, note = units.infer_scale(measured, unit, self._expected_uv)
            self.notes += filter(None, [note])
