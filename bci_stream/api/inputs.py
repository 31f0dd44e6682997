"""Turn what a Python user passes into settings and recordings."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec, TypeAlias, TypeVar

from bci_stream.config import Settings, validated
from bci_stream.errors import UserError
from bci_stream.recordings.read import checked, read_all
from bci_stream.recordings.recording import Recording
from bci_stream.sources.markers import identity
from bci_stream.text import lower_keys
from bci_stream.typed_toml import read_toml

if TYPE_CHECKING:
    import mne

FilePath: TypeAlias = str | os.PathLike[str]
Eeg: TypeAlias = "FilePath | mne.io.BaseRaw | mne.BaseEpochs"
P = ParamSpec("P")
T = TypeVar("T")

# Flags whose keyword is not just their name with underscores.
_KEYWORDS = {"class": "classes", "rate": "rate_hz", "marker-offset": "marker_offset_s"}
_WITHOUT_KEYWORD = {"set", "out", "report"}


def names_keywords(function: Callable[P, T]) -> Callable[P, T]:
    """Errors name the command line's flags. Add a note that gives each one's keyword."""

    @wraps(function)
    def wrapped(*arguments: P.args, **keywords: P.kwargs) -> T:
        try:
            return function(*arguments, **keywords)
        except UserError as error:
            flags = set(re.findall(r"(?<= )--([a-z-]+)", f" {error}")) - _WITHOUT_KEYWORD
            for flag in sorted(flags):
                keyword = _KEYWORDS.get(flag, flag.replace("-", "_"))
                error.add_note(f"In Python, --{flag} is the argument {keyword}.")
            raise

    return wrapped


def settings_from(keywords: Mapping[str, Any]) -> Settings:
    """The keywords, over those of a `config` file. The environment is not read."""
    given = dict(keywords)
    if (config := given.pop("config", None)) is not None:
        stored = lower_keys(read_toml(as_path(config)))
        validated(Settings, stored, str(config))
        given = stored | given
    return validated(Settings, given, "the arguments")


def as_path(path: Any) -> Path:
    if not is_path(path):
        raise UserError(f"A {type(path).__name__} is not a path. Give a str or a Path.")
    return Path(path).expanduser() if isinstance(path, str) else Path(path)


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def as_list(sources: Any) -> list[Any]:
    """One source, or any iterable of them. Epochs and arrays iterate too, but are one source."""
    is_one = is_path(sources) or hasattr(sources, "ch_names") or hasattr(sources, "shape")
    return [sources] if is_one or not isinstance(sources, Iterable) else list(sources)


def read_sources(sources: list[Any], settings: Settings, wanted: Iterable[str]) -> list[Recording]:
    """Read paths and MNE objects, in order. `wanted` are the markers that cue a class."""
    if all(map(is_path, sources)):
        return read_all([as_path(source) for source in sources], settings)
    keys = set(map(identity, wanted))
    recordings = []
    for number, source in enumerate(sources, 1):
        if is_path(source):
            recordings += read_all([as_path(source)], settings)
        else:
            recordings.append(_read_mne(source, number, settings, keys))
    return recordings


def _read_mne(source: Any, number: int, settings: Settings, wanted: set[str]) -> Recording:
    import mne

    from bci_stream.recordings.mne_formats.reader import from_mne

    if not isinstance(source, mne.io.BaseRaw | mne.BaseEpochs):
        raise UserError(
            f"Recording {number} is a {type(source).__name__}. Give a path, an MNE Raw or MNE "
            "Epochs. For an array of epochs, use EpochClassifier."
        )
    is_epochs = isinstance(source, mne.BaseEpochs)
    name = f"{'Epochs' if is_epochs else 'Raw'} {number}"
    recording = checked(from_mne(source, name, settings.rate_hz), name, settings)
    if not is_epochs:
        return recording
    # An event has a name and a code, and a class may be given by either.
    codes = {
        event: str(code)
        for event, code in source.event_id.items()
        if identity(event) not in wanted and identity(str(code)) in wanted
    }
    markers = tuple(m._replace(text=codes.get(m.text, m.text)) for m in recording.markers)
    return replace(recording, markers=markers)
