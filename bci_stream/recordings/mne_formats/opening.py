"""Open a file with the right one of MNE's readers, or say why it cannot be read."""

import re
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne

from bci_stream.errors import UserError
from bci_stream.recordings.arrays.variables import load_variables, toolbox_struct

# For each companion file's extension, the extensions of the header that MNE opens instead.
_HEADERS = {
    ".vmrk": (".vhdr",),
    ".amrk": (".ahdr",),
    ".eeg": (".vhdr", ".ahdr"),
    ".dat": (".vhdr", ".lay"),
    ".fdt": (".set",),
    ".head": (".data",),
}
_BLACKROCK = {f".ns{number}" for number in range(1, 7)}
_CURRY = {".cdt", ".dat", ".dap", ".dpa", ".dpo", ".rs3", ".cef", ".ceo"}
_ANT_SIGNATURES = (b"RIFF", b"RF64")
_WHOLE = "Check that it is a whole EEG recording"


def open_with_mne(path: Path) -> Any:
    """MNE's Raw or Epochs. A Raw's samples stay on disk where its format allows."""
    with reading(path):
        return _open(_header(path))


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever MNE raises about `path` into one line."""
    try:
        yield
    except (MemoryError, UserError):
        raise
    except Exception as error:  # each of MNE's readers fails in its own way
        raise UserError(f"Cannot read {path}: {_explain(error, path)}.") from error


def _explain(error: Exception, path: Path) -> str:
    text = " ".join(str(error).split())
    if package := _missing_package(error):
        return f"its format needs the package {package}. Run: pip install --upgrade {package}"
    if "Unsupported file type" in text:
        return "its extension names no known format. Export it as EDF, BDF or CSV"
    if "any of the possible readers" in text:
        return f"it is in none of the formats that end in {path.suffix}. {_WHOLE}"
    if isinstance(error, FileNotFoundError) and error.filename:
        return f"its part {Path(error.filename).name} is missing. Put it in the same folder"
    # Only the first sentence: the rest is advice for those who call MNE themselves.
    cause = textwrap.shorten(text.partition(". ")[0].rstrip(".:"), 300, placeholder=" ...")
    if not cause or isinstance(error, LookupError | AttributeError | TypeError | UnicodeError):
        cause = "its contents do not fit its format"
    return f"{cause}. {_WHOLE}"


def _missing_package(error: Exception) -> str | None:
    if advice := re.search(r"pip install ([\w.-]*\w)", str(error)):
        return advice[1]
    if isinstance(error, ModuleNotFoundError) and error.name:
        return error.name.partition(".")[0]
    return None


def _header(path: Path) -> Path:
    for suffix in _HEADERS.get(path.suffix.lower(), ()):
        for header in (path.with_suffix(suffix), path.with_suffix(suffix.upper())):
            if header.is_file():
                return header
    if path.suffix.lower() in _HEADERS.keys() - {".eeg", ".dat"}:
        missing = path.with_suffix(_HEADERS[path.suffix.lower()][0]).name
        raise UserError(f"{path} is only a part of a recording. Put {missing} beside it.")
    return path


def _open(path: Path) -> Any:
    """Pick MNE's reader: `read_raw` lacks some formats, and hides errors on shared extensions."""
    suffix = path.suffix.lower()
    if suffix == ".cnt":
        return _open_cnt(path)
    if suffix in _CURRY:
        return _open_curry(path)
    if suffix in (".raw", ".egi"):
        return mne.io.read_raw_egi(path)
    if suffix == ".data":
        return mne.io.read_raw_nicolet(path, ch_type="eeg")
    if suffix in _BLACKROCK:
        return mne.io.read_raw_nsx(path)
    if suffix == ".mat":
        return _open_struct(path)
    if suffix == ".set":
        return _open_eeglab(path)
    try:
        return mne.io.read_raw(path)
    except Exception as error:
        if suffix in (".edf", ".bdf") and "latin1" in str(error):
            return mne.io.read_raw(path, encoding="latin1")
        if path.name.lower().endswith((".fif", ".fif.gz")) and "No raw data" in str(error):
            return mne.read_epochs(path)
        raise


def _open_cnt(path: Path) -> Any:
    with path.open("rb") as file:
        is_ant = file.read(4) in _ANT_SIGNATURES
    if is_ant:
        return mne.io.read_raw_ant(path)
    try:
        return mne.io.read_raw_cnt(path)
    except (RuntimeError, ValueError, IndexError) as error:
        raise UserError(
            f"Cannot read {path}: it is not ANT's .cnt, and as Neuroscan's its header does not "
            "fit its size. Use a whole copy, or export it as EDF."
        ) from error


def _open_curry(path: Path) -> Any:
    if path.suffix.lower() == ".dat" and not path.with_suffix(".dap").exists():
        raise UserError(
            f"Cannot read {path}: it is not BCI2000's, and has no header beside it. "
            "Put its .dap (Curry), .lay (Persyst) or .vhdr (BrainVision) in the same folder."
        )
    if path.suffix == ".cdt" and not any(Path(f"{path}{e}").exists() for e in (".dpa", ".dpo")):
        raise UserError(f"{path} lacks its header. Put its .cdt.dpa or .cdt.dpo beside it.")
    return mne.io.read_raw_curry(path)


def _open_eeglab(path: Path) -> Any:
    try:
        return mne.io.read_raw_eeglab(path)
    except TypeError as error:
        if "trials" not in str(error):
            raise
        return mne.read_epochs_eeglab(path)


def _open_struct(path: Path) -> Any:
    variables = load_variables(path)
    name = toolbox_struct(variables)
    if f"{name}.label" not in variables.arrays:
        return _open_eeglab(path)
    if f"{name}.trial.2" not in variables.arrays:
        source = mne.io.read_raw_fieldtrip(path, None, name)
    elif f"{name}.trialinfo" in variables.arrays:
        source = mne.read_epochs_fieldtrip(path, None, name)
    else:
        raise UserError(f"{path} has trials without classes. Save them in {name}.trialinfo.")
    # MNE types a channel without a position as misc. Retype it as EEG, so that its label decides,
    # as in any other file.
    kinds = zip(source.ch_names, source.get_channel_types(), strict=True)
    untyped = {label: "eeg" for label, kind in kinds if kind == "misc"}
    return source.set_channel_types(untyped, on_unit_change="ignore")
