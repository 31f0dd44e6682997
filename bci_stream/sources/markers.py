"""Markers in every spelling, and markers carried by numeric channels."""

import json
import re
import unicodedata
from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from bci_stream import limits
from bci_stream.arrays import Array
from bci_stream.errors import UserError, listing
from bci_stream.events import Marker

# What the console sends around its cues.
CROSS, END, SPOILT = "cross", "end", "bci-stream spoilt"
GRAZ_CODES = {"left": "769", "right": "770", "foot": "771", "tongue": "772"}
# OpenViBE's files name the codes that its streams send as numbers.
_ALIASES = {f"ovtk_gdf_{name}": code for name, code in GRAZ_CODES.items()}
_NUMBER = re.compile(r"(?:stimulus/)?(?:s *(?=\d))?([-+]?\d{1,18})(?:[.,]0*)?", re.IGNORECASE)
# Spaces that look like any other, and marks that cannot be seen.
_LOOKALIKES = str.maketrans("\xa0\u202f", "  ", "\0\u200b\u200e\u200f\ufeff")
_GARBLED = re.compile(
    r"^(\d{1,2}[-. ]+[^\W\d]{3}\.?([- ]\d{2,4})?|[A-Z][a-z]{2}-\d\d)$"  # 1-2 became 2-Jan
    r"|^(\d{4}-\d\d-\d\d|\d{1,2}[/.]\d{1,2}[/.]\d{4}|\d{1,2}/\d{1,2}/\d\d)( [\d:]+)?$"
    r"|^\d([.,]\d+)?E\+\d+$|^#[A-Z/0]+[!?]$|^#{3,}$"
    r"|[\x1b\ufffd]|\?\?|[^\W\d]\?[^\W\d]|[ÂÃÐÑ][\x80-\xbf]|â€"  # letters lost to a code page
)
# Two sources that give one event agree on its time to within this.
SAME_MOMENT_S = 0.02


def spelling(text: str, field: str | None = None) -> str:
    """The plain spelling of a marker, or of one of its fields.

    >>> [spelling(text) for text in ("1", "1.000", "Stimulus/S  1", " left ")]
    ['1', '1', '1', 'left']
    >>> spelling("switch,3,2,2", "3"), spelling('{"cue": {"side": "left"}}', "cue.side")
    ('2', 'left')
    """
    if field is not None:
        text = _field(text, field)
    text = unicodedata.normalize("NFC", text.translate(_LOOKALIKES)).strip()
    if number := _NUMBER.fullmatch(text):
        return str(int(number[1]))
    return text


def identity(text: str, field: str | None = None) -> str:
    """A key that is equal for markers that mean the same.

    >>> identity("Ferme\\N{COMBINING ACUTE ACCENT}") == identity("fermé")
    True
    """
    plain = unicodedata.normalize("NFC", spelling(text, field).casefold())
    return _ALIASES.get(plain, plain)


def not_among(known: Iterable[Marker], markers: Iterable[Marker]) -> list[Marker]:
    """Those `markers` that no `known` one gives at the same moment."""
    times: dict[str, list[float]] = {}
    for time, text in sorted(known):
        times.setdefault(identity(text), []).append(time)

    def is_known(marker: Marker) -> bool:
        same = times.get(identity(marker.text), [])
        at = bisect_left(same, marker.time - SAME_MOMENT_S)
        return at < len(same) and same[at] <= marker.time + SAME_MOMENT_S

    return [marker for marker in markers if not is_known(marker)]


def garbled(texts: Iterable[str]) -> list[str]:
    """A note on markers that look like a spreadsheet's dates or errors, or have lost letters."""
    odd = [text for text in dict.fromkeys(texts) if _GARBLED.search(text)]
    if not odd:
        return []
    return [f"a spreadsheet or a code page may have changed these markers: {listing(odd)}"]


def check_length(text: str) -> None:
    if len(text) > limits.MARKER_CHARACTERS:
        raise UserError(
            f"A marker has {len(text)} characters; the limit is {limits.MARKER_CHARACTERS}. "
            "Choose another stream with --markers."
        )


class CueTable:
    """Says which class a marker cues."""

    def __init__(self, markers: Sequence[Sequence[str]], field: str | None) -> None:
        """`markers` holds each class's markers."""
        self._field = field
        self._classes: Mapping[str, int] = {
            identity(text): index for index, texts in enumerate(markers) for text in texts
        }

    def __call__(self, text: str) -> int | None:
        return self._classes.get(identity(text, self._field))


class TriggerChannel:
    """Turns a value for each sample into a marker at each change to a value that is not idle.

    A trigger port's bits do not all change at once. So a code that lasts one sample, and mixes the
    bits of the codes before and after it, is ignored as a transition. To tell, each marker is given
    out one sample after its onset.
    """

    def __init__(self, mask: int) -> None:
        self._mask = mask
        self._value: float | None = None
        self._code: int | None = None
        # The newest change, if it has yet to last a second sample: the code before, and the stamp.
        self._unsettled: tuple[int, float] | None = None

    def __call__(self, values: Array, stamps: Array) -> list[Marker]:
        if not len(values) or (not self._unsettled and (values == self._value).all()):
            return []
        self._value = values[-1]
        codes = self._codes(values)
        # A value that is already there at the start has no known onset.
        last = int(codes[0]) if self._code is None else self._code
        if self._unsettled:
            before, stamp = self._unsettled
            codes, stamps, last = np.r_[last, codes], np.r_[stamp, stamps], before
        self._code, self._unsettled = int(codes[-1]), None
        markers = []
        for i in np.flatnonzero(np.diff(codes, prepend=last)).tolist():
            before, code = int(codes[i - 1]) if i else last, int(codes[i])
            if i == len(codes) - 1:
                self._unsettled = before, float(stamps[i])
            elif code and not _is_passing(before, code, int(codes[i + 1])):
                markers.append(Marker(float(stamps[i]), str(code)))
        return markers

    def _codes(self, values: Array) -> Array:
        values = values.astype(np.float64)
        values = np.where((np.abs(values) < 2**32) & (values == values.round()), values, 0)
        values = values.astype(np.int64)
        return np.where(values == -1, 0, values & self._mask)  # some amplifiers idle at -1


def _is_passing(before: int, code: int, after: int) -> bool:
    """Whether `code` lies on the way from `before` to `after`.

    >>> _is_passing(0, 1, 3), _is_passing(3, 2, 0), _is_passing(0, 1, 0), _is_passing(0, 1, 1)
    (True, True, False, False)
    """
    unchanging = ~(before ^ after)
    return code != after and (code ^ before) & unchanging == 0


def _field(text: str, field: str) -> str:
    """One field of a JSON or delimited marker, or the whole marker if it has no such field."""
    if not text.lstrip().startswith(("{", "[")):
        parts = re.split(r"[,;|\t]" if re.search(r"[,;|\t]", text) else r"[ :/]+", text.strip())
        known = field.isdecimal() and 1 <= int(field) <= len(parts)
        return parts[int(field) - 1] if known else text
    try:
        value = json.loads(text)
        for key in field.split("."):
            value = value[int(key) - 1] if isinstance(value, list) else value[key]
    except (ValueError, LookupError, TypeError, RecursionError):
        return text
    return value if isinstance(value, str) else json.dumps(value)
