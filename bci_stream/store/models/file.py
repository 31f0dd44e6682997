"""A model on disk: a zip of `model.json` and `.npy` arrays, with the ONNX files of any networks."""

import io
import json
import math
import zipfile
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from pydantic import ValidationError

from bci_stream import limits
from bci_stream.arrays import Array
from bci_stream.decoding.early.looks import EARLIEST_S
from bci_stream.engine.model import Model
from bci_stream.errors import UserError, listing
from bci_stream.store.atomic import saving
from bci_stream.store.models import version_1
from bci_stream.store.models.dump import dump
from bci_stream.store.models.restore import restore
from bci_stream.store.models.schema import FORMAT, VERSION, StoredModel
from bci_stream.store.models.updates import SEPARATOR, Entries, updated

_INDEX = "model.json"
_ZIP_END, _ZIP_END_BYTES = b"PK\x05\x06", 22


def entries_of(model: Model) -> Entries:
    """The model's file, by entry. Its arrays are not copied."""
    tree, arrays = dump(model)
    return {_INDEX: json.dumps(tree, allow_nan=False).encode(), **arrays}


def as_zip(entries: Entries) -> bytes:
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, own in entries.items():
            data = (
                own if isinstance(own, bytes) else _header(own.dtype.str, own.shape) + own.tobytes()
            )
            # A bare ZipInfo has a fixed date, so the same model always gives the same bytes.
            archive.writestr(zipfile.ZipInfo(name), data)
    return file.getvalue()


@lru_cache(maxsize=256)
def _header(dtype: str, shape: tuple[int, ...]) -> bytes:
    """The start of a `.npy` file. Each checkpoint needs the same few dozen."""
    fields = {"descr": dtype, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), fields)
    return file.getvalue()


def write_model(model: Model, file: BinaryIO) -> None:
    file.write(as_zip(entries_of(model)))


def save_model(model: Model, path: Path) -> None:
    with saving(path) as file:
        write_model(model, file)


def is_model(path: Path) -> bool:
    with suppress(OSError, ValueError):
        if path.is_file():  # opening a pipe would wait for its writer
            with path.open("rb") as file:
                head = file.read(40)
            return head.startswith(b"PK") and head.endswith(_INDEX.encode())
    return False


def check_replaceable(path: Path) -> None:
    """Refuse to overwrite anything but a model, so that a typo cannot destroy a recording."""
    try:
        taken = path.exists() and (
            not path.is_file() or (path.stat().st_size > 0 and not _may_be_model(path))
        )
    except OSError as error:
        raise UserError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error
    if taken:
        raise UserError(f"{path} exists and is not a model. Give --out another name.")


def _may_be_model(path: Path) -> bool:
    return is_model(path) or path.suffix.lower() in (".bci", ".model")


def load_model(path: Path) -> Model:
    _check_is_file(path)
    try:
        model = _read(read_entries(path), path)
        _try_out(model)
    except UserError:
        raise
    except PermissionError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}. Check its owner.") from error
    except Exception as error:  # damage can surface as nearly anything in zipfile, json or numpy
        cause = (str(error).splitlines() or [type(error).__name__])[0]
        raise UserError(
            f"The model {path} is damaged, or is not a model ({cause:.100}). "
            "Restore it from a copy, or train again."
        ) from error
    return model


def _check_is_file(path: Path) -> None:
    try:
        found = path.is_file()
    except OSError as error:
        raise UserError(
            f"Cannot read {listing([path])}: {error.strerror}. Check the path and its owner."
        ) from error
    if not found:
        raise UserError(
            f"There is no model file at {path}. Check the path, or make one with train."
        )


