"""Turn a marker stream's samples into markers, whatever their form."""

import json
from typing import Any

import numpy as np

from bci_stream.arrays import Array
from bci_stream.events import Marker
from bci_stream.sources.markers import TriggerChannel
from bci_stream.sources.streams import Stream


class MarkerReader:
    """Turns a stream's samples into markers.

    Labelled numeric channels are either one-hot, with a channel for each marker, or the fields of
    one marker. An annotation stream is always one-hot. Any other is read as fields if `field` names
    one of its channels; otherwise its values decide.
    """

    def __init__(self, stream: Stream, mask: int, field: str | None = None) -> None:
        self._labels = labels = stream.layout.labels
        self._is_text = stream.is_text
        self._is_annotations = "annot" in f"{stream.name} {stream.kind}".lower()
        self._is_labelled = all(labels) and (len(labels) > 1 or self._is_annotations)
        self._positions = [str(i + 1) for i in range(len(labels))]
        columns = {key: i for keys in (labels, self._positions) for i, key in enumerate(keys)}
        self._picked = columns.get(field) if field and not self._is_annotations else None
        self._levels = [TriggerChannel(mask) for _ in labels] if stream.layout.rate_hz else None
        self._was_on = np.zeros(len(labels), bool)

    def __call__(self, rows: Any, stamps: Array) -> list[Marker]:
        times = stamps.tolist()
        if self._is_text:
            texts = (",".join(map(_text, row)) for row in rows)
            return [
                Marker(t, text) for t, text in zip(times, texts, strict=True) if text.strip(",")
            ]
        rows = np.asarray(rows)
        if self._levels:
            return self._changes(self._levels, rows, stamps)
        timed = zip(times, rows, strict=True)
        return [Marker(time, text) for time, row in timed for text in self._texts(row)]

    def _changes(self, levels: list[TriggerChannel], rows: Array, stamps: Array) -> list[Marker]:
        """A marker at each onset, because a regular-rate stream repeats a value while it lasts."""
        if not len(rows):
            return []
        if not self._is_labelled:
            columns = zip(levels, rows.T, strict=True)
            return sorted(marker for read, column in columns for marker in read(column, stamps))
        if self._picked is not None:
            return levels[self._picked](rows[:, self._picked], stamps)
        on = rows != 0
        began = on & ~np.vstack([self._was_on, on[:-1]])
        self._was_on = on[-1]
        return [Marker(float(stamps[i]), self._labels[c]) for i, c in np.argwhere(began).tolist()]

    def _texts(self, row: Array) -> list[str]:
        if not self._is_labelled:
            return [",".join(map(_number, row))]
        on = np.flatnonzero(row)
        looks_one_hot = len(on) < 2 or (np.abs(row[on]) == 1).all()
        if self._is_annotations or (looks_one_hot and self._picked is None):
            return [self._labels[channel] for channel in on]
        # Key each value by both label and position: a model loaded later may pick its field by
        # either.
        values = [_number(value) for value in row]
        fields = dict(zip((*self._labels, *self._positions), values * 2, strict=True))
        return [json.dumps(fields, ensure_ascii=False)]


def _text(value: bytes | str) -> str:
    if isinstance(value, str):
        return value
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("cp1252", errors="replace")


def _number(value: Any) -> str:
    return str(int(value)) if float(value).is_integer() else str(value)
