"""What the console and the reports say to a therapist. The service writes for engineers."""

import re
from typing import NamedTuple

from bci_stream.config import Settings
from bci_stream.reasons import Code
from bci_stream.text import sentence


class Words(NamedTuple):
    """What has happened, and what can be done about it in the console."""

    happened: str
    remedy: str = ""

    def __str__(self) -> str:
        return f"{self.happened}. {self.remedy}".strip()


_ELECTRODES = "Check the electrodes in Connect."
_AMPLIFIER = "Check the amplifier's battery and cable."
_STILL = "Ask them to keep still, with a loose jaw."
_TECHNICIAN = "If it lasts, show Details to your technician."
_OTHER_PROGRAMS = "Close other programs on this computer."
_ARM = "Arm it when they are ready."
# By the code of a reason, or of one of the gate's conditions.
WORDS: dict[str, Words] = {
    Code.STARTING: Words("The EEG is starting", "Wait a moment."),
    Code.MEASURING: Words("Their EEG is being measured", "Ask them to sit still for a moment."),
    Code.NO_STREAM: Words("No amplifier is sending", "Switch it on, and check its cable."),
    Code.STALLED: Words("The amplifier has stopped sending", _AMPLIFIER),
    Code.LAGGING: Words("The EEG is arriving late", _OTHER_PROGRAMS),
    Code.WRONG_RATE: Words("The EEG is arriving at the wrong pace", _AMPLIFIER),
    Code.WRONG_SIZE: Words("The EEG is far larger or smaller than in the calibration", _ELECTRODES),
    Code.BAD_CHANNELS: Words("Too many electrodes have no signal", _ELECTRODES),
    Code.NOISE: Words(
        "The signal is noise, and not EEG", "Check that the cap is on and plugged in."
    ),
    Code.ARTEFACT: Words("A movement or a loose electrode disturbed the EEG", _STILL),
    Code.LOST_SAMPLES: Words("Part of the EEG was lost", _AMPLIFIER),
    Code.MOVING: Words("The hand was still moving"),
    Code.NO_EEG: Words("There was no EEG for this cue", _AMPLIFIER),
    Code.BAD_CUE: Words("Two cues came at once", "Close any other program that shows cues."),
    Code.MARKED_BAD: Words("This part of the recording is marked as bad"),
    Code.WITHDRAWN: Words("The trial was interrupted", "It will come again."),
    Code.OPERATOR: Words("Someone pressed Stop or Pause", _ARM),
    Code.AUTOMATIC: Words("The console disarmed the hand by itself", _ARM),
    Code.LEASE_LAPSED: Words("The page that armed the hand stopped answering", _ARM),
    Code.DEVICE: Words("The device was lost, or has just come back", "Check its cable and power."),
    Code.PROTOCOL: Words("Nothing moves during a calibration or a break"),
    Code.CHANGED: Words("The model, the amplifier, the participant or the recording changed", _ARM),
    Code.STOPPING: Words("The rig was switched off"),
    Code.FAILED: Words("The computer could not work out this trial", _TECHNICIAN),
    Code.UNKNOWN: Words("No reason was recorded"),
    "armed": Words("The hand was disarmed", _ARM),
    "no-stop": Words("Stop was pressed", _ARM),
    "lease-held": Words("The page that armed the hand stopped answering", _ARM),
    "same-source": Words("The cue may have come from another rig", _TECHNICIAN),
    "fresh-window": Words("The decision came too late", _OTHER_PROGRAMS),
    "cue-placed-surely": Words("The cue's timing was in doubt", _TECHNICIAN),
    "signal-is-eeg": Words("The signal was noise, and not EEG", _ELECTRODES),
    "no-artefact": Words("A movement may have disturbed the EEG", _STILL),
    "familiar": Words("The EEG was unlike the calibration", _ELECTRODES),
    "not-idle": Words("It looked like rest"),
    "confident": Words("The attempt was not clear enough", "An easier Difficulty may help."),
    "as-cued": Words("It looked like another movement than the one asked for"),
    "new-attempt": Words("This attempt had already moved the hand"),
    "rested": Words("It came too soon after the last movement"),
}

