"""Frozen dataclasses as a JSON tree beside a list of arrays.

What is built on loading is fixed by the type annotations. A file can name no class outside them,
so it cannot run code.
"""

import dataclasses
import math
from functools import cache
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import BaseModel

from bci_stream.arrays import Array

_hints = cache(get_type_hints)
# The file keeps the names that these fields had in version 1.
_STORED = {"trained": "knowledge", "estimator": "view", "shift_monitor": "watch"}
_FIELDS = {stored: name for name, stored in _STORED.items()}


def encode(value: Any, arrays: list[Array]) -> Any:
    """The JSON tree of `value`. Its arrays are appended to `arrays`."""
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
        return {"kind": type(value).__name__} | {
            _STORED.get(n, n): encode(getattr(value, n), arrays) for n in names
        }
    if isinstance(value, tuple):
        return [encode(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def decode(kind: Any, tree: Any, arrays: list[Array]) -> Any:
    """The value of type `kind` in `tree`. A field that the tree lacks takes its default."""
    options = get_args(kind)
    if kind == Array:
        return arrays[tree["array"]]
    if get_origin(kind) in (Union, UnionType):
        if tree is None and NoneType in options:
            return None
        named = {option.__name__: option for option in options if option is not NoneType}
        return decode(named[tree["kind"]] if len(named) > 1 else options[0], tree, arrays)
    if get_origin(kind) is tuple and isinstance(tree, list):
        kinds = [options[0]] * len(tree) if options[-1] is ... else options
        return tuple(decode(k, item, arrays) for k, item in zip(kinds, tree, strict=True))
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        return kind.model_validate(tree)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints, tree = _hints(kind), {_FIELDS.get(n, n): v for n, v in tree.items()}
        return kind(**{n: decode(hints[n], v, arrays) for n, v in tree.items() if n != "kind"})
    if kind is float and isinstance(tree, int | float) and math.isfinite(tree):
        return float(tree)
    if kind is float or type(tree) is not (get_origin(kind) or kind):
        raise ValueError(f"{tree!r:.40} is no {kind}")
    return tree
