"""Work that other threads leave for the processing loop."""

import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, NamedTuple


class Job(NamedTuple):
    work: Callable[[], Any]
    answer: Future[Any]
    is_due: Callable[[], bool]


class Inbox:
    """It does not use a SimpleQueue, whose timed wait lasts for ever if a signal or a busy machine
    holds the thread past the deadline (Python 3.11).
    """

    def __init__(self) -> None:
        self._jobs: deque[Job] = deque()
        self._asleep = threading.Lock()  # released to wake the loop
        self._asleep.acquire()

    def wake(self) -> None:
        """End the loop's wait, without giving it a job."""
        with suppress(RuntimeError):  # it has been woken already
            self._asleep.release()

    def submit(
        self, work: Callable[[], Any], is_due: Callable[[], bool] = lambda: True
    ) -> Future[Any]:
        """Have the loop do `work` between two chunks, once it `is_due`."""
        job = Job(work, Future(), is_due)
        self._jobs.append(job)
        self.wake()
        return job.answer

    def take(self, wait_s: float = 0.0) -> list[Job]:
        """Every job that has come, after waiting up to `wait_s` for a job or a wake."""
        self._asleep.acquire(timeout=max(wait_s, 0.0))
        return [self._jobs.popleft() for _ in range(len(self._jobs))]
