"""The demo, a hand on a pseudo-terminal and two browser windows, for `course.py`."""

import os
import pty
import re
import shutil
import subprocess
import sys
import threading
import time
import tty
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from playwright.sync_api import Page, expect, sync_playwright

from bci_stream.link.sockets import free_endpoint

COMMAND = (sys.executable, "-m", "bci_stream")
PATIENCE_S = 240
SIZES = ((1920, 1080), (1366, 768))
PROTOCOL = """
about = "The affected hand against rest, briefly"
classes = ["grasp", "rest"]
runs = 2
trials = 4
calibration_runs = 1
calibration_trials = 16
ready_s = 1
cross_s = 0.5
cue_s = 2.75
window_s = [0.5, 2.5]
result_s = 0.5
gap_s = 0.2
break_s = 2
threshold = 0.8
words.cues = { grasp = "Imagine closing your hand", rest = "Rest" }
"""
PROFILE = """
port = "{port}"
stop = "STOP"
after_stop = "OPEN"
actions.grasp = {{ send = "CLOSE", hold_s = 1, then = "OPEN" }}
"""
Lines = list[tuple[float, str]]


@dataclass
class Clinic:
    """`printed` and `hand` are the lines from the demo and to the hand, each with its Unix time."""

    root: Path
    address: str
    demo: subprocess.Popen[str]
    printed: Lines
    hand: Lines
    page: Page
    screen: Page
    pictures: Path | None
    received: list[str] = field(default_factory=list)

    def home(self, code: str) -> Path:
        return self.root / "participants" / code

    def until(self, condition: Callable[[], object]) -> None:
        deadline = time.monotonic() + PATIENCE_S
        while not condition():
            assert time.monotonic() < deadline, "timed out"
            self.page.wait_for_timeout(200)

    def go(self, view: str) -> None:
        self.page.get_by_role("link", name=view, exact=True).press("Enter")
        expect(self.page.locator(f"#{view.lower()}")).to_be_visible()

    def press(self, name: str) -> None:
        button = self.page.get_by_role("button", name=re.compile(f"^{name}")).first
        expect(button).to_be_enabled()
        button.press("Enter")

    def add(self, code: str, side: str) -> None:
        self.page.get_by_label("New code").focus()
        self.page.keyboard.type(code)
        for key in ("Tab", side[0], "Tab", "Enter"):
            self.page.keyboard.press(key)
        expect(self.page.locator("#people")).to_contain_text(f"{code}{side}")

    def use(self, kind: str) -> None:
        self.go("Calibrate")
        self.press(f"Use {kind}")
        expect(self.page.locator("#difficulty")).to_be_enabled()

    def begin(self, name: str) -> None:
        self.page.locator("#protocol").press_sequentially("short")
        expect(self.page.locator("#protocol")).to_have_value("short")
        self.press(name)
        if "therapy" in name:
            self.press("Arm and begin")
        expect(self.page.locator("#chooser")).to_be_hidden()

    def expect_state(self, state: str) -> None:
        expect(self.page.locator("#sequence-state")).to_contain_text(state)

    def expect_framed(self, frame: str, text: str) -> None:
        expect(self.page.frame_locator(frame).locator("h1")).to_contain_text(text)

    def trials_done(self) -> int:
        return int(self.page.locator("#sequence-bar").get_attribute("value") or 0)

    def wait_for_trials(self, count: int) -> int:
        self.see_through(lambda: self.trials_done() >= count)
        return count

    def finish(self) -> None:
        self.see_through(lambda: "Finished" in self.page.inner_text("#sequence-state"))

    def resume(self) -> None:
        self.press("Resume")
        if "Therapy" in self.page.inner_text("#sequence-count"):
            self.press("Arm and resume")
        expect(self.page.locator("#sequence-state")).not_to_contain_text("Paused")

    def see_through(self, condition: Callable[[], bool]) -> None:
        """A busy machine stalls by itself. That is told, and resumed as an operator would."""

        def holds() -> bool:
            if "Paused" in self.page.inner_text("#sequence-state"):
                print(f"  unplanned pause: {self.page.inner_text('#sequence-why')}", flush=True)
                self.resume()
            return condition()

        self.until(holds)

    def picture(self, name: str) -> None:
        for width, height in SIZES if self.pictures else ():
            self.page.set_viewport_size({"width": width, "height": height})
            self.page.wait_for_timeout(300)
            self.page.screenshot(path=f"{self.pictures}/{name}-{width}.png")


@contextmanager
def clinic(folder: Path, pictures: Path | None) -> Iterator[Clinic]:
    expect.set_options(timeout=1000 * PATIENCE_S)
    (protocols := folder / "sessions/protocols").mkdir(parents=True)
    (protocols / "short.toml").write_text(PROTOCOL)
    with ExitStack() as stack:

        def start(*arguments: str) -> subprocess.Popen[str]:
            command = [*COMMAND, *arguments]
            process = subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True)
            stack.enter_context(process)
            stack.callback(process.terminate)
            return process

        port = free_endpoint().rpartition(":")[2]
        demo = start("demo", "--console", "--port", port)
        assert demo.stdout
        endpoint = next(line for line in demo.stdout if "--publish" in line).split()[-1]
        if sys.platform == "win32":
            raise SystemExit("Windows has no pseudo-terminals.")
        firmware, socket = pty.openpty()
        tty.setraw(socket)
        (folder / "hand.toml").write_text(PROFILE.format(port=os.ttyname(socket)))
        start("device", "hand.toml", "--publish", endpoint)

        browser = stack.enter_context(sync_playwright()).chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
        )
        windows = browser.new_context(viewport={"width": 1366, "height": 768})
        errors: list[object] = []
        windows.on("weberror", lambda failure: errors.append(failure.error))
        page, address = windows.new_page(), f"http://127.0.0.1:{port}/"
        page.goto(address)
        with windows.expect_page() as opened:
            page.get_by_role("link", name="participant's screen").press("Enter")
        printed, hand = _timed(demo.stdout), _timed(os.fdopen(firmware))
        site = Clinic(protocols.parent, address, demo, printed, hand, page, opened.value, pictures)
        for window in (site.page, site.screen):
            _overhear(window, site.received)
        expect(page.locator("#device-state")).to_have_text("● Device: hand")
        try:
            yield site
        except Exception:
            site.picture("failed")
            raise
        assert not errors, errors


def _overhear(window: Page, received: list[str]) -> None:
    window.on("websocket", lambda link: link.on("framereceived", lambda m: received.append(str(m))))
    window.wait_for_load_state()
    window.reload()


def _timed(source: Iterable[str]) -> Lines:
    lines: Lines = []

    def read() -> None:
        with suppress(OSError, ValueError):  # closed at the end
            for line in source:
                lines.append((time.time(), line.strip()))

    threading.Thread(target=read, daemon=True).start()
    return lines
