"""The shipped sketch on a simulated Uno, for tests and measurements."""

import os
import random
import re
import select
import subprocess
import sys
import threading
import tty
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from scripts.harness import DOCS, until

assert sys.platform != "win32", "it needs pseudo-terminals"
SOURCE = DOCS / "examples/arduino"


class Edge(NamedTuple):
    """When a pin changed: by the board's clock, and by this computer's monotonic clock."""

    board_s: float
    computer_s: float


def build(folder: Path) -> Path:
    subprocess.run(["make", "--silent", "-C", SOURCE, f"BUILD={folder}"], check=True)
    return folder


def profile(port: Path, hold_s: float = 2, action: str = "grasp") -> str:
    """The sketch's own profile, for a simulated board, which does not restart."""
    text = (SOURCE / "hand.toml").read_text("utf-8")
    text = re.sub(r"(?m)^port = .*", f'port = "{port}"', text).replace("reset_s = 2", "")
    return text.replace("hold_s = 2", f"hold_s = {hold_s}").replace("s.grasp", f"s.{action}")


class Board(ExitStack):
    """`rises` and `falls` are the trigger pin's. `servo` has each pulse width with its time."""

    def __init__(self, built: Path, port: Path) -> None:
        super().__init__()
        self.port = port
        self.rises: list[Edge] = []
        self.falls: list[Edge] = []
        self.servo: list[tuple[int, float]] = []
        command = [built / "simulator", built / "hand.elf", port]
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, bufsize=1)
        self.enter_context(self._process)
        (reader := threading.Thread(target=self._read)).start()
        self.callback(reader.join)
        self.callback(self._process.terminate)
        until(port.exists)

    @property
    def is_closed(self) -> bool:
        return len(self.rises) > len(self.falls)

    @property
    def held_s(self) -> list[float]:
        return [b.board_s - a.board_s for a, b in zip(self.rises, self.falls, strict=False)]

    def set_button(self, is_pressed: bool) -> None:
        print("press" if is_pressed else "release", file=self._process.stdin)

    def _read(self) -> None:
        for line in self._process.stdout or ():
            match line.split():
                case ["trigger", level, board_s, computer_s]:
                    edges = self.rises if level == "high" else self.falls
                    edges.append(Edge(float(board_s), float(computer_s)))
                case ["servo", width_us, board_s, _]:
                    self.servo.append((int(width_us), float(board_s)))


class Cable(ExitStack):
    """Joins a new pseudo-terminal at `port` to a board, and loses or garbles a share of lines."""

    def __init__(self, board: Board, port: Path, spoilt: float = 0.0) -> None:
        super().__init__()
        self.port, self.lines, self.spoilt_lines = port, 0, 0
        self._spoilt, self._chance = spoilt, random.Random(0)
        self._is_pulled = False
        near, named = os.openpty()
        far = os.open(board.port, os.O_RDWR | os.O_NOCTTY)
        tty.setraw(named)
        port.symlink_to(os.ttyname(named))
        self.callback(port.unlink)
        for end in (near, named, far):
            self.callback(os.close, end)
        (carrier := threading.Thread(target=self._carry, args=(near, far))).start()
        self.callback(carrier.join)
        self.callback(setattr, self, "_is_pulled", True)

    def _carry(self, near: int, far: int) -> None:
        unfinished = {near: b"", far: b""}
        while not self._is_pulled:
            for end in select.select([near, far], [], [], 0.01)[0]:
                *lines, unfinished[end] = (unfinished[end] + os.read(end, 4096)).split(b"\n")
                for line in lines:
                    os.write(far if end == near else near, self._carried(line + b"\n"))

    def _carried(self, line: bytes) -> bytes:
        self.lines += 1
        if self._chance.random() >= self._spoilt:
            return line
        self.spoilt_lines += 1
        if self._chance.random() < 0.5:
            return b""
        garbled = bytearray(line)
        garbled[self._chance.randrange(len(line))] ^= self._chance.randrange(1, 256)
        return bytes(garbled)
