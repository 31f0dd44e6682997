"""What a source says about itself, and which of its channels are EEG."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

from bci_stream import limits
from bci_stream.config import Settings
from bci_stream.errors import UserError, listing

_RENAMED = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_ELECTRODE = re.compile(
    r"(n|n?fp|afp?|aff|p?f|ffc|fft|fc|ft|fcc|ftt|p?c|i?t|ccp|ttp|cp|tp|cpp|tpp|p|ppo|poo?|oi?|i|cb)"
    r"(z|\d{1,2}h?)|[am][12]"
)
_GENERIC = re.compile(r"(eeg|exgchannel|channel|chan|ch|e)?\d+")
_TRIGGER = re.compile(
    r"(trig(ger)?|status|sti|stim|marker|mrk|event|label|class|annotation)s?(channel|stream)?\d*"
)
# A channel that is named so has no electrode on it.
UNUSED = "unused"
_OTHER = {
    "not in use": f"^{UNUSED}",
    "a counter or clock": r"count|time|index|interpolat|package|batt|valid|^sample$|^epoch$",
    "a motion sensor": r"^acc|gyr|^mag|quat|angle|force|torque|pos(ition)?[xyz\d]*$|veloc|gonio",
    "not EEG": r"aux|eog|emg|ecg|ekg|^exg?\d|gsr|resp|temp|^erg|plet|ppg|analog|digital|^other",
}
_EEG_TYPES = {"", "eeg", "signal", "data", "unknown", "exg"}
_TRIGGER_TYPES = {"stim", "trigger", "triggers", "marker", "markers"}
_UNICORN_CHANNELS = 17


class BadChannel(NamedTuple):
    """A channel, counted from 0, that its source marks as bad or as not EEG."""

    channel: int
    why: str

    @property
    def is_electrode(self) -> bool:
        """A bad electrode keeps its place in the montage, as on another day it may work."""
        return "bad" in self.why.lower()


@dataclass(frozen=True)
class Layout:
    """A file's or a stream's description. Labels, types and units are empty where unknown."""

    name: str
    rate_hz: float
    labels: tuple[str, ...]
    types: tuple[str, ...]
    units: tuple[str, ...]
    bad: tuple[BadChannel, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """A distinct name for each channel: its label, or else its position."""
        labels = [label.strip() or str(i + 1) for i, label in enumerate(self.labels)]
        counts = Counter(labels)
        return tuple(f"{x} #{i + 1}" if counts[x] > 1 else x for i, x in enumerate(labels))


@dataclass(frozen=True)
class Roles:
    """Which channels are EEG, which are triggers, and why any are left out, by index."""

    eeg: tuple[int, ...]
    triggers: tuple[int, ...]
    left_out: dict[int, str]


def electrode(label: str) -> str:
    """One spelling for all of an electrode's names.

    >>> [electrode(label) for label in ("EEG C3-Ref", "C3..", "t3", "EEG:Cz")]
    ['c3', 'c3', 't7', 'cz']
    """
    text = re.sub(r"^eeg[\s:._-]*(?=[a-z])", "", label.strip().lower())
    text = re.sub(r"[-_ ](ref|le|ar|avg|car|a[12]|m[12]|a1a2)\b", "", text)
    text = re.sub(r"[\W_]", "", text)
    return _RENAMED.get(text, text)


def is_generic(label: str) -> bool:
    """Whether a label only numbers its channel."""
    return not label.strip() or _GENERIC.fullmatch(electrode(label)) is not None


def names_an_electrode(label: str) -> bool:
    return _ELECTRODE.match(electrode(label)) is not None


def is_trigger(label: str) -> bool:
    return _TRIGGER.fullmatch(electrode(label)) is not None


def as_configured(layout: Layout, settings: Settings) -> Layout:
    """Apply the user's rate and names, and check the limits."""
    rate_hz = settings.rate_hz or layout.rate_hz
    if not 0 < rate_hz <= limits.RATE_HZ:
        raise UserError(
            f"{layout.name} declares a rate of {rate_hz:g} Hz; it must be above 0 and at most "
            f"{limits.RATE_HZ:g}. Give the true one with --rate."
        )
    if rate_hz < limits.LEAST_RATE_HZ:
        remedy = "Record every sample, or give the true rate with --rate"
        if rate_hz < 0.1:
            remedy = f"If that is the time between samples, give --rate {1 / rate_hz:.4g}"
        raise UserError(
            f"{layout.name} has a rate of {rate_hz:.3g} Hz, which is too slow for EEG. {remedy}."
        )
    if len(layout.labels) > limits.CHANNELS:
        raise UserError(
            f"{layout.name} has {len(layout.labels)} channels; the limit is {limits.CHANNELS}. "
            "Check that it is EEG, with time down the rows."
        )
    labels = list(layout.labels)
    for position, name in enumerate(settings.names):
        old, _, new = name.rpartition("=")
        labels[_find(layout, old or f"#{position + 1}", "--names")] = new
    return replace(layout, rate_hz=rate_hz, labels=tuple(labels))


