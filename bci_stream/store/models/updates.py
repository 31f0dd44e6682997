"""Save a changed model by adding only what changed to the end of its file.

An *update* is `SEPARATOR` and a zip like a model's, with the whole `model.json` but only the new
arrays. docs/formats.md describes it.
"""

import json
from collections.abc import Mapping

import numpy as np

from bci_stream.arrays import Array

SEPARATOR = b"\nbci-stream model update 1\n"
KEPT = "kept.json"
# An array of fewer rows is no training set, or too small a one to be worth the search.
_LEAST_ROWS = 12
Entries = dict[str, Array | bytes]


def changes(before: Mapping[str, Array | bytes], after: Mapping[str, Array | bytes]) -> Entries:
    """The entries of the update that leads from one model's entries to the next's."""
    # A decoder never changes an array, so the same object has the same values.
    earlier_name = {id(value): name for name, value in before.items()}
    new: Entries = {}
    kept: dict[str, tuple[str, list[int]]] = {}
    for name, value in after.items():
        old = before.get(name)
        if old is value:
            continue
        if isinstance(value, bytes):
            new[name] = value
        elif id(value) in earlier_name:
            kept[name] = earlier_name[id(value)], []
        elif isinstance(old, np.ndarray) and (dropped := _dropped_rows(old, value)) is not None:
            kept[name], new[name] = (name, dropped), value[len(old) - len(dropped) :]
        else:
            new[name] = value
    return new | {KEPT: json.dumps(kept, separators=(",", ":")).encode()}


def updated(before: Entries, update: Entries) -> Entries:
    """The inverse of `changes`. Entries that are no longer named stay, and do no harm."""
    after = before | update
    for name, (source, dropped) in json.loads(bytes(after.pop(KEPT))).items():
        rows = np.asarray(before[source])
        rows = np.delete(rows, dropped, axis=0) if dropped else rows
        after[name] = np.concatenate([rows, update[name]]) if name in update else rows
    return after


def _dropped_rows(old: Array, new: Array) -> list[int] | None:
    """If `new` begins with most of `old`'s rows, as a training set does, the rows that it lacks."""
    if old.ndim < 2 or len(old) < _LEAST_ROWS or not (old.size and new.size):
        return None
    if (old.shape[1:], old.dtype) != (new.shape[1:], new.dtype):
        return None
    old_firsts, new_firsts = (own.reshape(len(own), -1)[:, 0] for own in (old, new))
    stays = (old_firsts[:, None] == new_firsts).any(axis=1)
    if stays.mean() < 0.5 or not np.array_equal(
        old if stays.all() else old[stays], new[: stays.sum()]
    ):
        return None
    return [int(row) for row in np.flatnonzero(~stays)]
