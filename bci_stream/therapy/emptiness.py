"""Tell a sitting that was begun by mistake. It keeps its folder, but does not count."""

from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from bci_stream.config import Settings, validated
from bci_stream.errors import UserError
from bci_stream.store.sessions.journal import JOURNAL
from bci_stream.store.sessions.layout import INDEX, MESSAGES, NOTE
from bci_stream.therapy.folders import DatedSession, dated_sessions, files, read_json


def counted_sessions(parent: Path) -> list[DatedSession]:
    """The sittings that are not empty, newest first."""
    return [own for own in dated_sessions(parent) if not is_empty(parent / own.name)]


def has_therapy(folder: Path) -> bool:
    with suppress(OSError):
        return _mentions(folder / JOURNAL, (b'"calibrating": false',))
    return False


def is_empty(folder: Path) -> bool:
    """Whether it surely has no cue, decision, marker, trained model or note."""
    try:
        if not (folder / MESSAGES).is_file() or (folder / NOTE).exists():
            return False
        if _mentions(folder / JOURNAL, (b'"event": "cue"', b'"event": "trial"')):
            return False
        if files(folder, "calibration*.bci"):
            return False
        parts = read_json(folder / INDEX).get("parts")
        if isinstance(parts, list) and len(parts) > len(files(folder, "eeg-*.xdf")):
            return False  # a recording was taken away, and may have held anything
        sizes = tuple((path, path.stat().st_size) for path in files(folder, "[em]*"))
        return _has_nothing(folder, sizes)
    except OSError:
        return False


@lru_cache(maxsize=4096)
def _has_nothing(folder: Path, sizes: tuple[tuple[Path, int], ...]) -> bool:
    """The slow part. `sizes` makes it run again when a file has changed."""
    if _mentions(folder / MESSAGES, (b'"decision"',)):
        return False
    return not any(map(_may_have_markers, files(folder, "eeg-*.xdf")))


def _mentions(path: Path, texts: tuple[bytes, ...]) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return any(text in line for line in file for text in texts)


def _may_have_markers(path: Path) -> bool:
    from bci_stream.recordings.read import read_recording
    from bci_stream.recordings.recording import NoEegError
    from bci_stream.sources.markers import CROSS, END, SPOILT

    with suppress(UserError):
        settings = validated(Settings, read_json(path.with_name(INDEX)).get("settings"), INDEX)
        try:
            markers = read_recording(path, settings).engine_input(settings).markers
        except NoEegError:
            return False
        return any(marker.text not in (CROSS, END, SPOILT) for marker in markers)
    return True
