"""Read a stream's channels from its XML description, live or in XDF, under any usual tag."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

# Each is in order of preference.
_GROUPS = ("channels", "electrodes", "chans", "channellist", "sensors", "signals")
_ITEMS = ("channel", "electrode", "chan", "sensor", "signal")
_LABELS = ("label", "name", "channellabel", "channelname", "electrode")
_TYPES = ("type", "channeltype", "kind")
_UNITS = ("unit", "units", "channelunit")
# In files that bci-stream writes, this tag marks a label that is only the channel's position.
STAND_IN = "label_is_position"


class ChannelTags(NamedTuple):
    labels: tuple[str, ...]
    types: tuple[str, ...]
    units: tuple[str, ...]


def described_channels(description: Any, count: int) -> ChannelTags:
    """`description` is in pyxdf's form: each element is its text, or its children by their tag.

    >>> described_channels({"Electrodes": [{"Electrode": [{"Name": ["C3"]}]}]}, 1).labels
    ('C3',)
    """
    groups = [*_children(description, _GROUPS), description]
    lists = (_children(group, [tag]) for group in groups for tag in (*_ITEMS, *_LABELS))
    readings = [_read(items) for items in lists if len(items) == count]
    labelled = [reading for reading in readings if any(reading.labels)]
    return (labelled or readings or [_read([None] * count)])[0]


def _read(items: Sequence[Any]) -> ChannelTags:
    return ChannelTags(
        labels=tuple(map(_label, items)),
        types=tuple(_text(item, _TYPES) for item in items),
        units=tuple(_text(item, _UNITS) for item in items),
    )


def _label(item: Any) -> str:
    if isinstance(item, str):
        return item.strip()
    return "" if _text(item, [_plain(STAND_IN)]) else _text(item, _LABELS)


def _text(element: Any, tags: Sequence[str]) -> str:
    texts = (child for child in _children(element, tags) if isinstance(child, str))
    return next(filter(str.strip, texts), "")


def _children(element: Any, tags: Sequence[str]) -> list[Any]:
    if not isinstance(element, dict):
        return []
    named = [(_plain(tag), children) for tag, children in element.items()]
    return [child for tag in tags for name, found in named if name == tag for child in found]


def _plain(tag: str) -> str:
    return re.sub(r"[\W_]", "", tag).lower()