def read_entries(path: Path) -> Entries:
    """With any updates applied. A last one that a kill cut short is left out."""
    _check_size(path.stat().st_size, path)
    whole, *updates = path.read_bytes().split(SEPARATOR)
    # A power cut can leave zeros where the first update was to be.
    end = whole.rfind(_ZIP_END) + _ZIP_END_BYTES
    entries = _unzipped(whole if whole[end:].strip(b"\0") else whole[:end], path)
    for number, update in enumerate(updates, 1):
        with suppress(*[zipfile.BadZipFile] if number == len(updates) else []):
            entries = updated(entries, _unzipped(update, path))
            _check_size(sum(getattr(own, "nbytes", 0) for own in entries.values()), path)
    return entries


def _unzipped(data: bytes, path: Path) -> Entries:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_size(sum(entry.file_size for entry in archive.infolist()), path)
        contents = ((name, archive.read(name)) for name in archive.namelist())
        return {
            name: own if name.endswith((".json", ".onnx")) else _array(own)
            for name, own in contents
        }


def _check_size(size: int, path: Path) -> None:
    if size > limits.MODEL_BYTES:
        raise UserError(
            f"The model {path} unpacks to {size / 2**20:.0f} MiB; the limit is "
            f"{limits.MODEL_BYTES // 2**20} MiB. Train one on fewer trials or channels."
        )


def _read(entries: Entries, path: Path) -> Model:
    tree = json.loads(bytes(entries[_INDEX]))
    if tree["format"] != FORMAT:
        raise ValueError("another format")
    if tree["version"] > VERSION:
        raise UserError(
            f"The model {path} has format version {tree['version']}, and this release reads up to "
            f"{VERSION}. Upgrade bci-stream."
        )
    if tree["version"] == 1:
        tree = version_1.migrate(tree)
    stored = _validated(tree, path)
    graphs = {name: own for name, own in entries.items() if isinstance(own, bytes)}
    arrays = {name: own for name, own in entries.items() if not isinstance(own, bytes)}
    return restore(stored, arrays, graphs)


def _validated(tree: dict[str, Any], path: Path) -> StoredModel:
    """Refuse an unknown part, key or method: it is from a later release, and may matter."""
    try:
        return StoredModel.model_validate(tree)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        if first["type"] == "extra_forbidden":
            unknown = place
        elif first["type"] == "literal_error" and "recipe" in first["loc"]:
            unknown = f"{place} = {first['input']!r:.60}"
        else:
            raise ValueError(f"{place}: {first['msg']}") from error
        raise UserError(
            f"The model {path} has {listing([unknown])}, which this release does not know. "
            "Upgrade bci-stream."
        ) from error


def _array(data: bytes) -> Array:
    """Read a `.npy` array. Unlike `np.load`, a false size in the header allocates no memory."""
    stream = io.BytesIO(data)
    np.lib.format.read_magic(stream)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    if fortran or dtype.kind not in "fi":
        raise ValueError(f"an array of {dtype}")
    array = np.frombuffer(data, dtype, math.prod(shape), stream.tell()).reshape(shape)
    if not np.isfinite(array).all():
        raise ValueError("an array is not finite")
    return array


def _try_out(model: Model) -> None:
    """Decode the stored epoch, so that an inconsistent model fails on loading, not mid-sitting."""
    epoch = model.baseline.typical
    looks = model.looks or ()
    for network in model.decoder.networks:
        network.try_out(epoch, len(model.task.classes))
    with np.errstate(all="raise", under="ignore"):
        for decoder in (*(look.decoder for look in looks), model.decoder):
            prepared = decoder.prepare(epoch, model.epoch_hz)
            probabilities = prepared.decide(epoch)
            prepared.follow(epoch, probabilities, 0).watch_for_shift(prepared, 0)
    start_s, stop_s = model.task.window_s
    if (
        not len(probabilities) == len(model.task.classes) == len(model.task.markers)
        or not len(model.montage.names) == len(model.baseline.levels_uv) == epoch.shape[-1]
        or not -limits.WINDOW_S <= start_s < stop_s <= limits.WINDOW_S
        or not all(max(start_s, EARLIEST_S) <= look.end_s < stop_s for look in looks)
    ):
        raise ValueError("its parts do not fit together")
