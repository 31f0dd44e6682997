"""Work out the unit of a source's numbers."""

import math
from collections.abc import Sequence

import numpy as np

from bci_stream.config import MICROVOLTS_PER
from bci_stream.sources.pieces import Samples

BLOCK_S = 0.5
# Numbers in pV come from a file in µV that a reader took for volts, and converted to µV again.
_NAMES = {1e6: "V", 1e3: "mV", 1.0: "µV", 1e-3: "nV", 1e-6: "pV"}
# MNE writes a unit as its power of ten.
_SPELLINGS = {"volt": "v", "0": "v", "-3": "mv", "-6": "uv", "-9": "nv"} | {
    f"{prefix}volt": f"{letter}v"
    for prefix, letter in (("milli", "m"), ("micro", "u"), ("nano", "n"))
}


def declared_scale(unit: str) -> float | None:
    """Microvolts per count.

    >>> declared_scale("microvolts"), declared_scale("0"), declared_scale("unknown")
    (1.0, 1000000.0, None)
    """
    text = unit.strip().lower().replace("µ", "u").replace("μ", "u").removesuffix("s")
    return MICROVOLTS_PER.get(_SPELLINGS.get(text, text))


def amplitude(
    samples: Samples, rate_hz: float, channels: Sequence[int] | None = None
) -> float | None:
    """The median standard deviation in half-second blocks of (time, channels); None if flat."""
    size = max(2, min(len(samples), round(BLOCK_S * rate_hz)))
    starts = range(0, len(samples) - size + 1, max(size, len(samples) // 60))
    if not starts:
        return None
    picks = slice(None) if channels is None else list(channels)
    blocks = np.stack([samples[start : start + size][:, picks] for start in starts], dtype=float)
    blocks = np.where(np.abs(blocks) < 1e30, blocks, np.nan)
    spread = (blocks - blocks[:, :1]).std(axis=1)
    moving = spread[spread > 0]
    return float(np.median(moving)) if moving.size else None


def infer_scale(measured: float, unit: str, expected_uv: float | None) -> tuple[float, str | None]:
    """Microvolts per count, and a note unless that is what was declared.

    `expected_uv` is the calibration's amplitude. Without one, the range of scalp EEG decides.
    """
    declared = declared_scale(unit)
    low, high = (expected_uv / 50, expected_uv * 100) if expected_uv else (0.2, 1e4)
    candidates = [declared or 1.0, 1.0, 1e6, 1e3, 1e-3]
    nearest = min(_NAMES, key=lambda s: abs(math.log(measured * s / (expected_uv or 20.0))))
    scale = next((s for s in candidates if low < measured * s < high), nearest)
    if scale == declared:
        return scale, None
    claim = (
        f"the declared unit ({_NAMES[declared]}) is implausible" if declared else "no unit given"
    )
    return scale, f"{claim}: assumed {_NAMES[scale]} from the signal's size"


def unit_name(scale: float) -> str:
    return _NAMES.get(scale, f"{scale:g} µV")
