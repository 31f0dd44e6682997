"""Why a decision was withheld, a command was not sent, or a device was stopped.

A program goes by the code. The sentence beside it is for people, and may be reworded at any time.
"""

from enum import StrEnum
from typing import Self


class Code(StrEnum):
    """Those of the gate's conditions are their names: see `safety/gate.py`."""

    STARTING = "starting"
    MEASURING = "measuring"
    NO_STREAM = "no-stream"
    STALLED = "stalled"
    LAGGING = "lagging"
    WRONG_RATE = "wrong-rate"
    WRONG_SIZE = "wrong-size"
    BAD_CHANNELS = "bad-channels"
    NOISE = "noise"
    ARTEFACT = "artefact"
    LOST_SAMPLES = "lost-samples"
    MOVING = "moving"
    NO_EEG = "no-eeg"
    BAD_CUE = "bad-cue"
    MARKED_BAD = "marked-bad"
    WITHDRAWN = "withdrawn"
    OPERATOR = "operator"
    AUTOMATIC = "automatic"
    LEASE_LAPSED = "lease-lapsed"
    DEVICE = "device"
    PROTOCOL = "protocol"
    CHANGED = "changed"
    STOPPING = "stopping"
    FAILED = "failed"
    UNKNOWN = "unknown"


MEANINGS = {
    Code.STARTING: "The first samples have not come yet.",
    Code.MEASURING: "A starter is measuring the person's signal.",
    Code.NO_STREAM: "There is no EEG stream, or it has closed.",
    Code.STALLED: "The stream has stopped sending, or the computer slept.",
    Code.LAGGING: "The EEG is too old.",
    Code.WRONG_RATE: "The stream does not deliver the rate that it declares.",
    Code.WRONG_SIZE: "The signal is far larger or smaller than the calibration.",
    Code.BAD_CHANNELS: "Channels are flat, railed or not numbers.",
    Code.NOISE: "The signal is not EEG.",
    Code.ARTEFACT: "A channel is far over its usual level.",
    Code.LOST_SAMPLES: "Part of the window is missing.",
    Code.MOVING: "The device was moving during the window.",
    Code.NO_EEG: "There is no EEG for the cue's time.",
    Code.BAD_CUE: "Two classes were cued at once, or too many cues are waiting.",
    Code.MARKED_BAD: "The file marks the window as bad, or its cue as misplaced.",
    Code.WITHDRAWN: "The cue left the screen early.",
    Code.OPERATOR: "Someone pressed Stop, or disarmed.",
    Code.AUTOMATIC: "The console or `start` disarmed by itself, as at a protocol's end.",
    Code.LEASE_LAPSED: "Whoever armed under a lease did not renew it.",
    Code.DEVICE: "A device was lost, or has come back.",
    Code.PROTOCOL: "A calibration is under way, or a self-paced protocol is paused.",
    Code.CHANGED: "The model, the stream, the participant or the recording was changed.",
    Code.STOPPING: "The service is ending.",
    Code.FAILED: "A request, a network or the decoder's arithmetic failed.",
    Code.UNKNOWN: "It was recorded by a release that had no codes.",
}


class Reason(str):
    """A sentence that carries its code.

    >>> reason = Reason(Code.NOISE, "it is white noise")
    >>> f"{reason.code}: {reason}"
    'noise: it is white noise'
    """

    code: str

    def __new__(cls, code: str, sentence: str) -> Self:
        reason = super().__new__(cls, sentence)
        reason.code = str(code)
        return reason

    def __reduce__(self) -> tuple[type[Self], tuple[str, str]]:
        return type(self), (self.code, str(self))
