"""The console in a real browser, against the real service."""

import http.client
import itertools
import json
import os
import subprocess
import sys
from contextlib import closing
from dataclasses import replace

import pytest
from playwright.sync_api import expect
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from bci_stream.config import Settings
from bci_stream.link.sockets import free_endpoint
from bci_stream.recordings.read import read_recording
from bci_stream.store.models.file import save_model
from tests.browser.bench import HTML, chromium, start_console
from tests.support import sources
from tests.support.rig import free_port, refusal, relabelled, until

OUTCOME = """() => {
    return document.getElementById("sequence-state").textContent.match(/Finished|Cut/)?.[0];
}"""


@pytest.fixture
def page():
    with chromium() as browser:
        yield browser.new_page()


def amplifier(rig):
    """In a process of its own, whose end is sure to close the outlet's connections."""
    code = (
        "from threading import Event\n"
        "from bci_stream.lsl.simulated_amplifier import follow_cues\n"
        "from bci_stream.recordings.simulate import Participant\n"
        "follow_cues(Participant(16, strength=0.75), 'simulated', Event())"
    )
    return rig.start(command=(sys.executable, "-c", code))


def test_a_whole_sitting_and_a_lost_amplifier(rig, page):
    service = rig.service()
    port, _ = start_console(rig, service.endpoint)
    page.goto(f"http://127.0.0.1:{port}/")
    expect(page.locator("#alarm")).to_contain_text("No amplifier")
    plugged = amplifier(rig)
    expect(page.locator("#advice")).to_have_text("All 16 electrodes are good.")
    expect(page.locator("#streams")).to_contain_text("16 channels, 250 Hz · in use")

    page.get_by_role("link", name="Calibrate").click()
    for label, value in (("Trials of each", "7"), ("Imagery (s)", "2"), ("Rest (s)", "0.5")):
        page.get_by_label(label).fill(value)
    page.get_by_role("button", name="Start calibration").click()
    expect(page.locator("#large-cue")).to_contain_text("hand")
    expect(page.locator("#stage-stop")).to_be_in_viewport()
    # A stall of a busy machine rightly cuts it short, and the operator would begin again.
    while "Cut" in page.wait_for_function(OUTCOME, timeout=150_000).json_value():
        assert "stalled" in page.locator("#sequence-why").text_content()
        page.get_by_role("button", name="Start calibration").click()
        expect(page.locator("#sequence-state")).to_contain_text("Running")
    expect(page.locator("#verdict")).to_contain_text("Better than chance", timeout=150_000)
    expect(page.locator("#patterns")).to_be_visible()
    expect(page.locator("#calibration-warnings")).to_contain_text("rest")
    markers = read_recording(
        rig.sessions[0] / service.ask("progress")["progress"]["files"][0], Settings()
    ).markers
    cues = [(m.text, after.time - m.time) for m, after in itertools.pairwise(markers)]
    assert (
        sorted(text for text, _ in cues if text not in ("cross", "end"))
        == ["left"] * 7 + ["right"] * 7
    )
    assert min(seconds for text, seconds in cues if text in ("left", "right")) > 1.95
    page.get_by_role("button", name="Use this model").click()

    expect(page.locator("#evidence")).to_contain_text("right")
    page.locator("#arm").dblclick()
    expect(page.locator("#arm")).to_have_text("Confirm")
    assert not service.wait("status", 6, after=len(service.messages))[-1]["armed"]
    page.keyboard.press("Enter")
    expect(page.locator("#state")).to_contain_text("ARMED")
    page.get_by_role("button", name="Start cues").click()
    expect(page.locator("#hand-state")).to_contain_text("Moving")
    expect(page.locator("#decisions")).to_contain_text("Command sent")
    expect(page.locator("#latency")).to_contain_text("ms")
    page.keyboard.press("Escape")
    expect(page.locator("#hand-state")).to_have_text("Stopped")
    assert not service.next("status")["armed"]

    page.get_by_role("link", name="Review").click()
    page.get_by_role("button", name="make the report").click()
    expect(page.locator("#report-note")).to_be_empty()
    expect(page.frame_locator("#report").locator("body")).to_contain_text("Confusion matrix")
    sent = [command for command in service.of("command") if command["action"] != "stop"]
    expect(page.frame_locator("#report").locator("body")).to_contain_text(f"sent{len(sent)}in")
    expect(page.locator("#folder")).to_have_text(str(rig.sessions[0]))
    expect(page.locator("#files")).to_contain_text("report.html")

    page.get_by_role("link", name="Run").click()
    plugged.kill()
    expect(page.locator("#alarm")).to_contain_text("simulated is gone")
    expect(page.locator("#latency")).to_have_text("–")
    expect(page.locator("#arm")).to_be_disabled()
    amplifier(rig)
    expect(page.locator("#state")).to_contain_text("Ready, disarmed")
    expect(page.locator("#alarm")).to_be_hidden()


