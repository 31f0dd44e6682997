"""The gate's inputs in the live service: the permission to move, the sources and the time."""

import time
from collections.abc import Callable

from bci_stream.dsp.epocher import Trial
from bci_stream.safety.gate import Facts
from bci_stream.service.control.permission import Permission
from bci_stream.service.streams.connection import Connection
from bci_stream.service.streams.ownership import Ownership

_SLEEP_S = 1.0


class LiveGateInputs:
    """`judged_at` is when the gate last read its inputs. The resulting command is dated to it."""

    def __init__(
        self,
        connection: Callable[[], Connection | None],
        permission: Permission,
        ownership: Ownership,
        markers_chosen: bool,
    ) -> None:
        self._connection = connection
        self.judged_at = 0.0
        self._permission = permission
        self._ownership = ownership
        self._markers_chosen = markers_chosen
        self._boot_time = _boot_time()

    def __call__(self, trial: Trial) -> Facts:
        self.judged_at = time.monotonic()
        if (connection := self._connection()) is None:
            return Facts()
        stream = trial.provenance.stream if trial.provenance else ""
        return Facts(
            stop_asked=self._permission.stop_asked,
            lease_lapsed=self._permission.lease_lapsed,
            source_doubt=self.source_doubt(stream) if stream else "",
            cue_doubt=connection.cue_doubt(trial),
            age_s=None if self.has_slept else connection.age_s(trial),
        )

    def source_doubt(self, uid: str) -> str | None:
        return self._ownership.doubt(uid, self._markers_chosen)

    @property
    def has_slept(self) -> bool:
        """Whether the computer slept: the monotonic clock then stops, but not the wall clock."""
        return abs(_boot_time() - self._boot_time) > _SLEEP_S

    def note_time(self) -> None:
        self._boot_time = _boot_time()


def _boot_time() -> float:
    return time.time() - time.monotonic()
