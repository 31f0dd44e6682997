"""A starter's initial alignment: fit it to a new person's first clean seconds, without labels."""

from dataclasses import replace

import numpy as np

from bci_stream.arrays import Array
from bci_stream.config import Settings
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.early.looks import look_share
from bci_stream.dsp.buffer import SignalBuffer
from bci_stream.dsp.epocher import Trial
from bci_stream.engine.model import Kind, Model, stride
from bci_stream.engine.windows import Window
from bci_stream.reasons import Code, Reason
from bci_stream.safety.noise import NoiseCheck
from bci_stream.safety.quality import WindowCheck, rms

MEASURING = Reason(Code.MEASURING, "measuring this person's signal levels")
_SETTLING_S = 0.5
_LEAST_S = 3.0
_PIECES = 5
# A gain beyond this factor is taken for a fault: a channel's against the median channel's, or the
# signal's against its first measurement.
_ODD_GAIN = 3.0
_TRIALS_IN_DOUBT = 20


def fitted_to_person(
    model: Model, buffer: SignalBuffer, stop: int, settings: Settings
) -> Model | Reason:
    """The starter, scaled and recentred on the window before sample `stop`, or why not yet."""
    rate_hz = buffer.rate_hz
    window_s = model.task.window_s[1] - model.task.window_s[0]
    start = stop - round(max(window_s, _LEAST_S) * rate_hz)
    if start < max(_SETTLING_S * rate_hz, buffer.oldest):
        return MEASURING
    window = Window(Trial(0.0, None, start, stop), buffer, stride(rate_hz, model.rate_hz), 0.0)
    epoch = window.head()
    baseline = model.baseline.scaled(_gains(epoch[0], model.baseline.levels_uv))
    check = WindowCheck(baseline.levels_uv, model.montage.names, rate_hz, settings)
    verdict = window.judge_head(epoch, check, settings)
    noise_check = NoiseCheck(buffer, baseline, model.epoch_hz)
    if problem := verdict.problem or noise_check.judge(start, stop, in_pieces=True):
        return Reason(problem.code, f"{MEASURING}, but {problem}")
    epoch = baseline.interpolated(epoch, verdict)[:, -round(window_s * window.epoch_hz) :]

    def started(decoder: Decoder, share: float = 1.0) -> Decoder:
        return decoder.aligned_to_first(epoch[:, -round(share * epoch.shape[1]) :], window.epoch_hz)

    looks = model.looks and tuple(
        replace(look, decoder=started(look.decoder, look_share(model.task.window_s, look.end_s)))
        for look in model.looks
    )
    decoder = started(model.decoder)
    return replace(model, baseline=baseline, decoder=decoder, looks=looks, kind=Kind.FROM_STARTER)


def was_mismeasured(model: Model, buffer: SignalBuffer, stop: int, decoded: int) -> bool:
    """Whether the last seconds show that the first ones were not the person's EEG.

    Handling the cap gives a larger signal than EEG, so a drop in level counts during the first
    trials. A rise is more often an artefact, and counts only until one trial has been `decoded`.
    """
    start = stop - round(_LEAST_S * buffer.rate_hz)
    if (
        decoded >= _TRIALS_IN_DOUBT
        or start < buffer.oldest
        or buffer.movements.overlap(start, stop)
    ):
        return False
    pieces = np.array_split(buffer.epoch(start, stop)[0], _PIECES)
    gains = np.median([rms(piece) / model.baseline.levels_uv for piece in pieces], axis=1)
    return bool(gains.max() < 1 / _ODD_GAIN or (not decoded and gains.min() > _ODD_GAIN))


def _gains(band: Array, cohort_uv: Array) -> Array:
    """Each channel's level over the cohort's. The median over pieces leaves a blink out."""
    levels = np.median([rms(piece) for piece in np.array_split(band, _PIECES)], axis=0)
    gains = levels / cohort_uv + 1e-12
    usual = float(np.median(gains))
    bounded: Array = np.clip(gains, usual / _ODD_GAIN, usual * _ODD_GAIN)
    return bounded
