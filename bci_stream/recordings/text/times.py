"""The rate and the stamps of a text export."""

import re
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import minimum_filter1d

from bci_stream.arrays import Array
from bci_stream.errors import UserError
from bci_stream.recordings.breaks import rising
from bci_stream.recordings.text.sheet import Sheet
from bci_stream.sources.counters import lost_before

TIME_HEADER = re.compile(r"(?i)(lsl.?|unix.?)?(time(.?stamps?)?s?|t|seconds|secs?|ms)(?![a-z\d])")
_USUAL_RATES = (
    100,
    125,
    128,
    160,
    200,
    220,
    250,
    256,
    300,
    500,
    512,
    600,
    1000,
    1024,
    1200,
    1600,
    2000,
    2048,
    4000,
    4096,
)
_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)
_TIME_OF_DAY = re.compile(r"(\d{1,2}):(\d\d):(\d\d(?:[.,]\d+)?)(?![:\d])")
_UNIX_TIME = re.compile(r"[12]\d{9}(\d{3})?([.,]\d*)?|[12][.,]\d+e\+?(09|12)", re.IGNORECASE)
# A computer's clock and an amplifier's may disagree by this much.
_DRIFT_SHARE = 0.015


def read_times(sheet: Sheet, column: int | None) -> Array | None:
    """A time column's numbers. Times of day, with or without a date, become seconds."""
    if column is None:
        return None
    if not sheet.is_text(column):
        times: Array = sheet.column(column)
        times[np.isinf(times)] = np.nan
        return times
    found = [_TIME_OF_DAY.search(cell) for cell in sheet.cells(column)]
    if not all(found):
        return None
    parts = [[float(part.replace(",", ".")) for part in m.groups()] for m in found if m]
    # Unwrapping by half a day passes both midnight and a 12-hour clock's one o'clock.
    seconds: Array = np.unwrap(np.array(parts) @ [3600, 60, 1], period=12 * 3600)
    seconds -= seconds[0]
    return seconds


def unix_time_column(sheet: Sheet) -> int | None:
    """The last unlabelled column that holds rising Unix times, in seconds or milliseconds."""
    for i in reversed(range(len(sheet.header))):
        if sheet.header[i] or not _UNIX_TIME.fullmatch(sheet.rows[-1].cells[i]) or sheet.is_text(i):
            continue
        times = sheet.column(i)
        if (np.diff(times) >= 0).sum() > 0.7 * len(times) and usual_step(times):
            return i
    return None


