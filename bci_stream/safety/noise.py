"""Tell noise from EEG, against the calibration as it was stored. Nothing here adapts.

A span is noise when it shows no more structure than noise does by chance, and the calibration
showed far more. EEG that has only changed, as on another day, keeps a structure of some kind. Mains
hum is taken out first: it is the same on every channel, and would pass for structure.

The constants were tuned on the recordings of docs/accuracy.md: the main one with each dataset left
out in turn, and the others on all of them.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bci_stream.arrays import Array
from bci_stream.dsp.buffer import SignalBuffer
from bci_stream.dsp.hum import without_hum
from bci_stream.reasons import Code, Reason
from bci_stream.safety.quality import Baseline, rms
from bci_stream.safety.structure import TINY, Spectrum, coupling, coupling_ceiling, eigenvalues

# The check uses the shortest of these spans that can tell noise from this person's EEG. One or two
# channels often need a longer one.
_SPANS_S = (2.0, 4.0, 6.0)
_PIECE_S = 1.0
_THINNED_HZ = 125.0
# More channels would cost more and tell no more.
_MOST_CHANNELS = 16
# A measure counts only if the calibration had this many times what noise can show.
_CLEAR = 3.0
# The same factor where channels are few. It is higher, as their coupling comes and goes.
_CLEAR_FOR_FEW = 6.0
# With fewer channels than these, real EEG too sometimes lacks overall or local coupling.
_ENOUGH_FOR_COUPLING = 4
_ENOUGH_FOR_LOCAL = 8
# A channel whose gain is this far from the others' is dead or loose, and says nothing of the rest.
_ODD_GAIN = 5.0
# A smaller eigenvalue means that one channel follows from the others, as after re-referencing.
_DEPENDENT = 1e-4

_UNRELATED = "the channels are unrelated"
_COMMON = "the channels share one signal and nothing else"
_WHITE = "it is white noise"


@dataclass(frozen=True)
class _Ceilings:
    """The limits under which a span is noise. A measure that is no use for this person has 0.

    `local` is for the coupling that is left without the strongest common signal.
    """

    rank: int
    coupling: float
    local: float
    white_coupling: float
    white_tilt: float

    @property
    def can_tell(self) -> bool:
        return bool(self.coupling or self.local or self.white_tilt)


class NoiseCheck:
    def __init__(self, buffer: SignalBuffer, baseline: Baseline, epoch_hz: float | None) -> None:
        """`epoch_hz` is the rate of the baseline's typical epoch. Single-band models need it."""
        self._buffer = buffer
        self._step = max(1, int(buffer.rate_hz / _THINNED_HZ))
        self._rate_hz = buffer.rate_hz / self._step
        count = len(baseline.levels_uv)
        self._channels = np.linspace(0, count - 1, min(count, _MOST_CHANNELS)).round().astype(int)
        self._covariances = baseline.covariances
        self._typical = without_hum(baseline.typical, epoch_hz) if epoch_hz else baseline.typical
        self._levels_uv = baseline.levels_uv[self._channels] + TINY
        filters = buffer.bands, buffer.order, buffer.rate_hz
        self._spectrum = Spectrum.of(*filters, self._rate_hz)
        self._stored_spectrum = Spectrum.of(*filters, epoch_hz) if epoch_hz else None
        self._ceilings = lru_cache(maxsize=64)(self._find_ceilings)
        self._span = self._shortest_span()

    def judge(self, start: int, stop: int, in_pieces: bool = False) -> Reason | None:
        """Why the samples are not EEG, as a whole or, `in_pieces`, in any one second or so.

        A span too short to tell is lengthened into the past, but not into a device's movement.
        """
        buffer = self._buffer
        start = max(min(start, stop - self._span), buffer.raw.oldest)
        start = min(max(start, buffer.movements.still_since(stop)), stop)
        epoch = buffer.epoch(start, stop)[:, :: self._step]
        if len(self._channels) < epoch.shape[-1]:
            epoch = epoch[..., self._channels]
        pieces = int(epoch.shape[1] / self._rate_hz / _PIECE_S + 0.25)
        if not pieces:
            return None
        epoch = without_hum(epoch, self._rate_hz)
        live = self._live(epoch[0])
        if len(live) < epoch.shape[-1]:
            epoch = epoch[..., live]
        sign = self._sign(epoch[:, None], live)
        if sign is None and in_pieces and pieces > 1:
            even = epoch[:, epoch.shape[1] % pieces :]
            sign = self._sign(even.reshape(len(epoch), pieces, -1, len(live)), live)
        words = f"the signal is not EEG: {sign} (check that the cap is on and connected)"
        return Reason(Code.NOISE, words) if sign else None

    def _shortest_span(self) -> int:
        everyone = tuple(range(len(self._channels)))
        lengths = [round(span_s * self._rate_hz) for span_s in _SPANS_S]
        telling = (length for length in lengths if self._ceilings(everyone, length).can_tell)
        return next(telling, lengths[0]) * self._step

    def _live(self, band: Array) -> tuple[int, ...]:
        gains = (rms(band) / self._levels_uv).tolist()
        usual = sorted(gains)[len(gains) // 2]
        low, high = usual / _ODD_GAIN, usual * _ODD_GAIN
        return tuple(c for c, gain in enumerate(gains) if low <= gain <= high)

    def _sign(self, spans: Array, live: tuple[int, ...]) -> str | None:
        """The sign of noise in any of `spans` (bands, spans, time, channels)."""
        spectrum, ceilings = self._spectrum, self._ceilings(live, spans.shape[2])
        if not ceilings.can_tell:
            return None
        values = eigenvalues(self._scatter(spans))[:, -ceilings.rank :]
        coupled = coupling(values)
        if ceilings.coupling and coupled.min() < ceilings.coupling:
            return _UNRELATED
        if ceilings.local and coupling(values[:, :-1]).min() < ceilings.local:
            return _COMMON
        uncoupled = coupled < ceilings.white_coupling
        if uncoupled.any():
            tilts = spectrum.tilt(*spectrum.powers(spans[:, uncoupled]))
            if np.abs(tilts).min() < ceilings.white_tilt:
                return _WHITE
        return None

    def _scatter(self, epoch: Array) -> Array:
        wide = epoch[self._spectrum.wide]
        scatter: Array = (wide.swapaxes(-1, -2) @ wide).sum(axis=0)
        return scatter

    def _find_ceilings(self, live: tuple[int, ...], samples: int) -> _Ceilings:
        """The limits for these `live` channels and a span of this many `samples`.

        Each measure of the calibration is the lesser of its mean covariance's and its typical
        epoch's: one large artefact can dominate the mean, and one epoch can be high by chance.
        """
        channels = self._channels[list(live)]
        means = self._covariances[:, channels][..., channels]
        typical = self._typical[..., channels].astype(np.float64)
        mean = means[self._spectrum.wide].sum(axis=0)
        values = eigenvalues(np.stack([mean, self._scatter(typical)]))
        rank = max(1, int((values[0] > _DEPENDENT).sum()))
        values = values[:, -rank:]

        span_s = samples / self._rate_hz
        freedom = self._spectrum.freedom_per_s * span_s
        overall, local = coupling_ceiling(rank, freedom), coupling_ceiling(rank - 1, freedom)
        tilt = self._spectrum.tilt_ceiling(len(live), span_s)
        few = rank < _ENOUGH_FOR_COUPLING
        was_coupled = coupling(values).min() > (_CLEAR_FOR_FEW if few else _CLEAR) * overall
        was_local = rank >= _ENOUGH_FOR_LOCAL and coupling(values[:, :-1]).min() > _CLEAR * local
        was_tilted = self._stored_tilt(means, typical) > _CLEAR * tilt
        return _Ceilings(
            rank,
            coupling=overall if was_coupled and not few else 0.0,
            local=local if was_local else 0.0,
            white_coupling=overall,
            white_tilt=tilt if was_coupled or was_tilted else 0.0,
        )

    def _stored_tilt(self, means: Array, typical: Array) -> float:
        spectrum = self._spectrum
        if spectrum.fast:
            powers = np.einsum("bcc->bc", means)
            mean = spectrum.tilt(powers[spectrum.slow], powers[spectrum.fast])
            return float(min(abs(mean), abs(spectrum.tilt(*spectrum.powers(typical)))))
        stored = self._stored_spectrum
        return float(abs(stored.tilt(*stored.powers(typical)))) if stored else 0.0
