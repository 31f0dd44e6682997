"""The one path from a source's numbers, file or live, to the engine's input."""

import numpy as np

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.errors import UserError, listing
from bci_stream.events import Marker
from bci_stream.sources import units
from bci_stream.sources.layout import Layout, as_configured, assign_roles
from bci_stream.sources.markers import TriggerChannel
from bci_stream.sources.montage import Montage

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
        self.scale = settings.unit
        self._expected_uv = montage.amplitude_uv if montage else None
        self._triggers = [(i, TriggerChannel(settings.trigger_mask)) for i in self.roles.triggers]
        rate_hz = self.layout.rate_hz
        self.factor = int(rate_hz // _WORKING_HZ) if rate_hz > 2.2 * _WORKING_HZ else 1
        self.rate_hz = rate_hz / self.factor
        self._waiting: tuple[Array, Array] | None = None

    def settle_unit(self, samples: Array) -> None:
        """Infer the unit from the source's `samples`, unless it is known or nothing moves."""
        if self.scale is None:
            self._settle(units.amplitude(samples[:, self.picks], self.layout.rate_hz))

    def markers(self, samples: Array, stamps: Array) -> list[Marker]:
        return [marker for i, read in self._triggers for marker in read(samples[:, i], stamps)]

    def convert(self, samples: Array, stamps: Array) -> tuple[Array, Array]:
        """EEG (time, channels) in µV, and its stamps. Some may be kept for the next call."""
        eeg = samples.take(self.picks, axis=1).astype(np.float64, copy=False)
        if self._waiting is not None:
            eeg = np.concatenate([self._waiting[0], eeg])
            stamps = np.concatenate([self._waiting[1], stamps])
        ready = len(eeg) - len(eeg) % self.factor
        if self.scale is None:
            block = round(units.BLOCK_S * self.layout.rate_hz)
            moving = np.flatnonzero((eeg[1:] != eeg[:-1]).any(axis=1) & np.isfinite(eeg[1:]).any(1))
            if moving.size and len(eeg) - moving[0] > block:
                self._settle(units.amplitude(eeg[moving[0] + 1 :], self.layout.rate_hz))
            else:  # a flat start passes on, so that it is reported; the unit cannot matter to it
                ready = int(moving[0]) if moving.size else len(eeg) - 1
                ready -= ready % self.factor
        self._waiting = (eeg[ready:], stamps[ready:]) if ready < len(eeg) else None
        eeg, stamps = eeg[:ready], stamps[:ready]
        if self.factor == 1 and self.scale in (None, 1.0):
            return eeg, stamps
        with np.errstate(invalid="ignore", over="ignore"):  # infinities are caught downstream
            eeg = eeg.reshape(-1, self.factor, len(self.picks)).sum(axis=1)
            eeg *= (self.scale or 1.0) / self.factor
        return eeg, stamps[self.factor - 1 :: self.factor]

    def _settle(self, measured: float | None) -> None:
        if measured is not None:
            unit = self.layout.units[self.picks[0]]
            self.scale, note = units.infer_scale(measured, unit, self._expected_uv)
            self.notes += filter(None, [note])
