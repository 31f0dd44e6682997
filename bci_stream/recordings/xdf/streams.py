"""An XDF file's streams: what each is, and which are one amplifier that was restarted."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from bci_stream.arrays import Array
from bci_stream.dsp.timing import in_seconds
from bci_stream.sources.channel_tags import described_channels
from bci_stream.sources.layout import Layout
from bci_stream.sources.streams import Stream, eeg_candidates

_MOST_CHANNELS = 100_000


@dataclass(frozen=True, eq=False)
class RecordedStream(Stream):
    """`number` is its id in the file's chunks."""

    number: int
    host: str
    rows: Any
    stamps: Array


def describe(raw: dict[str, Any]) -> RecordedStream:
    """`raw` is one stream as pyxdf gives it."""
    info = raw["info"]
    count = min(int(_value(info, "channel_count")), _MOST_CHANNELS)
    channels = described_channels(_first(info, "desc"), count)
    stamps = raw["time_stamps"]
    return RecordedStream(
        layout=Layout(_value(info, "name"), float(_value(info, "nominal_srate")), *channels),
        kind=_value(info, "type"),
        is_text=_value(info, "channel_format") == "string",
        source_id=_value(info, "source_id"),
        number=info["stream_id"],
        host=_value(info, "hostname"),
        rows=raw["time_series"],
        stamps=in_seconds(stamps) if len(stamps) else stamps,
    )


def distinct_names(streams: Sequence[RecordedStream]) -> dict[RecordedStream, str]:
    """Streams that share a name are numbered in the file's order: `amp#1`, `amp#2`."""
    totals = Counter(stream.name for stream in streams)
    seen: Counter[str] = Counter()
    names = {}
    for stream in streams:
        seen[stream.name] += 1
        suffix = f"#{seen[stream.name]}" if totals[stream.name] > 1 else ""
        names[stream] = stream.name + suffix
    return names


def chosen_eeg(streams: Sequence[RecordedStream], name: str | None) -> list[RecordedStream]:
    """The candidates in time order. `name` may be a numbered one."""
    numbered = [s for s, own in distinct_names(streams).items() if own == name and not s.is_text]
    return sorted(eeg_candidates(streams, name) or numbered, key=lambda stream: stream.stamps[0])


def is_one_amplifier(runs: Sequence[RecordedStream]) -> bool:
    """Whether the runs are one restarted amplifier: same layout and host, and no overlap."""
    return all(
        (after.layout, after.host) == (before.layout, before.host)
        and after.stamps.min() > before.stamps.max()
        for before, after in pairwise(runs)
    )


def joined(parts: Sequence[Any]) -> Array:
    """Concatenate the parts, without copying if there is only one."""
    return np.asarray(parts[0]) if len(parts) == 1 else np.concatenate(parts)


def _first(node: Any, key: str) -> Any:
    return (node.get(key) or [None])[0] if isinstance(node, dict) else None


def _value(node: Any, key: str) -> str:
    return value if isinstance(value := _first(node, key), str) else ""
