"""Turn pydantic's complaints about a typed file into one line with the right remedy."""

import difflib
from collections.abc import Iterator, Sequence
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

_PLAIN = {
    "tuple_type": "write it as a list, in square brackets",
    "dict_type": "it must be a table, under a line in square brackets",
    "model_type": "it must be a table, under a line in square brackets",
    "string_type": "write it as text, in quotes",
    "path_type": "write it as text, in quotes",
    "int_from_float": "write a whole number, without a mark between thousands",
    "string_pattern_mismatch": "it is not written as this key needs",
}
_Place = Sequence[int | str]


def misplaced(key: str, table: str, origin: str) -> str:
    """In TOML, every line after `[table]` belongs to it, whatever empty lines lie between."""
    return f"In {origin}, {key} is under [{table}]. Move it up, above the first [table] line."


def complaint(kind: type[BaseModel], error: ValidationError, origin: str) -> str:
    errors = error.errors()
    for own in errors:  # first, as a key that is misplaced also seems to be missing
        *table, last = own["loc"] or ("",)
        is_known = any(last in model.model_fields for model in _models_at(kind, table))
        if table and not is_known and last in kind.model_fields:
            return misplaced(str(last), ".".join(map(str, table)), origin)
    first = min(errors, key=lambda own: own["type"] != "extra_forbidden")
    key = ".".join(map(str, first["loc"]))
    if first["type"] == "extra_forbidden":
        return f"Unknown key {key!r} in {origin}. {_remedy(kind, first['loc'])}"
    if first["type"] == "missing":
        return f"The key {key!r} is missing from {origin}. Add it."
    what = f"value {first['input']!r:.60} for {key!r}" if key else "values"
    words = _PLAIN.get(first["type"]) or first["msg"].removeprefix("Value error, ").rstrip(".")
    return f"Bad {what} in {origin}: {words}."


def _remedy(kind: type[BaseModel], place: _Place) -> str:
    *table, key = place
    fields = {n: f for model in _models_at(kind, table) for n, f in model.model_fields.items()}
    for name, field in fields.items():
        if any(key in model.model_fields for model in _models_in(field.annotation)):
            return f"Move it under [{name}]."
    close = difflib.get_close_matches(str(key), list(fields), n=1)
    return f"Did you mean {close[0]!r}?" if close else "Remove it."


def _models_at(kind: type[BaseModel], place: _Place) -> list[type[BaseModel]]:
    """The models that describe the table at this place, passing over a list's or a dict's keys."""
    models = [kind]
    for part in place:
        if fields := [
            model.model_fields[str(part)] for model in models if part in model.model_fields
        ]:
            models = [model for field in fields for model in _models_in(field.annotation)]
    return models


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    for argument in get_args(annotation):
        yield from _models_in(argument)
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