def assign_roles(layout: Layout, settings: Settings) -> Roles:
    keys = [electrode(label) for label in layout.labels]
    if settings.trigger:
        triggers = [_find(layout, settings.trigger, "--trigger")]
    else:
        triggers = [
            i
            for i, kind in enumerate(layout.types)
            if kind.lower() in _TRIGGER_TYPES or is_trigger(layout.labels[i])
        ]
    left_out = dict.fromkeys(triggers, "a trigger")
    if settings.channels:
        picks = [i for pick in settings.channels for i in _expand(layout, pick)]
        eeg = tuple(dict.fromkeys(picks))
        unpicked = {i: left_out.get(i, "not picked") for i in range(len(keys)) if i not in eeg}
        return Roles(eeg, tuple(i for i in triggers if i not in eeg), unpicked)
    unicorn = len(keys) == _UNICORN_CHANNELS and not any(keys[8:]) and layout.rate_hz == 250
    named = [key for key in keys if not is_generic(key) and not is_trigger(key)]
    mostly_electrodes = sum(bool(_ELECTRODE.fullmatch(key)) for key in named) > 2 * len(named) / 3
    left_out = {bad.channel: bad.why for bad in layout.bad if not bad.is_electrode} | left_out
    for i, key in enumerate(keys):
        if i in left_out:
            continue
        if kind := next((k for k, pattern in _OTHER.items() if re.search(pattern, key)), None):
            left_out[i] = kind
        elif is_trigger(key):
            left_out[i] = "a trigger"
        elif layout.types[i].lower() not in _EEG_TYPES:
            left_out[i] = f"typed {layout.types[i]}"
        elif unicorn and i >= 8:
            left_out[i] = "past a Unicorn's 8 EEG channels"
        elif mostly_electrodes and not _ELECTRODE.match(key) and not is_generic(key):
            left_out[i] = "not an electrode's name"
    return Roles(tuple(i for i in range(len(keys)) if i not in left_out), tuple(triggers), left_out)


def _expand(layout: Layout, pick: str) -> range:
    if span := re.fullmatch(r"(\d+)-(\d+)", pick):
        first, last = sorted(_find(layout, f"#{end}", "--channels") for end in span.groups())
    else:
        first = last = _find(layout, pick, "--channels")
    return range(first, last + 1)


def _find(layout: Layout, wanted: str, flag: str) -> int:
    """A channel by name, else by position; `#3` is always a position."""
    if not wanted.startswith("#"):
        for index, name in enumerate(layout.names):
            if electrode(name) == electrode(wanted):
                return index
    position = wanted.removeprefix("#")
    if position.isdecimal() and len(position) < 9 and 1 <= int(position) <= len(layout.labels):
        return int(position) - 1
    raise UserError(
        f"{layout.name} has no channel {wanted!r}. Give {flag} a position from 1 to "
        f"{len(layout.labels)} or one of: {listing(layout.names, 32)}."
    )
