"""Find what a service that starts may go on with: an interrupted sitting, or a checkpoint."""

import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bci_stream.config import Settings, check_code
from bci_stream.identity import rig_of
from bci_stream.release import RELEASE
from bci_stream.store.participants import PARTICIPANTS, SITTINGS, sittings_of
from bci_stream.store.sessions.claim import Claim, is_being_recorded
from bci_stream.store.sessions.journal import Progress, read_entries
from bci_stream.store.sessions.layout import CHECKPOINT, INDEX
from bci_stream.store.sessions.order import last_message_s, order_of, read_index

# After longer than this, whoever starts the service may have another person in the chair.
_WITHIN_S = 15 * 60
# A computer that has just started may not have had its clock corrected yet.
_CLOCK_ERROR_S = 10.0


@dataclass(frozen=True)
class InterruptedSitting:
    """`index` is its session's. Nobody else can take it while the `claim` is held."""

    folder: Path
    participant: str | None
    index: dict[str, Any]
    progress: Progress
    claim: Claim

    @property
    def model_digest(self) -> str | None:
        """That of the model file from which its checkpoint was adapted."""
        digest: str | None = self.index["checkpoint_of"]
        return digest


@dataclass(frozen=True)
class LastCheckpoint:
    path: Path
    stream_uid: str | None


def interrupted_sitting(settings: Settings) -> InterruptedSitting | None:
    """This rig's latest sitting, if its protocol was under way when its service ended just now.

    If the settings name a participant, the sitting must be theirs.
    """
    if settings.resume == "never" or not settings.record:
        return None
    recent = []
    for pattern in (f"*/{INDEX}", f"{PARTICIPANTS}/*/{SITTINGS}/*/{INDEX}"):
        for folder in _folders(settings.sessions.absolute(), pattern):
            ended_s = last_message_s(folder) or 0.0
            if -_CLOCK_ERROR_S <= time.time() - ended_s <= _WITHIN_S:
                recent.append((ended_s, folder))
    for _, folder in sorted(recent, reverse=True):
        if (index := read_index(folder)).get("rig") == rig_of(settings):
            with suppress(ValueError, LookupError, TypeError):  # it is damaged
                return _if_under_way(folder, index, settings.participant)
            break
    return None


def last_checkpoint(settings: Settings, model_digest: str) -> LastCheckpoint | None:
    """The latest checkpoint that was adapted from the model file with this digest.

    This rig's own come first, unless a participant is to go on from wherever they were last.
    """
    any_rig = bool(settings.participant) and settings.resume == "always"
    found = []
    for folder in _folders(sittings_of(settings.sessions, settings.participant), f"*/{CHECKPOINT}"):
        index = read_index(folder)
        if index.get("checkpoint_of") != model_digest:
            continue
        is_ours = index.get("rig") == rig_of(settings)
        # `auto` resumes only on the same stream, and so never another person's checkpoint.
        if is_ours or settings.resume == "auto" or not is_being_recorded(folder):
            found.append((any_rig or is_ours, order_of(folder) or 0.0, folder))
    if not found:
        return None
    *_, folder = max(found)
    return LastCheckpoint(folder / CHECKPOINT, read_index(folder).get("stream_uid"))


def _folders(root: Path, pattern: str) -> list[Path]:
    try:
        return [path.parent for path in root.glob(pattern)]
    except OSError:
        return []


def _if_under_way(
    folder: Path, index: dict[str, Any], wanted: str | None
) -> InterruptedSitting | None:
    progress = Progress()
    for entry in filter(None, read_entries(folder)):
        progress.add(entry)
    code = index["participant"] and check_code(index["participant"])
    is_whole = isinstance(index["parts"], list) and {"checkpoint_of", "id", "order"} <= index.keys()
    if not (progress.is_under_way and is_whole and index.get("release") == RELEASE):
        return None
    if wanted not in (None, code) or not (claim := Claim(folder)).take():
        return None
    return InterruptedSitting(folder, code, index, progress, claim)
