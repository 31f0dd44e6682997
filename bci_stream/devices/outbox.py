"""The lines that have yet to reach a device. Where it answers, only its answer shows that."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable

from bci_stream.devices.profile import Profile

# A line is sent this many times within `confirm_s`. If a fifth of all lines are lost each way, all
# of those tries fail about five times in a million.
_TRIES = 12


class Outbox:
    """Without `confirm`, a line is through once it is written.

    With it, one line is in flight at a time, and is repeated until it is answered.
    """

    def __init__(self, profile: Profile, write: Callable[[str], bool]) -> None:
        self._profile, self._write = profile, write
        self._lines: deque[str] = deque()
        self._tries = self._answers = 0  # of the first line
        self._unanswered = 0  # tries since the last answer
        self._repeat_at = -math.inf
        # An answer such as a bare "ok" does not say which line it is for. So many answers are owed
        # to repeats of earlier lines, and may come until this time.
        self._owed, self._ambiguous_until = 0, -math.inf

    @property
    def is_empty(self) -> bool:
        return not self._lines

    @property
    def has_only_a_ping(self) -> bool:
        return list(self._lines) in ([], [self._profile.ping])

    @property
    def is_silent(self) -> bool:
        """Tries are counted and not seconds, so that a stall of ours is not held against it."""
        return self._unanswered > 2 * _TRIES

    def answer_to(self, line: str) -> str | None:
        return self._profile.confirm and self._profile.confirm.replace("{line}", line).strip()

    def add(self, *lines: str) -> None:
        self._lines += lines
        self.flush()

    def replace_with(self, lines: Iterable[str]) -> None:
        """Give up whatever is waiting or in flight. A stop waits for nothing."""
        if self._lines and self._tries:
            self._end_flight()
        self._lines.clear()
        self.add(*lines)

    def clear(self) -> None:
        """The port was lost."""
        self._unanswered = 0
        self.replace_with(())

    def hear(self, answer: str) -> None:
        if not (self._lines and self._tries) or answer != self.answer_to(self._lines[0]):
            return
        self._unanswered = 0
        self._answers += 1
        if self._answers > self._owed or time.monotonic() >= self._ambiguous_until:
            self._end_flight()

    def flush(self) -> None:
        """Write what is due. Call it often."""
        if not self._profile.confirm:
            while self._lines and self._write(self._lines[0]):
                self._lines.popleft()
            return
        now = time.monotonic()
        if not self._lines or (self._tries and now < self._repeat_at):
            return
        if self._tries and len(self._lines) > 1 and self._lines[0] == self._profile.ping:
            self._end_flight()  # a lost ping must not hold up a release
        if self._write(self._lines[0]):
            self._tries += 1
            self._unanswered += 1
            period_s = self._profile.confirm_s / (1 if self.is_silent else _TRIES)
            self._repeat_at = now + period_s

    def _end_flight(self) -> None:
        self._lines.popleft()
        if "{line}" not in (self._profile.confirm or ""):
            now = time.monotonic()
            still_owed = self._owed if now < self._ambiguous_until else 0
            self._owed = max(0, still_owed + self._tries - self._answers)
            self._ambiguous_until = now + self._profile.confirm_s / 2
        self._tries = self._answers = 0
