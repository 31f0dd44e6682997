"""How long the console's lists take to arrive, in a small lab and in one ten times its size."""

import json
import os
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from websockets.sync.client import connect
from websockets.typing import Origin

from bci_stream.link.sockets import free_endpoint
from bci_stream.recordings.simulate import Participant
from bci_stream.store.participants import sittings_of
from bci_stream.therapy import records
from bci_stream.training.train import Plan
from scripts.harness import CLASSES, COMMAND, process, service, table, trained, until

PEOPLE = (5, 50)
SITTINGS = 20
MODELS = ("calibration-001.bci", "checkpoint.bci")
LISTS = ("participants", "sittings", "models")

Ask = Callable[[str], dict[str, Any]]


def lists(folder: Path, trials: int) -> str:
    """The two consoles are asked in turn, so that the machine's changes of pace fall on both."""
    person = Participant()
    model = trained(person.record(person.cues(32)), Plan(CLASSES), folder / "model.bci")
    rows = []
    with ExitStack() as stack:
        asks = [stack.enter_context(_console(_lab(folder, people, model))) for people in PEOPLE]
        for name in LISTS:
            turns = [
                [_timed_ms(ask, name, people) for ask, people in zip(asks, PEOPLE, strict=True)]
                for _ in range(1 + 2 * trials)
            ]
            small, large = map(statistics.median, zip(*turns[1:], strict=True))
            first = " and ".join(f"{ms:.1f}" for ms in turns[0])
            rows.append(
                (name.title(), f"{small:.1f}", f"{large:.1f}", f"{large / small:.2f}", first)
            )
    sizes = (f"{people} participants (ms)" for people in PEOPLE)
    return table(("List", *sizes, "Ratio", "The first time (ms)"), rows)


def _lab(folder: Path, people: int, model: Path) -> Path:
    root = folder / f"lab-{people}" / "sessions"
    for code in (f"P{number:03}" for number in range(people)):
        records.create(root, code, "left")
        for day in range(1, SITTINGS + 1):
            sitting = sittings_of(root, code) / f"2026-01-{day:02}_100000"
            sitting.mkdir(parents=True)
            (sitting / "session.json").write_text("{}")
            for name in MODELS:
                os.link(model, sitting / name)
    return root.parent


@contextmanager
def _console(folder: Path) -> Iterator[Ask]:
    with service(folder) as (_, heard):
        until(lambda: heard.status)
        port = free_endpoint().rpartition(":")[2]
        with process(
            *COMMAND, "console", "--publish", heard.endpoint, "--port", port, folder=folder
        ):
            until(lambda: f":{port}" in (folder / "log.txt").read_text())
            origin = Origin(f"http://127.0.0.1:{port}")
            with connect(
                f"ws://127.0.0.1:{port}/ws", origin=origin, proxy=None, max_queue=None
            ) as link:

                def ask(name: str) -> dict[str, Any]:
                    link.send(json.dumps({"id": 1, "do": name, "code": "P003"}))
                    answer: dict[str, Any] = {}
                    while "id" not in answer:  # snapshots come in between
                        answer = json.loads(link.recv(60))
                    return answer

                ask("next")  # so that the first list does not pay for the console's own start
                yield ask


def _timed_ms(ask: Ask, name: str, people: int) -> float:
    began = time.perf_counter()
    answer = ask(name)
    took_ms = 1000 * (time.perf_counter() - began)
    expected = {"participants": people, "sittings": SITTINGS, "models": SITTINGS * len(MODELS)}
    rows = answer.get("result", {}).get(name, [])
    if len(rows) != expected[name] or any(
        row.get("sittings", SITTINGS) != SITTINGS for row in rows
    ):
        raise AssertionError(f"the list of {name} is not complete: {answer}")
    return took_ms
