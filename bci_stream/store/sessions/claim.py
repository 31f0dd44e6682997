"""Mark a session folder as being recorded, so that nothing else resumes, moves or deletes it."""

import time
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

from bci_stream.store import private
from bci_stream.store.sessions.order import last_message_s

LOCK = ".recording"
# A running service writes its status to the folder twice a second.
_AT_REST_S = 3.0
# Someone who only looks holds the lock for a moment.
_LOOK_S = 0.3


class Claim:
    """A lock on a file in the folder. The system lifts it when this process ends in any way."""

    def __init__(self, folder: Path) -> None:
        self._lock = FileLock(folder / LOCK, mode=private.FILE_MODE, thread_local=False)

    def take(self) -> bool:
        """False if another has it. On a disk without locks, it counts as taken."""
        try:
            self._lock.acquire(timeout=_LOOK_S)
        except Timeout:  # which is an OSError too
            return False
        except (OSError, NotImplementedError):
            pass
        return True

    def release(self) -> None:
        with suppress(OSError):
            self._lock.release(force=True)


def is_being_recorded(folder: Path) -> bool:
    if not (folder / LOCK).is_file():
        return False
    # Not every shared disk shows one computer's locks to another.
    if abs(time.time() - (last_message_s(folder) or 0.0)) < _AT_REST_S:
        return True
    claim = Claim(folder)
    if not claim.take():
        return True
    claim.release()
    return False
