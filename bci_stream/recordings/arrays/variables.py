"""The variables of a MATLAB or NumPy file, each under a dotted name such as `mrk.pos`."""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bci_stream.arrays import Array
from bci_stream.errors import UserError, listing


@dataclass(frozen=True)
class Variables:
    """`arrays` hold numbers or text, without axes of length 1. `unread` names the rest."""

    path: Path
    arrays: dict[str, Array]
    unread: tuple[str, ...] = ()

    def find(self, wanted: str) -> str:
        for name in sorted(self.arrays, key=lambda name: name != wanted):
            if name.lower() == wanted.lower():
                return name
        raise self.refusal(f"has no variable {wanted!r}", "Name one that it has")

    def called(self, pattern: str, beside: str) -> list[str]:
        """The variables whose `own_name` matches `pattern`, skipping runs other than `beside`'s."""
        return [
            name
            for name in self.arrays
            if re.fullmatch(pattern, own_name(name)) and _same_run(name, beside)
        ]

    def refusal(self, problem: str, remedy: str) -> UserError:
        held = [f"{name} ({shape_text(array)})" for name, array in self.arrays.items()]
        held += [f"{name} (pickled or damaged, so not read)" for name in self.unread]
        return UserError(f"{self.path} {problem}. {remedy}. It holds: {listing(held, 24)}.")


def own_name(name: str) -> str:
    """The last part of a name, in one spelling.

    >>> own_name("HDR.Sample_Rate")
    'samplerate'
    """
    return re.sub(r"[\W_]", "", name.rpartition(".")[2].lower())


def shape_text(array: Array) -> str:
    return " × ".join(map(str, array.shape)) or "1"


def is_numeric(array: Array) -> bool:
    return array.dtype.kind in "biuf"


def nearest(names: Iterable[str], beside: str) -> list[str]:
    """The names that share most words with `beside`, such as its struct or train in `x_train`."""
    words = set(re.split(r"[._]", beside.lower()))
    shared = {name: len(words & set(re.split(r"[._]", name.lower()))) for name in names}
    return [name for name, count in shared.items() if count == max(shared.values())]


def _same_run(name: str, beside: str) -> bool:
    for ours, theirs in zip(name.split("."), beside.split("."), strict=False):
        if ours != theirs:
            return not (ours.isdecimal() and theirs.isdecimal())
    return True


def toolbox_struct(variables: Variables) -> str | None:
    """The name of the file's one FieldTrip struct, or of EEGLAB's, which MNE reads."""
    names = variables.arrays.keys()
    if {"EEG.nbchan", "EEG.pnts", "EEG.srate", "EEG.xmin"} <= names:
        return "EEG"
    fieldtrip = [
        struct
        for struct in {name.partition(".")[0] for name in names}
        if {f"{struct}.label", f"{struct}.trial", f"{struct}.time"} <= names
        or {f"{struct}.label", f"{struct}.trial.1", f"{struct}.time.1"} <= names
    ]
    return fieldtrip[0] if len(fieldtrip) == 1 else None


def load_variables(path: Path) -> Variables:
    try:
        with warnings.catch_warnings(action="ignore"):  # about MATLAB objects, which are not used
            contents = _load_matlab(path) if path.suffix.lower() == ".mat" else _load_numpy(path)
    except MemoryError:
        raise
    except PermissionError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}. Check the file.") from error
    except Exception as error:  # each library fails in its own way
        raise UserError(
            f"Cannot read {path}: it is damaged, or holds objects in place of plain arrays. "
            "Save the numbers again."
        ) from error
    unread = tuple(name for name, value in contents.items() if value is None)
    arrays = {name: array for key in contents for name, array in _flatten(key, contents[key])}
    return Variables(path, arrays, unread)


def _load_matlab(path: Path) -> dict[str, Any]:
    from pymatreader import read_mat

    return {name: value for name, value in read_mat(path).items() if not name.startswith("__")}


def _load_numpy(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        loaded = np.load(file, allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return {"array": loaded}
        contents: dict[str, Any] = dict.fromkeys(loaded.files)
        for name in contents:
            with suppress(ValueError):  # a pickle, which could run any code
                contents[name] = loaded[name]
        return contents


def _flatten(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.ravel().tolist()
    if isinstance(value, list | tuple) and not all(map(np.isscalar, value)):
        value = dict(enumerate(value, 1))
    if isinstance(value, dict):
        for key, part in value.items():
            yield from _flatten(f"{name}.{key}", part)
        return
    array = np.squeeze(value)
    if array.dtype.kind == "S":
        array = np.char.decode(array, "utf-8", "replace")
    if array.size and array.dtype.kind in "biufU":
        yield name, array
