"""Find the intact chunks of an XDF file, so that damage costs only the chunk that it falls in."""

import re
from dataclasses import dataclass
from enum import IntEnum

BOUNDARY_MARK = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_MAGIC = b"XDF:"
_STAMP_BYTES = 8
_VALUE_BYTES = {b"int8": 1, b"int16": 2, b"int32": 4, b"int64": 8, b"float32": 4, b"double64": 8}
# A length, and then the first bytes of samples, of a boundary, or of a stream's header or footer.
_LIKELY_CHUNK = re.compile(
    rb"(?:\x01.|\x04.{4}|\x08.{8})(?:\x03\x00.{4}[\x01\x04\x08]|\x05\x00\x43|[\x02\x06]\x00.{4}<)",
    re.DOTALL,
)


class Tag(IntEnum):
    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    BOUNDARY = 5
    STREAM_FOOTER = 6


@dataclass(frozen=True)
class _Shape:
    """What a stream's header says of a sample. Text has no `value_bytes`."""

    channels: int
    value_bytes: int | None


def sound_chunks(data: bytes) -> tuple[bytes, bool]:
    """The file without its damaged or cut chunks, and whether anything is missing from it."""
    shapes: dict[bytes, _Shape | None] = {}
    spans = [[0, len(_MAGIC)]]
    at, footers = len(_MAGIC), 0
    while at < len(data):
        if chunk := _sound_chunk(data, at, shapes):
            tag, end = chunk
            footers += tag == Tag.STREAM_FOOTER
            if spans[-1][1] != at:
                spans.append([at, at])
            spans[-1][1] = at = end
        elif likely := _LIKELY_CHUNK.search(data, at + 1):
            at = likely.start()
        else:
            break
    if spans == [[0, len(data)]]:
        return data, not 0 < len(shapes) <= footers
    view = memoryview(data)
    return b"".join(view[start:end] for start, end in spans), True


def _sound_chunk(
    data: bytes, at: int, shapes: dict[bytes, _Shape | None]
) -> tuple[int, int] | None:
    """The tag and the end of the chunk at `at`. A stream's header is added to `shapes`."""
    try:
        length, start = _number(data, at)
        end = start + length
        if length < 2 or end > len(data):
            return None
        tag = int.from_bytes(data[start : start + 2], "little")
        content = data[start + 2 : end]
        if not _is_sound(tag, content, shapes):
            return None
    except (ValueError, IndexError):
        return None
    if tag == Tag.STREAM_HEADER:
        shapes[content[:4]] = _shape(content)
    return tag, end


def _is_sound(tag: int, content: bytes, shapes: dict[bytes, _Shape | None]) -> bool:
    stream = content[:4]
    match tag:
        case Tag.FILE_HEADER | Tag.STREAM_HEADER | Tag.STREAM_FOOTER:
            return b"<info" in content and BOUNDARY_MARK not in content
        case Tag.SAMPLES if stream in shapes:
            shape = shapes[stream]
            return shape is None or _samples_fill(content, shape)
        case Tag.CLOCK_OFFSET:
            return stream in shapes and len(content) == 20
        case Tag.BOUNDARY:
            return len(content) == len(BOUNDARY_MARK)
    return False


def _samples_fill(content: bytes, shape: _Shape) -> bool:
    """Whether the samples that the chunk announces end where it does."""
    count, at = _number(content, 4)
    row_bytes = shape.channels * (shape.value_bytes or 0)
    stamped_bytes = 1 + _STAMP_BYTES + row_bytes
    if row_bytes and at + count * stamped_bytes == len(content):  # usual: every sample is stamped
        return 0 not in content[at::stamped_bytes]
    for _ in range(count):
        at += 1 + (_STAMP_BYTES if content[at] else 0) + row_bytes
        if shape.value_bytes is None:
            for _ in range(shape.channels):
                length, start = _number(content, at)
                at = start + length
    return at == len(content)


def _shape(header: bytes) -> _Shape | None:
    channels = re.search(rb"<channel_count>\s*(\d{1,9})\s*<", header)
    form = re.search(rb"<channel_format>\s*(\w+)", header)
    if channels and form and form[1] in (b"string", *_VALUE_BYTES):
        return _Shape(int(channels[1]), _VALUE_BYTES.get(form[1]))
    return None


def _number(data: bytes, at: int) -> tuple[int, int]:
    """Read an XDF variable-length integer (a width byte, then the value); also return its end."""
    width = data[at]
    if width not in (1, 4, 8):
        raise ValueError("no such width")
    end = at + 1 + width
    return int.from_bytes(data[at + 1 : end], "little"), end
