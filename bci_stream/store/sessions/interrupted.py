"""Find the sitting that a service left in the middle of a protocol, so that it can go on."""

import json
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bci_stream.config import Settings, check_code
from bci_stream.store.participants import PARTICIPANTS, SITTINGS
from bci_stream.store.sessions.journal import JOURNAL, Progress, read_entries
from bci_stream.store.sessions.layout import INDEX, MESSAGES, VERSION

# After longer than this, whoever starts the service may have another person in the chair.
_WITHIN_S = 15 * 60


@dataclass(frozen=True)
class InterruptedSitting:
    """`parts` and `model_digest` are as in its session's index."""

    folder: Path
    participant: str | None
    parts: list[dict[str, Any]]
    model_digest: str | None
    progress: Progress


def interrupted_sitting(settings: Settings) -> InterruptedSitting | None:
    """The latest sitting of this rig, if its protocol was still under way.

    A rig is identified by its publishing endpoint. If the settings name a participant, the sitting
    must be theirs.
    """
    if settings.resume == "never" or not settings.record:
        return None
    found = []
    with suppress(OSError):
        for pattern in (f"*/{JOURNAL}", f"{PARTICIPANTS}/*/{SITTINGS}/*/{JOURNAL}"):
            for journal in settings.sessions.absolute().glob(pattern):
                with suppress(OSError):
                    found.append((journal.with_name(MESSAGES).stat().st_mtime, journal.parent))
    for written_at, folder in sorted(found, reverse=True):
        if time.time() - written_at > _WITHIN_S:
            break
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            index = json.loads((folder / INDEX).read_bytes())
            if index["settings"].get("publish", Settings().publish) == settings.publish:
                return _if_under_way(folder, index, settings.participant)
    return None


def _if_under_way(
    folder: Path, index: dict[str, Any], wanted: str | None
) -> InterruptedSitting | None:
    progress = Progress()
    for entry in filter(None, read_entries(folder)):
        progress.add(entry)
    code = index["participant"] and check_code(index["participant"])
    if not progress.is_under_way or index["version"] != VERSION or wanted not in (None, code):
        return None
    return InterruptedSitting(folder, code, list(index["parts"]), index["checkpoint_of"], progress)