def test_names_stay_text_and_a_lost_service_or_console_is_said_so(rig, page, model, sitting):
    task = replace(model.task, classes=(HTML, "right"), markers=((HTML,), ("right",)))
    montage = replace(model.montage, recorded=(*model.montage.recorded[:7], f"Pz{HTML}"))
    save_model(replace(model, task=task, montage=montage), rig.folder / "m.bci")
    hostile = relabelled(sitting, montage.recorded, sitting.samples * ([1] * 7 + [0]))
    service = rig.service(
        "--model", "m.bci", "--channels", "1-8", port=(service_port := free_port())
    )
    port, console = start_console(rig, service.endpoint)
    page.goto(f"http://127.0.0.1:{port}/")
    cues = sources.cues(sitting, spell=lambda text: HTML if text == "left" else text)
    rig.source(sources.eeg(hostile, HTML), cues, speed=1)
    for place in ("#streams", "#advice", "#warnings"):
        expect(page.locator(place)).to_contain_text(HTML)
    page.get_by_role("link", name="Run").click()
    expect(page.locator("#decisions")).to_contain_text(f"asked for {HTML}")
    assert (page.locator("img[src=x]").count(), page.title()) == (0, "bci-stream console")

    service.process.kill()
    expect(page.locator("#alarm")).to_contain_text("No service")
    expect(page.locator("#decisions")).to_be_empty()
    console.kill()
    expect(page.locator("#state")).to_contain_text("Console lost")
    console.wait()
    rig.service(port=service_port)
    start_console(rig, service.endpoint, port)
    expect(page.locator("#state")).not_to_contain_text("lost")
    expect(page.locator("#evidence")).to_have_text("No model")


def test_only_jobs_yield_to_the_service_and_not_so_far_that_they_starve(rig):
    _, console = start_console(rig, free_endpoint())
    command = (sys.executable, "-m", "bci_stream.console.jobs", "report")
    job = rig.start(command=command, stdin=subprocess.PIPE)

    def steps_below_us(process):
        return os.getpriority(os.PRIO_PROCESS, process.pid) - os.nice(0)

    assert steps_below_us(console) == 0
    assert until(lambda: steps_below_us(job)) == 3


def test_a_foreign_origin_or_host_is_refused(rig, model_file, sitting):
    service = rig.service("--model", model_file)
    rig.source(sources.eeg(sitting), speed=1)
    port, _ = start_console(rig, service.endpoint)
    own = f"127.0.0.1:{port}"
    assert "in use" in refusal("console", "--port", port)
    assert "not an endpoint" in refusal("console", "--port", free_port(), "--publish", "5556")

    def status(path="/", **headers):
        with closing(http.client.HTTPConnection(own)) as client:
            client.request("GET", path, headers=headers)
            return client.getresponse().status

    assert (status(), status("/app.js"), status("/../server.py")) == (200, 200, 404)
    assert status(Host=f"other.example:{port}") == status(Origin="http://other.example") == 403
    upgrade = {"Upgrade": "websocket", "Connection": "Upgrade", "Sec-WebSocket-Version": "13"}
    upgrade |= {"Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA=="}
    rebound = f"other.example:{port}"
    assert status("/ws", Host=rebound, Origin=f"http://{rebound}", **upgrade) == 403
    for origin in ("http://other.example", f"http://127.0.0.1:{port + 1}", "null", None):
        with (
            pytest.raises(InvalidStatus, match="403"),
            connect(f"ws://{own}/ws", origin=origin, proxy=None),
        ):
            pass
    service.wait("status", state="ready")
    with connect(f"ws://{own}/ws", origin=f"http://{own}", proxy=None) as link:
        link.send(json.dumps({"id": 1, "do": "load", "text": str(model_file)}))
        assert "not in the sessions folder" in until(lambda: json.loads(link.recv()).get("error"))
        link.send(json.dumps({"do": "arm"}))
        service.next("status", armed=True)
