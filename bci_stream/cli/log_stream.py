"""A standard error that never waits and never fails, whatever the disk, pipe or terminal does."""

import io
import signal
import sys
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import TextIO

_MOST_WAITING = 1000
_FLUSH_S = 1.0


class LogStream(io.TextIOBase):
    """Hands text to a thread that writes it. What cannot be written is dropped and counted."""

    def __init__(self, stream: TextIO, dropped_line: Callable[[int], str]) -> None:
        # Unbuffered: a thread stuck in a buffered write holds a lock that the exit needs.
        self._file = open(stream.fileno(), "wb", buffering=0, closefd=False)  # noqa: SIM115
        self._encoding, self._isatty = stream.encoding, stream.isatty()
        self._dropped_line = dropped_line
        # Each item is text to write, or a lock to release once all earlier text is written.
        self._queue: SimpleQueue[str | threading.Lock] = SimpleQueue()
        self._overflowed = self._failed = self._told = 0
        self._mid_line = self._ending = self._stuck = False
        threading.Thread(target=self._run, name="log", daemon=True).start()

    def isatty(self) -> bool:
        return self._isatty

    def fileno(self) -> int:
        return self._file.fileno()

    def write(self, text: str) -> int:
        if self._ending:
            self._queue.put(text)
            self._drain()
        elif self._queue.qsize() < _MOST_WAITING:
            self._queue.put(text)
        else:
            self._overflowed += text.count("\n")
        return len(text)

    def end(self) -> None:
        """The program is ending: from now on, wait a little for text to be written."""
        self._ending = True
        self._drain()

    def _drain(self) -> None:
        if self._stuck or sys.is_finalizing():
            return
        done = threading.Lock()
        done.acquire()
        self._queue.put(done)
        self._stuck = not done.acquire(timeout=_FLUSH_S)

    def _run(self) -> None:
        if sys.platform != "win32":  # a background job's write could suspend the whole process
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTTOU})
        while True:
            item = self._queue.get()
            self._tell_dropped()
            if not isinstance(item, str):
                item.release()
            elif not self._send(item):
                self._failed += item.count("\n")

    def _tell_dropped(self) -> None:
        dropped = self._overflowed + self._failed
        if dropped > self._told:
            start = "\n" if self._mid_line else ""
            if self._send(f"{start}{self._dropped_line(dropped - self._told)}\n"):
                self._told = dropped

    def _send(self, text: str) -> bool:
        rest = text.encode(self._encoding, "backslashreplace")
        try:
            while rest and (count := self._file.write(rest)):
                self._mid_line = not rest[:count].endswith(b"\n")
                rest = rest[count:]
        except OSError:
            return False
        return not rest
