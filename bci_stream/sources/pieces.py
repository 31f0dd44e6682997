"""Samples that are too many to hold at once, and are read or computed a piece at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from bci_stream.arrays import Array

# Up to this many numbers (64 MB) are simply held in memory.
HELD_VALUES = 8_000_000


@dataclass(frozen=True)
class Pieces:
    """A lazy (time, channels) array. Slicing it in time calls `read(start, stop)`."""

    shape: tuple[int, int]
    read: Callable[[int, int], Array]

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> Array:
        start, stop, step = rows.indices(len(self))
        return self.read(start, stop)[::step] if start < stop else np.empty((0, self.shape[1]))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)


Samples: TypeAlias = Array | Pieces


def is_long(shape: Sequence[int]) -> bool:
    return shape[0] * shape[1] > HELD_VALUES


def piece_slices(samples: Samples) -> Iterator[slice]:
    """Slices of time that cover the samples, each small enough to hold."""
    rows = max(1, HELD_VALUES // 8 // max(1, samples.shape[1]))
    return (slice(start, start + rows) for start in range(0, len(samples), rows))


def stretch(samples: Samples, start: int, stop: int | None) -> Samples:
    """`samples[start:stop]`, without reading or copying them."""
    if not isinstance(samples, Pieces):
        return samples[start:stop]
    first, last, _ = slice(start, stop).indices(len(samples))
    shape = (max(0, last - first), samples.shape[1])
    return Pieces(shape, lambda a, b: samples[first + a : first + b])


def mapped(samples: Samples, change: Callable[[Array], Array]) -> Pieces:
    """The samples after a `change` that keeps their shape, made as each piece is read."""
    return Pieces((len(samples), samples.shape[1]), lambda a, b: change(samples[a:b]))


def end_to_end(parts: Sequence[Samples]) -> Pieces:
    """
    >>> end_to_end([np.zeros((2, 1)), np.ones((2, 1))])[1:3].tolist()
    [[0.0], [1.0]]
    """
    starts = np.cumsum([0, *map(len, parts)]).tolist()

    def read(start: int, stop: int) -> Array:
        pieces = [
            part[max(0, start - first) : max(0, stop - first)]
            for part, first in zip(parts, starts, strict=False)
        ]
        return np.concatenate(pieces)

    return Pieces((starts[-1], parts[0].shape[1]), read)
