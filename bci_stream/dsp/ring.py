"""A preallocated ring buffer."""

import numpy as np
from numpy.typing import DTypeLike

from bci_stream.arrays import Array


class Ring:
    """Keeps the newest `capacity` rows, addressed by their index since the start.

    >>> ring = Ring(3)
    >>> ring.write(np.arange(5.0))
    >>> ring.oldest, ring.read(2, 5).tolist()
    (2, [2.0, 3.0, 4.0])
    """

    def __init__(self, capacity: int, *shape: int, dtype: DTypeLike = np.float64) -> None:
        self.capacity = capacity
        self.count = 0
        self._rows: Array = np.zeros((capacity, *shape), dtype)

    @property
    def oldest(self) -> int:
        return max(0, self.count - self.capacity)

    def write(self, rows: Array) -> None:
        count = self.count + len(rows)
        rows = rows[-self.capacity :]
        at = (count - len(rows)) % self.capacity
        room = self.capacity - at
        if len(rows) <= room:
            self._rows[at : at + len(rows)] = rows
        else:
            self._rows[at:] = rows[:room]
            self._rows[: len(rows) - room] = rows[room:]
        self.count = count

    def value(self, index: int) -> float:
        """One row of a ring of single numbers."""
        if not self.oldest <= index < self.count:
            raise IndexError(f"row {index} is outside {self.oldest}:{self.count}")
        return float(self._rows.item(index % self.capacity))

    def read(self, start: int, stop: int) -> Array:
        """Rows `start` to `stop`. The result may be a view, good until they are overwritten."""
        if not self.oldest <= start <= stop <= self.count:
            raise IndexError(f"rows {start}:{stop} are outside {self.oldest}:{self.count}")
        at = start % self.capacity
        end = at + stop - start
        if end <= self.capacity:
            return self._rows[at:end]
        return np.concatenate([self._rows[at:], self._rows[: end - self.capacity]])