# Warnings have no codes, so each is known by a phrase of its own.
_WARNINGS = {
    "not recording": Words(
        "This sitting is not being saved", "Check that its disk is connected and has room."
    ),
    "recording falls behind": Words(
        "Part of this sitting is being lost, as the disk is too slow", _TECHNICIAN
    ),
    "no better than chance": Words(
        "The model is no better than chance, so movements would be random", "Calibrate again."
    ),
    "attempts look like rest": Words(
        "The last attempts look like rest", "They may be tired, or need a new calibration."
    ),
    "without regard to rest": Words(
        "This model may come to reward doing nothing", "Calibrate again."
    ),
    "rest is not being cued": Words("Without rest cues, the hand may move unasked more often"),
    "mere guess passes": Words("A mere guess would move the hand", "Choose a Difficulty."),
    "no false rate eases": Words(
        "A fixed threshold also holds", "Choose a Difficulty to replace it."
    ),
    "no idle class": Words(
        "This model has not learnt rest, so it will often move a person who does nothing",
        "Calibrate with rest to avoid that.",
    ),
    "one-sided": Words("Every trial is decided the same way", _ELECTRODES),
    "nobody is chosen": Words(
        "Nobody is chosen, so nothing is being saved", "Choose a participant."
    ),
}

_KEYS = "|".join(key for key in Settings.model_fields if "_" in key)
TECHNICAL = re.compile(
    r"(?<![\w-])--[a-z]"  # a flag
    r"|(?<![\w)<])(?:~|\.{1,2})?/[\w.]|\b[A-Za-z]:[\\/]|\w://"  # a path or an address
    r"|\w\.(?:bci|toml|xdf|jsonl?|csv|cfg|md|py|html|txt)\b"  # a file's name
    r"|\b\w+(?:Error|Exception)\b|\b[A-Z]+(?:_[A-Z]+)+\b|\bErrno\b|\bLSLAPICFG\b"
    rf"|\b(?:{_KEYS})\b|\bbci-stream [a-z]"
)
_TOO_TECHNICAL = "Something went wrong. Show Details to your technician."


def plain(text: str) -> str:
    """The text without the clauses that only an engineer could use.

    >>> plain("Cannot arm: the hand is lost (no /dev/ttyACM0). Bring it back, or use --force.")
    'Cannot arm: the hand is lost. Bring it back.'
    """
    if not TECHNICAL.search(text):
        return text
    text = re.sub(r" ?\([^()]*\)", lambda own: "" if TECHNICAL.search(own[0]) else own[0], text)
    sentences = []
    for whole in re.split(r"(?<=\.) +", text):
        clauses = re.split(r"(?=[,;:] )", whole.rstrip("."))
        ends = next((n for n, own in enumerate(clauses) if TECHNICAL.search(own)), len(clauses))
        sentences.append("".join(clauses[:ends]))
    kept = " ".join(map(sentence, filter(None, sentences)))
    return kept if sentences[0] else f"{_TOO_TECHNICAL} {kept}".strip()


def for_reason(code: str | None, text: str | None = None) -> Words:
    """A release that had no codes recorded only the `text`."""
    if code not in (None, Code.UNKNOWN) or not text:
        return WORDS.get(code or "", WORDS[Code.UNKNOWN])
    known = {"disarmed": "armed", "the idle class": "not-idle"}.get(text)
    return WORDS[known] if known else Words(sentence(plain(text)).rstrip("."))


def for_warning(text: str) -> str:
    known = next((words for phrase, words in _WARNINGS.items() if phrase in text), None)
    return str(known or sentence(plain(text)))


def percent(share: float) -> str:
    """Halves round up, as they do in the page.

    >>> percent(1 / 8)
    '13%'
    """
    return f"{int(100 * share + 0.5)}%"
