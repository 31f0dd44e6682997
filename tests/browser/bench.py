"""A real console, service and browser, and ways to talk to them."""

import json
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright
from websockets.sync.client import connect

from bci_stream.sources.streams import CONSOLE_CUES
from tests.support.rig import COMMAND, PATIENCE_S, free_port, until

expect.set_options(timeout=60_000)

HTML = '<img src=x onerror="document.title=1">'
AMPLIFIER = """
import sys, threading
from bci_stream.config import Settings
from bci_stream.link.control import ask
from bci_stream.lsl.simulated_amplifier import follow_cues
from bci_stream.recordings.simulate import Participant

def session():
    return ask(Settings(publish=sys.argv[1]), "describe")["session"]

# As strong as in the calibration, or the gate would find the signal unfamiliar.
participant = Participant(channels=8, rate_hz=250, seed=7, strength=0.4)
follow_cues(participant, "simulated", threading.Event(), session)
"""


def start_console(rig, endpoint, port=None, command=COMMAND):
    port = port or free_port()
    flags = ("--publish", endpoint, "--port", port)
    process = rig.start("console", *flags, command=command, stderr=subprocess.PIPE)
    assert f":{port}" in process.stderr.readline().decode()
    return port, process


@contextmanager
def chromium():
    """A browser whose pages must raise no error and ask no other host."""
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (browser := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("no Chromium is installed")
    flags = [
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ]
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=browser, args=flags)
        context = launched.new_context(viewport={"width": 1366, "height": 768})
        errors, hosts = [], set()
        context.on("weberror", lambda failure: errors.append(failure.error))
        context.on("request", lambda request: hosts.add(request.url.split("/")[2].split(":")[0]))
        yield context
        launched.close()
    assert not errors
    assert hosts == {"127.0.0.1"}


class Bench:
    """A service with a model, its console, and a simulated participant who follows the cues."""

    def __init__(self, rig, model_file):
        self.rig, self.model_file, self._service_port = rig, model_file, free_port()
        self.start_service()
        rig.start(self.service.endpoint, command=(sys.executable, "-c", AMPLIFIER))
        self.port, self.console = start_console(rig, self.service.endpoint)

    def start_service(self):
        flags = ("--model", self.model_file, "--stream", "simulated")
        self.service = self.rig.service(*flags, port=self._service_port)

    def ready(self):
        self.service.next("status", state="ready", marker_streams=[CONSOLE_CUES])

    def armed(self, heartbeats=3):
        """Whether it is armed in each of the next heartbeats."""
        heard = self.service.wait("status", heartbeats, after=len(self.service.messages))
        return [status["armed"] for status in heard]

    def arm_from_outside(self):
        self.ready()
        self.service.ask("arm")
        self.service.next("status", armed=True)

    def link(self, port=None):
        own = f"127.0.0.1:{port or self.port}"
        return connect(f"ws://{own}/ws", origin=f"http://{own}", proxy=None, max_queue=None)

    def open(self, browser, view="run"):
        page = browser.new_page()
        page.goto(f"http://127.0.0.1:{self.port}/#{view}")
        return page


def tell(link, do, **fields):
    link.send(json.dumps({"do": do} | fields))


def answers(link, *ids):
    found, deadline = {}, time.monotonic() + PATIENCE_S
    while not found.keys() >= set(ids):
        message = json.loads(link.recv(deadline - time.monotonic()))
        found[message.get("id")] = message
    return [found[number] for number in ids]


def request(link, do, **fields):
    tell(link, do, id=99, **fields)
    return answers(link, 99)[0]


@contextmanager
def paused(process):
    process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)


def arm_on(page):
    def press():
        page.evaluate("document.getElementById('arm').click()")
        return "ARMED" in page.locator("#state").inner_text()

    until(press, "the page to arm")
