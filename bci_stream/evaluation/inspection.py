"""What a recording holds, what is wrong with it, and what to try next."""

import re
import shlex
from typing import Any

import numpy as np

from bci_stream.config import Settings
from bci_stream.dsp.timing import BREAK_S, delays
from bci_stream.errors import listing
from bci_stream.recordings.recording import Recording
from bci_stream.safety.electrode_health import ADVICE, electrode_health
from bci_stream.sources.units import unit_name
from bci_stream.training.channels.choice import choose_channels
from bci_stream.training.epoching.cutting import LEAST_PER_CLASS
from bci_stream.training.epoching.task import count_markers, graz_classes

_NOT_A_WORD = re.compile(r"\W+")
_LOSSY_SHARE = 0.02
_HEALTH_S = 120
# With many fast channels, a shorter stretch keeps the spectra small.
_HEALTH_VALUES = 3_000_000


def inspect(recording: Recording, settings: Settings) -> dict[str, Any]:
    """Report on a recording's channels, markers and timing.

    In the report, `channels` are those that the source calls EEG, and `used` are those that
    training would take.
    """
    chosen = choose_channels([recording], settings)
    run = chosen.runs[0]
    intake = run.intake
    layout, roles = intake.layout, intake.roles
    middle = len(run.eeg) // 2
    reach = int(min(_HEALTH_S * intake.rate_hz, _HEALTH_VALUES / len(intake.names)) / 2)
    eeg = run.eeg[max(0, middle - reach) : middle + reach]
    if intake.scale is None or len(eeg) < 2:  # the signal is flat, so the intake gave no EEG
        eeg = recording.samples[: 2 * reach][:, intake.picks].astype(np.float64)
    health = dict(zip(intake.names, electrode_health(eeg, intake.rate_hz), strict=True))
    delivered_hz, longest_gap_s, breaks = _delivery(recording, layout.rate_hz)
    lossy = delivered_hz < (1 - _LOSSY_SHARE) * layout.rate_hz
    notes = [*recording.notes, *run.notes, *chosen.notes]
    if spans := recording.bad_spans:
        texts = listing(dict.fromkeys(span.text for span in spans))
        notes.append(f"stretches marked bad: {len(spans)} ({texts}); their trials are left out")
    if lossy:
        notes.append(
            f"lossy: {delivered_hz:.1f} Hz delivered of {layout.rate_hz:g} Hz declared, with gaps "
            f"of up to {longest_gap_s:.2f} s; windows that lost samples are withheld"
        )
    elif delivered_hz > (1 + _LOSSY_SHARE) * layout.rate_hz:
        notes.append(f"{delivered_hz:.1f} Hz is delivered: give the true rate with --rate")
    if breaks:
        notes.append(f"the stamps break {breaks} times; filters restart at each")
    if recording.cut:
        notes.append("the file is cut short: what was written before the cut is shown")
    other = {"a trigger", "past a Unicorn's 8 EEG channels", "not picked"}
    return {
        "name": layout.name,
        "rate": layout.rate_hz,
        "delivered_rate": round(delivered_hz, 2),
        "samples": len(recording.stamps),
        "seconds": len(recording.stamps) / layout.rate_hz,
        "unit": unit_name(intake.scale) if intake.scale else None,
        "channels": [
            name
            for c, name in enumerate(layout.names)
            if c in roles.eeg
            or (roles.left_out[c] not in other and layout.types[c].lower() in ("eeg", ""))
        ],
        "used": list(chosen.montage.names),
        "left_out": chosen.left_out,
        "quality": {
            name: {"state": h.state, "level_uv": round(h.level_uv, 2), "advice": ADVICE[h.state]}
            for name, h in health.items()
        },
        "markers": count_markers(run.markers, settings.marker_field),
        "lossy": lossy,
        "cut": recording.cut,
        "notes": notes,
    }


def next_command(file: str, counts: dict[str, int], flags: list[str]) -> str | None:
    """A `train` command to try, with the markers that look most like cues.

    >>> next_command("a.csv", {"fermé": 9, "ouvert": 9}, [])
    "bci-stream train a.csv --class 'fermé=fermé' --class ouvert=ouvert --out model.bci"
    """
    classes = graz_classes(counts) or [
        f"{_NOT_A_WORD.sub('_', text) if text[:1].isalpha() else f'class{i}'}={text}"
        for i, text in enumerate(_likely_cues(counts), 1)
    ]
    if len(classes) < 2:
        return None
    options = [word for text in classes for word in ("--class", text)]
    return shlex.join(["bci-stream", "train", file, *options, *flags, "--out", "model.bci"])


def _likely_cues(counts: dict[str, int]) -> list[str]:
    """Cues come about equally often, and less often than the markers that frame every trial."""
    common = {text: n for text, n in counts.items() if n >= LEAST_PER_CLASS}
    for least in sorted(common.values()):
        alike = sorted(text for text, n in common.items() if least <= n <= 1.5 * least)
        if len(alike) > 1:
            return alike[:4]
    return []


def _delivery(recording: Recording, rate_hz: float) -> tuple[float, float, int]:
    """The delivered rate, the longest gap, and the number of breaks in the stamps."""
    steps = np.diff(recording.stamps)
    breaks = np.flatnonzero(np.abs(steps) > BREAK_S) + 1
    samples, seconds = 0, 0.0
    for part in np.split(recording.stamps, breaks):
        # Compare the least delays near each end, so that bursts do not count as loss.
        delay, reach = delays(part, rate_hz), max(1, min(int(2 * rate_hz), len(part) // 4))
        samples += len(part) - reach
        seconds += (len(part) - reach) / rate_hz + delay[-reach:].min() - delay[:reach].min()
    longest = float(steps[np.abs(steps) <= BREAK_S].max(initial=0.0))
    return float(samples / seconds) if seconds > 0 else rate_hz, longest, len(breaks)
