"""One of a rig's programs, as the supervisor holds it: started, heard, and started again.

The two talk in JSON lines over the part's standard input and output. A part ends when its input
closes, which also happens if the supervisor is killed. `cli/part.py` is the other side.
"""

import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from bci_stream.config import PREFIX

Json = dict[str, Any]
# The waits before each further start. The first is none, as a device may need to be let go.
_BACK_OFF_S = (0.0, 0.5, 1.0, 2.0, 4.0, 8.0)
# A part that has run this long is taken to work, and its back-off begins anew.
_STEADY_S = 30.0


@dataclass(frozen=True)
class Assignment:
    """`command` names the command that the part stands for, and `job` is all that it needs."""

    command: str
    title: str
    job: Json


class Part:
    def __init__(self, assignment: Assignment, folder: Path, hear: Callable[[Json], None]) -> None:
        """`hear` is given each message, on another thread."""
        self.assignment = assignment
        self.trouble: str | None = None
        self._folder, self._hear = folder, hear
        self._process: subprocess.Popen[bytes] | None = None
        self._started_at = self._start_at = 0.0
        self._deaths = 0

    def tend(self) -> int | None:
        """Start it when that is due. If it has just died, return its exit status."""
        now = time.monotonic()
        if self._process is None:
            if now >= self._start_at:
                self._start()
            return None
        status = self._process.poll()
        if status is not None:
            self.ask_to_end()
            self._deaths *= now - self._started_at < _STEADY_S
            self._start_at = now + _BACK_OFF_S[min(self._deaths, len(_BACK_OFF_S) - 1)]
            self._process, self._deaths = None, self._deaths + 1
            self.trouble = self.trouble or "It has stopped, and is being started again."
        return status

    def tell(self, message: Json) -> None:
        if self._process and self._process.stdin:
            with suppress(OSError, ValueError):  # it has died, which `tend` will notice
                self._process.stdin.write(json.dumps(message).encode() + b"\n")

    def ask_to_end(self) -> None:
        if self._process and self._process.stdin:
            with suppress(OSError):
                self._process.stdin.close()

    @property
    def is_running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def kill(self) -> int:
        """Kill it if it still runs, and return its exit status."""
        if self._process is None:
            return 0
        self._process.kill()
        return self._process.wait()

    def _start(self) -> None:
        # Its settings come in its job, and only the supervisor reports to systemd.
        environment = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(PREFIX) and name != "NOTIFY_SOCKET"
        }
        # It gets a group of its own, so that Ctrl+C and Ctrl+Z reach only the supervisor.
        self._process = process = subprocess.Popen(
            [sys.executable, "-P", "-m", "bci_stream.cli.part", self.assignment.command],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=self._folder,
            env=environment,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._started_at = time.monotonic()
        self.tell(self.assignment.job | {"is_restart": self._deaths > 0})
        threading.Thread(target=self._read, args=(process.stdout,), daemon=True).start()

    def _read(self, output: IO[bytes]) -> None:
        with output:
            for line in output:
                with suppress(ValueError):
                    message = json.loads(line)
                    self.trouble = message.get("trouble", self.trouble)
                    self._hear(message)
