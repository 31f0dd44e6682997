"""Reports and exports are kept with a fingerprint of their records, and hold only while it does."""

import hashlib
import shutil
from contextlib import suppress
from pathlib import Path

from bci_stream.release import RELEASE
from bci_stream.store.participants import SITTINGS, side_in
from bci_stream.store.sessions.claim import is_being_recorded
from bci_stream.store.sessions.facts import AMENDMENTS
from bci_stream.store.sessions.layout import INDEX, MESSAGES, NOTE
from bci_stream.therapy.emptiness import counted_sessions
from bci_stream.therapy.folders import dated_sessions, files

REPORT, PROGRESS, TABLE = "sitting.html", "progress.html", "progress.csv"
BIDS, OUTDATED_BIDS = "bids", "bids-outdated"
# In an export, the file that holds its fingerprint. A page has it near its top.
MADE_FROM = ".made-from"
_RECORDS = (INDEX, "*.jsonl", "eeg-*.xdf", "model-*.bci", "calibration*.bci", NOTE)
_HEAD_BYTES = 400


def stamps(folder: Path, patterns: tuple[str, ...] = _RECORDS) -> dict[str, tuple[int, int]]:
    found: dict[str, tuple[int, int]] = {}
    for path in (path for pattern in patterns for path in files(folder, pattern)):
        with suppress(OSError):
            status = path.stat()
            found[path.name] = status.st_size, status.st_mtime_ns
    # While it is recorded, EEG and heartbeats are added all the time, and they change no figure.
    if MESSAGES in found and is_being_recorded(folder):
        found |= dict.fromkeys((path.name for path in files(folder, "eeg-*.xdf")[-1:]), (0, 0))
        with suppress(OSError):
            lines = (folder / MESSAGES).read_bytes().rpartition(b"\n")[0]
            news = lines.count(b"\n") - lines.count(b'{"topic":"status"')
            found[MESSAGES] = news, int(b'"present":true' in lines)
    return found


def of_sitting(folder: Path, home: Path | None) -> str:
    """Take a fingerprint before reading the records, so that one which grows meanwhile shows."""
    earlier = [name for _, name in dated_sessions(folder.parent)]  # they set its number
    place = earlier[earlier.index(folder.name) :] if folder.name in earlier else []
    return _digest(stamps(folder), home and side_in(home), place)


def of_course(home: Path, with_notes: bool = True) -> str:
    patterns = _RECORDS if with_notes else (INDEX, AMENDMENTS, "eeg-*.xdf")
    counted = [name for _, name in counted_sessions(home / SITTINGS)]
    return _digest(side_in(home), [(n, stamps(home / SITTINGS / n, patterns)) for n in counted])


def is_current(path: Path, fingerprint: str) -> bool:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return fingerprint.encode() in file.read(_HEAD_BYTES)
    return False


def is_export_outdated(home: Path) -> bool:
    return (home / OUTDATED_BIDS).is_dir()


def drop_outdated(home: Path) -> None:
    """Leave no page or table that the records contradict. An export is renamed to say so."""
    with suppress(OSError):
        for _, name in dated_sessions(home / SITTINGS):
            report = home / SITTINGS / name / REPORT
            if report.is_file() and not is_current(report, of_sitting(report.parent, home)):
                report.unlink()
        if (home / PROGRESS).exists() and not is_current(home / PROGRESS, of_course(home)):
            (home / TABLE).unlink(missing_ok=True)
            (home / PROGRESS).unlink()
        export = home / BIDS
        if export.is_dir() and not is_current(export / MADE_FROM, of_course(home, False)):
            shutil.rmtree(home / OUTDATED_BIDS, ignore_errors=True)
            export.rename(home / OUTDATED_BIDS)


def _digest(*facts: object) -> str:
    return hashlib.sha256(repr((RELEASE, facts)).encode()).hexdigest()[:32]