def clock(
    sheet: Sheet,
    times: Array | None,
    column: int | None,
    counter: int | None,
    rate_hz: float | None,
) -> tuple[float, Array]:
    """The rate, and stamps in seconds, from the `times` in that `column` or a known rate."""
    path = sheet.text.path
    step = usual_step(times) if times is not None else None
    if times is None or column is None or step is None:
        if not rate_hz:
            raise UserError(f"{path} does not give its sampling rate. Give it with --rate HZ.")
        return rate_hz, _counted(sheet, counter, rate_hz)
    unit, size = _stated_unit(sheet, times, column), _packet_size(times)
    by_packet = times[::size] / size
    if rate_hz:
        is_count = step == 1 and not unit
        per_sample = step * rate_hz
        unit = min(_UNITS_S, key=lambda unit: abs(np.log(per_sample * unit)))
        if is_count or not 0.4 < per_sample * unit < 2.5:  # the column counts something else
            return rate_hz, _counted(sheet, column if is_count else counter, rate_hz)
        steady = _steady_step(by_packet)
        if steady and 0.002 < abs(steady * unit * rate_hz - 1) < _DRIFT_SHARE:
            unit = 1 / (steady * rate_hz)  # the stamps run evenly slow or fast, and nothing is lost
    else:
        # A step of 1 may count samples, and one of 0.25 may be 4 Hz or 4,000 Hz.
        if not unit and (step == 1 or 0.02 < step < 0.4):
            raise UserError(
                f"The time column of {path} steps by {step:g}, in no clear unit. "
                "Give the sampling rate with --rate HZ."
            )
        unit = unit or next((u for u in _UNITS_S if step * u < 0.4), 1.0)
        measured = 1 / (step * unit)
        rate_hz = _near(measured, _USUAL_RATES, 0.005) or round(measured, 2) or measured
        if (missing := 1 - step / (_average_step(by_packet) or step)) > 0.005:
            sheet.notes.append(
                f"the stamps step at {rate_hz:g} Hz, and about {missing:.0%} of the rows are lost"
            )
    # Rows without a time, such as a first row of zeros, are placed by counting.
    known = np.flatnonzero(np.isfinite(times) & ((times != 0) | (np.nanmax(times) < 1e9)))
    rows = np.arange(len(times))
    delays = np.interp(rows, known, (times[known] - times[known[0]]) * unit - known / rate_hz)
    # A packet's rows share one stamp. Spread them, or a marker in a row would move to its end.
    delays = minimum_filter1d(delays, size, mode="nearest", origin=-(size // 2))
    return rate_hz, rising(delays - delays[0] + rows / rate_hz, rate_hz)


def counted_rate(times: Array, lost: Array, board_hz: float) -> float | None:
    """The usual rate that these seconds show, once the samples that were `lost` are counted too."""
    positions = np.cumsum(1 + lost)
    lag = max(1, min(2000, len(times) // 3))
    with np.errstate(all="ignore"):
        measured = float(
            np.median((positions[lag:] - positions[:-lag]) / (times[lag:] - times[:-lag]))
        )
    return _near(measured, (board_hz, *_USUAL_RATES), 0.01)


def _near(measured_hz: float, rates: Sequence[float], share: float) -> float | None:
    nearest = min(rates, key=lambda rate: abs(rate - measured_hz))
    return float(nearest) if abs(nearest - measured_hz) < share * measured_hz else None


def _counted(sheet: Sheet, counter: int | None, rate_hz: float) -> Array:
    """Stamps by counting rows, and the samples that a `counter` column shows to be lost."""
    rows = np.arange(len(sheet.rows))
    lost = None if counter is None or sheet.is_text(counter) else lost_before(sheet.column(counter))
    if lost is not None and lost.any():
        sheet.notes.append(f"the counter shows that {lost.sum():.0f} samples are lost")
        rows = rows + np.cumsum(lost)
    return rows / rate_hz


def _stated_unit(sheet: Sheet, times: Array, column: int) -> float | None:
    """The seconds in a unit of the time column, where its label or its kind of number says."""
    is_unix_time = 1e9 < np.nanmedian(times) < 3e9 and np.nanmax(times) - np.nanmedian(times) < 1e5
    if is_unix_time or sheet.is_text(column):  # the time of day has been turned into seconds
        return 1.0
    return 1e-3 if _in_ms(f"{sheet.header[column]} {sheet.units[column]}") else None


def _packet_size(times: Array) -> int:
    """How many rows arrive together, where nearly all come in packets of one size."""
    if (average := _average_step(times)) is None:
        return 1
    with np.errstate(invalid="ignore", over="ignore"):
        sizes = np.diff(np.flatnonzero(np.diff(times) > 0.75 * average))
    usual = int(np.median(sizes)) if len(sizes) >= 10 else 1
    return usual if usual > 1 and np.mean(sizes == usual) >= 0.9 else 1


def _in_ms(label: str) -> bool:
    return re.search(r"(?i)(?<![a-z])(ms|msec|millis\w*)(?![a-z])", label) is not None


def usual_step(times: Array) -> float | None:
    """The time from one sample to the next, whether rows were lost or stamps come in bursts."""
    size = _packet_size(times)
    times = times[::size] / size
    average = _average_step(times)
    steady = _steady_step(times)
    if average is None or steady is None or not 0.5 < steady / average < 0.998:
        return average
    # Stamps rounded to about one sample period skip a step now and then, with no rows lost.
    if _is_usual(average) and (not _is_usual(steady) or _are_evenly_rounded(times, steady)):
        return average
    return steady


def _steady_step(times: Array) -> float | None:
    """The mean of the steps that span one sample, if the stamps are regular enough to tell."""
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(times)
    steps = steps[np.isfinite(steps)]
    if not steps.size or (median := np.median(steps)) <= 0:
        return None
    single = (steps > 0.45 * median) & (steps < 1.55 * median)
    hurried = steps <= 0.45 * median
    return float(steps[single].mean()) if single.any() and hurried.mean() < 0.01 else None


def _are_evenly_rounded(times: Array, step: float) -> bool:
    """Whether the stamps are rounded to `step`, and stay within that of a straight line."""
    is_last_digit = abs(np.log10(step) - round(np.log10(step))) < 1e-3
    off_line = times - np.linspace(times[0], times[-1], len(times))
    return bool(is_last_digit and np.abs(off_line).max() < 1.01 * step)


def _is_usual(step: float) -> bool:
    rates = (1 / (step * unit) for unit in _UNITS_S)
    return any(abs(usual / rate - 1) < 0.002 for rate in rates for usual in _USUAL_RATES)


def _average_step(times: Array) -> float | None:
    """The step over spans long enough to average out bursts and rounding."""
    lag = max(1, min(1000, len(times) // 4))
    with np.errstate(invalid="ignore", over="ignore"):
        steps = (times[lag:] - times[:-lag]) / lag
    steps = steps[np.isfinite(steps)]
    step = float(np.median(steps)) if steps.size else 0.0
    return step if 1e-9 < step < 1e12 and np.nanmax(np.abs(times)) < 1e20 else None
