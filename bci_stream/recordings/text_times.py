"""The rate and the stamps of a text export."""

import re
from pathlib import Path

import numpy as np

from bci_stream.arrays import Array
from bci_stream.errors import UserError

TIME_HEADER = re.compile(r"(?i)(lsl.?|unix.?)?(time(.?stamps?)?s?|t|seconds|secs?|ms)(?![a-z\d])")
_USUAL_RATES = (100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 600, 1000, 1024, 1200, 2048)
_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)


def clock(
    path: Path, count: int, times: Array | None, label: str, rate_hz: float | None
) -> tuple[float, Array]:
    """The rate, and stamps in seconds, from a time column with this `label` or a known rate."""
    step = _step(times) if times is not None else None
    if times is None or step is None:
        if not rate_hz:
            raise UserError(f"{path} does not give its sampling rate. Give it with --rate HZ.")
        return rate_hz, np.arange(count) / rate_hz
    if rate_hz:
        per_sample = step * rate_hz
        unit = min(_UNITS_S, key=lambda unit: abs(np.log(per_sample * unit)))
        if not 0.4 < per_sample * unit < 2.5 or (step == 1 and not _in_ms(label)):
            return rate_hz, np.arange(count) / rate_hz  # the column counts something else
    else:
        unit = 1e-3 if _in_ms(label) else next((u for u in _UNITS_S if step * u < 0.4), 1.0)
        # A step of 1 may count samples, and one of 0.25 may be 4 Hz or 4,000 Hz.
        if not _in_ms(label) and (step == 1 or 0.02 < step < 0.4):
            raise UserError(
                f"The time column of {path} steps by {step:g}, in no clear unit. "
                "Give the sampling rate with --rate HZ."
            )
        measured = 1 / (step * unit)
        usual = min(_USUAL_RATES, key=lambda rate: abs(rate - measured))
        rate_hz = float(usual if abs(usual / measured - 1) < 0.005 else round(measured, 2))
    # Rows without a time, such as a first row of zeros, are placed by counting.
    known = np.flatnonzero(np.isfinite(times) & ((times != 0) | (np.nanmax(times) < 1e9)))
    rows = np.arange(count)
    delays = (times[known] - times[known[0]]) * unit - known / rate_hz
    stamps: Array = np.interp(rows, known, delays - delays[0]) + rows / rate_hz
    return rate_hz, stamps


def _in_ms(label: str) -> bool:
    return re.search(r"(?i)(?<![a-z])(ms|msec|millis\w*)(?![a-z])", label) is not None


def _step(times: Array) -> float | None:
    """The usual step, over spans long enough to average out bursts and rounding."""
    lag = max(1, min(1000, len(times) // 4))
    with np.errstate(invalid="ignore", over="ignore"):
        steps = (times[lag:] - times[:-lag]) / lag
    steps = steps[np.isfinite(steps)]
    step = float(np.median(steps)) if steps.size else 0.0
    return step if 1e-9 < step < 1e12 and np.nanmax(np.abs(times)) < 1e20 else None
