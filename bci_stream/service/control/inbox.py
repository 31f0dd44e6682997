"""Work that other threads leave for the processing loop."""

from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple


class Job(NamedTuple):
    work: Callable[[], Any]
    answer: Future[Any]


class Inbox:
    def __init__(self) -> None:
        self._queue: SimpleQueue[Job | None] = SimpleQueue()

    def wake(self) -> None:
        """End the loop's wait, without giving it a job."""
        self._queue.put(None)

    def submit(self, work: Callable[[], Any]) -> Future[Any]:
        """Have the loop do `work` between two chunks."""
        job = Job(work, Future())
        self._queue.put(job)
        return job.answer

    def take(self, wait_s: float = 0.0) -> list[Job]:
        """Every job that has come, after waiting up to `wait_s` for a job or a wake."""
        items = []
        if wait_s > 0:
            with suppress(Empty):
                items.append(self._queue.get(timeout=wait_s))
        while not self._queue.empty():
            items.append(self._queue.get())
        return [item for item in items if item is not None]
