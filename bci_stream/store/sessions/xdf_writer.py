"""Append-only XDF. Every chunk is complete in itself, so a killed writer leaves a readable file."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol
from xml.etree import ElementTree

import numpy as np

from bci_stream.arrays import Array
from bci_stream.errors import printable
from bci_stream.events import Marker
from bci_stream.recordings.xdf.chunks import BOUNDARY_MARK, Tag
from bci_stream.sources.channel_tags import STAND_IN
from bci_stream.sources.layout import Layout


class _Writable(Protocol):
    def write(self, data: bytes, /) -> object: ...


@dataclass
class _StreamTotals:
    count: int = 0
    first: float = 0.0
    last: float = 0.0


class XdfWriter:
    def __init__(self, file: _Writable) -> None:
        self._file = file
        self._totals: list[_StreamTotals] = []
        file.write(b"XDF:")
        self._chunk(Tag.FILE_HEADER, _xml(_element("info", version="1.0")))

    def add_signal(self, layout: Layout, dtype: np.dtype[np.generic]) -> int:
        info = _info(layout.name, "EEG", len(layout.labels), layout.rate_hz, _FORMATS[dtype.name])
        channels = ElementTree.SubElement(ElementTree.SubElement(info, "desc"), "channels")
        described = zip(layout.labels, layout.types, layout.units, strict=True)
        for position, (label, kind, unit) in enumerate(described, 1):
            channels.append(_channel(position, label, kind, unit))
        return self._add(info)

    def add_texts(self, name: str, kind: str) -> int:
        return self._add(_info(name, kind, 1, 0.0, "string"))

    def write_samples(self, stream: int, samples: Array, stamps: Array) -> None:
        value = ("values", samples.dtype.newbyteorder("<"), samples.shape[1:])
        rows = np.empty(len(stamps), [("stamp_bytes", "u1"), ("stamp", "<f8"), value])
        rows["stamp_bytes"], rows["stamp"], rows["values"] = 8, stamps, samples
        self._samples(stream, stamps.tolist(), rows.tobytes())
        # In a damaged file, a reader resumes at the next boundary chunk.
        self._chunk(Tag.BOUNDARY, BOUNDARY_MARK)

    def write_texts(self, stream: int, markers: Sequence[Marker]) -> None:
        encoded = [(time, text.encode(errors="replace")) for time, text in markers]
        rows = b"".join(
            struct.pack("<BdBI", 8, time, 4, len(text)) + text for time, text in encoded
        )
        self._samples(stream, [time for time, _ in markers], rows)

    def finish(self) -> None:
        for stream, totals in enumerate(self._totals, 1):
            footer = _element(
                "info",
                first_timestamp=totals.first,
                last_timestamp=totals.last,
                sample_count=totals.count,
            )
            self._chunk(Tag.STREAM_FOOTER, struct.pack("<I", stream) + _xml(footer))

    def _add(self, info: ElementTree.Element) -> int:
        self._totals.append(_StreamTotals())
        stream = len(self._totals)
        self._chunk(Tag.STREAM_HEADER, struct.pack("<I", stream) + _xml(info))
        # All time stamps are on one clock already, but readers expect an offset, so write zero.
        self._chunk(Tag.CLOCK_OFFSET, struct.pack("<Idd", stream, 0.0, 0.0))
        return stream

    def _samples(self, stream: int, times: list[float], rows: bytes) -> None:
        if times:
            self._chunk(Tag.SAMPLES, struct.pack("<IBI", stream, 4, len(times)) + rows)
            totals = self._totals[stream - 1]
            totals.first = totals.first if totals.count else times[0]
            totals.count, totals.last = totals.count + len(times), times[-1]

    def _chunk(self, tag: int, content: bytes) -> None:
        self._file.write(struct.pack("<BIH", 4, len(content) + 2, tag) + content)


_FORMATS = {"float64": "double64"} | {n: n for n in ("float32", "int8", "int16", "int32", "int64")}


def _info(name: str, kind: str, channels: int, rate_hz: float, form: str) -> ElementTree.Element:
    return _element(
        "info",
        name=name,
        type=kind,
        channel_count=channels,
        nominal_srate=rate_hz,
        channel_format=form,
    )


def _channel(position: int, label: str, kind: str, unit: str) -> ElementTree.Element:
    """Other readers, such as MNELAB's, fail on an empty tag and need a label for each channel."""
    tags = {"label": label} if label.strip() else {"label": str(position), STAND_IN: "true"}
    tags |= {"type": kind, "unit": unit}
    return _element("channel", **{tag: text for tag, text in tags.items() if text.strip()})


def _element(tag: str, /, **children: object) -> ElementTree.Element:
    element = ElementTree.Element(tag)
    for name, value in children.items():
        ElementTree.SubElement(element, name).text = printable(str(value))
    return element


def _xml(element: ElementTree.Element) -> bytes:
    return b'<?xml version="1.0"?>' + ElementTree.tostring(element, encoding="unicode").encode()
