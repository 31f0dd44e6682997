"""Judge each window against the person's own calibration, and interpolate dead channels."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.dsp.filterbank import LARGEST_UV
from bci_stream.errors import listing
from bci_stream.reasons import Code, Reason

_FLAT_BLOCK_S = 0.1
_RAILED_UV = 1e5
# Clean EEG peaks at up to about this many times its RMS.
_CREST = 8.0
# The median size of a Gaussian signal's samples, in units of its RMS.
_MEDIAN_SIZE = 0.6745
# A channel this far below its usual level records nothing but the amplifier.
_SILENT = 0.03
# A channel that is noisy for this long has come loose; it is not an artefact any more.
_LOOSE_S = 20.0


@dataclass(frozen=True)
class Baseline:
    """What the calibration looked like.

    `levels_uv` (channels) is the usual RMS in the first band, `covariances` is (bands, channels,
    channels), and `typical` (bands, time, channels) is one ordinary epoch.
    """

    levels_uv: Array
    covariances: Array
    typical: Array

    @classmethod
    def simulated(cls, levels_uv: Array, covariances: Array, samples: int) -> "Baseline":
        """A starter's baseline. It stores no one's EEG, so its typical epoch is simulated noise."""
        noise = np.random.RandomState(0).normal(size=(len(covariances), samples, len(levels_uv)))
        values, vectors = np.linalg.eigh(covariances)
        roots = (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ vectors.mT
        return cls(levels_uv, covariances, (noise @ roots).astype(np.float32))

    def scaled(self, gains: Array) -> "Baseline":
        """A `simulated` baseline, with each channel multiplied by its gain."""
        covariances = self.covariances * np.outer(gains, gains)
        return self.simulated(self.levels_uv * gains, covariances, self.typical.shape[1])

    def interpolated(self, epoch: Array, verdict: "Verdict") -> Array:
        return epoch if verdict.dead is None else self.stand_in(epoch, verdict.dead)

    def stand_in(self, epoch: Array, dead: Array) -> Array:
        """Replace the `dead` channels by their regression on the others.

        The typical epoch's residual is added, or the covariance would lose its rank.
        """
        live = ~dead
        known = self.covariances[:, live][:, :, live]
        weights = np.linalg.pinv(known, 1e-8, hermitian=True) @ self.covariances[:, live][..., dead]
        rows = np.linspace(0, self.typical.shape[1] - 1, epoch.shape[1]).round().astype(int)
        typical = self.typical[:, rows]
        residual = typical[..., dead] - typical[..., live] @ weights
        gain = np.median(rms(epoch[0])[live] / self.levels_uv[live])
        interpolated = epoch.copy()
        interpolated[..., dead] = epoch[..., live] @ weights + gain * residual
        return interpolated


@dataclass(frozen=True)
class Verdict:
    """A `problem` withholds the decision. A `doubt` only bars commanding and learning."""

    problem: Reason | None = None
    doubt: str | None = None
    dead: Array | None = None


class ChannelFault(NamedTuple):
    """`kind` is "NaN", "flat" or "railed". It holds `throughout` the samples, or only in part."""

    kind: str
    throughout: bool


def rms(samples: Array) -> Array:
    levels: Array = np.sqrt(np.einsum("...tc,...tc->...c", samples, samples) / samples.shape[-2])
    return levels


def raw_faults(raw: Array, rate_hz: float) -> dict[int, ChannelFault]:
    """What is wrong with each faulty channel of (time, channels)."""
    valid = np.abs(raw) < LARGEST_UV
    if not valid.all():
        raw = np.where(valid, raw, np.nan)
    size = min(len(raw), max(4, round(_FLAT_BLOCK_S * rate_hz)))
    blocks = raw[len(raw) % size :].reshape(-1, size, raw.shape[1])
    still = (blocks == blocks[:, :1]).all(axis=1)
    at_edge = ((raw == raw.max(axis=0)) | (raw == raw.min(axis=0))).sum(axis=0)
    clipped = at_edge > max(0.2 * len(raw), 16)
    faults = {}
    for c in np.flatnonzero(still.any(axis=0) | clipped | ~valid.all(axis=0)).tolist():
        if not valid[:, c].all():
            faults[c] = ChannelFault("NaN", throughout=not valid[:, c].any())
        elif still[:, c].any():
            level = abs(blocks[still[:, c].argmax(), 0, c])
            kind = "railed" if level > _RAILED_UV else "flat"
            faults[c] = ChannelFault(kind, throughout=bool(still[:, c].all()))
        else:
            faults[c] = ChannelFault("railed", throughout=False)
    return faults


def dead_channels(faults: dict[int, ChannelFault]) -> dict[int, str]:
    """The kind of each fault that holds throughout."""
    return {channel: fault.kind for channel, fault in faults.items() if fault.throughout}


def describe(faults: dict[int, str], names: tuple[str, ...]) -> str:
    """
    >>> describe({0: "flat", 2: "flat", 1: "NaN"}, ("C3", "Cz", "C4"))
    'flat: C3, C4; NaN: Cz'
    """
    return "; ".join(
        f"{kind}: {listing((names[c] for c in faults if faults[c] == kind), 6)}"
        for kind in dict.fromkeys(faults.values())
    )


def too_few_work(dead: dict[int, str], names: tuple[str, ...]) -> Reason:
    return Reason(Code.BAD_CHANNELS, f"too few channels work ({describe(dead, names)})")


def scale_problem(gain: float, settings: Settings) -> Reason | None:
    if 1 / settings.scale_ratio < gain < settings.scale_ratio:
        return None
    return Reason(
        Code.WRONG_SIZE,
        f"the signal is {gain:.2g} times the calibration's size "
        "(an artefact, loose electrodes, or another unit: see --unit)",
    )


class WindowCheck:
    """Checks windows in time order, following slow changes in each channel's level."""

    def __init__(
        self, levels_uv: Array, names: tuple[str, ...], rate_hz: float, settings: Settings
    ) -> None:
        self._calibrated = self._levels = levels_uv
        self._names = names
        self._rate_hz = rate_hz
        self._settings = settings
        self._windows = 0
        self._quiet_at: Array | None = None
        self.dead: dict[int, str] = {}

    def judge(self, raw: Array, band: Array, now_s: float) -> Verdict:
        """Judge `raw` and its first `band`, both (time, channels), which end at `now_s`."""
        settings = self._settings
        faults = raw_faults(raw, self._rate_hz)
        transient = {c: fault.kind for c, fault in faults.items() if not fault.throughout}
        if transient:
            return Verdict(Reason(Code.BAD_CHANNELS, describe(transient, self._names)))
        dead = dead_channels(faults)
        if len(dead) == len(self._names):
            return Verdict(Reason(Code.BAD_CHANNELS, describe(dead, self._names)))
        levels = rms(band)
        gain = float(np.median(np.delete(levels / self._calibrated, list(dead))))
        if problem := scale_problem(gain, settings):
            return Verdict(problem)
        usual = self._levels if self._windows else self._calibrated * gain
        excess = np.maximum(levels, np.abs(band).max(axis=0) / _CREST) / usual
        noisy = excess > settings.artefact_ratio
        self._quiet_at = np.where(noisy, now_s if self._quiet_at is None else self._quiet_at, now_s)
        for kind, found in (
            ("flat", levels < _SILENT * usual),
            ("noisy", now_s - self._quiet_at > _LOOSE_S),
        ):
            dead = dict.fromkeys(np.flatnonzero(found).tolist(), kind) | dead
        self.dead = dead
        if 1 - len(dead) / len(levels) < settings.min_live_share:
            return Verdict(too_few_work(dead, self._names))
        live = np.ones(len(levels), bool)
        live[list(dead)] = False
        if (noisy & live).any():
            return Verdict(Reason(Code.ARTEFACT, self._describe("artefact", noisy & live)))
        doubtful = live & (excess > settings.artefact_ratio / 2)
        if doubtful.any():  # a median ignores a jolt, which must not become usual by recurring
            levels = np.where(doubtful, np.median(np.abs(band), axis=0) / _MEDIAN_SIZE, levels)
        self._follow_levels(usual, np.where(live, levels, usual))
        doubt = f"possible {self._describe('artefact', doubtful)}" if doubtful.any() else None
        return Verdict(doubt=doubt, dead=~live if dead else None)

    def judge_tail(self, verdict: Verdict, raw: Array, band: Array) -> Verdict:
        """Extend a verdict over the last samples, as quickly as it can be done."""
        peaks = np.abs(band / self._levels)
        limit = self._settings.artefact_ratio
        if peaks.max() <= _CREST * limit / 2 and np.abs(raw).max() < LARGEST_UV:
            return verdict
        excess = peaks.max(axis=0) / _CREST
        live = np.ones(len(excess), bool) if verdict.dead is None else ~verdict.dead
        invalid = live & ~(np.abs(raw) < LARGEST_UV).all(axis=0)
        if invalid.any():
            return Verdict(Reason(Code.BAD_CHANNELS, self._describe("NaN", invalid)))
        noisy = live & (excess > limit)
        if noisy.any():
            return Verdict(Reason(Code.ARTEFACT, self._describe("artefact", noisy)))
        doubtful = live & (excess > limit / 2)
        if doubtful.any():
            return replace(verdict, doubt=f"possible {self._describe('artefact', doubtful)}")
        return verdict

    def _follow_levels(self, usual: Array, levels: Array) -> None:
        # Bounded steps, so that a burst of artefacts does not become the usual level.
        self._windows += 1
        step = max(1 / (self._windows + 1), 0.03)
        self._levels = usual * np.clip(levels / usual, 0.5, 2.0) ** step

    def _describe(self, kind: str, channels: Array) -> str:
        return describe(dict.fromkeys(np.flatnonzero(channels).tolist(), kind), self._names)
