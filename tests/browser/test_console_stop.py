"""Stop, leases and turns to present cues: through the real console and service, on one rig."""

import json
import signal
import socket
import sys
import time
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from bci_stream import limits
from bci_stream.events import Decision
from bci_stream.store.models.file import save_model
from tests.browser.bench import (
    answers,
    arm_on,
    chromium,
    paused,
    request,
    start_console,
    tell,
)
from tests.support.rig import PATIENCE_S, until

CONSOLE_ON_A_DEAD_DISK = """
import pathlib, threading
import bci_stream.recipe  # lists the package, which is on another disk
from bci_stream.cli.app import main

pathlib.Path.glob = lambda *_: threading.Event().wait()
main()
"""
HEARTBEATS_A_LEASE = round(10 * limits.LEASE_S)


def start_cues(page):
    page.get_by_role("button", name="Start cues").click()
    shown = page.locator("#small-cue:not(:empty), #refusal:visible").first
    expect(shown).to_contain_text("Get ready")


def expect_no_cues(page):
    expect(page.locator("#practise")).to_have_text("Start cues")
    expect(page.locator("#small-cue")).to_be_empty()


@pytest.fixture
def bench(shared_bench):
    shared_bench.service.ask("disarm")
    shared_bench.ready()
    return shared_bench


@pytest.fixture(scope="module")
def shared_browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def browser(shared_browser):
    yield shared_browser
    for page in shared_browser.pages:
        page.close()


@pytest.mark.parametrize("windows", [1, 2])
@pytest.mark.parametrize("pausing", ["service", "console"])
def test_stop_voids_an_arm_that_is_on_its_way(bench, pausing, windows):
    process = bench.console if pausing == "console" else bench.service.process
    with bench.link() as first, bench.link() as second:
        stopping = first if windows == 1 else second
        with paused(process):
            tell(first, "arm", id=1)
            time.sleep(0.1)
            tell(stopping, "disarm", id=2)
            time.sleep(0.1)
        if stopping is first:
            arm, stop = answers(first, 1, 2)
        else:
            (arm,), (stop,) = answers(first, 1), answers(second, 2)
    assert "Stop was pressed" in arm["error"]
    assert stop["result"] == {}
    assert not any(bench.armed())


def test_an_arm_from_before_a_stop_elsewhere_is_refused(bench):
    seen = bench.service.next("status")["clock"]
    bench.service.ask("disarm")
    with bench.link() as link:
        assert "error" in request(link, "arm", lease=True, clock=seen)
        assert not any(bench.armed())


def test_a_program_arms_after_its_own_stop_and_needs_no_lease(bench):
    with bench.link() as link:
        tell(link, "disarm", id=1)
        assert request(link, "arm")["result"] == {}
    bench.service.next("status", armed=True)
    assert all(bench.armed(HEARTBEATS_A_LEASE + 5))


def test_a_stop_without_an_answer_is_not_dropped(bench):
    """The first request dies with the service, so only a later one can reach its successor."""
    with bench.link() as link:
        with paused(bench.service.process):
            assert "keeps trying" in request(link, "disarm")["error"]
            bench.service.process.kill()
        bench.service.process.wait(PATIENCE_S)
        bench.start_service()
        until(lambda: '"disarm"' in bench.service.log.read_text(), "the disarm")

        # The new session gets the cues, and the participant still follows them.
        bench.arm_from_outside()
        for side in ("left", "right"):
            tell(link, "cue", text=side, drawn_ms=1000 * time.time())
            assert bench.service.next("decision", cue=side)["label"] == side


def test_stop_waits_for_no_disk_and_no_log(bench):
    command = (sys.executable, "-c", CONSOLE_ON_A_DEAD_DISK)
    port, console = start_console(bench.rig, bench.service.endpoint, command=command)
    # Nobody reads the console's log, and the web server warns of each of these.
    for _ in range(2000):
        with socket.create_connection(("127.0.0.1", port), PATIENCE_S) as client:
            client.sendall(b"not HTTP\r\n\r\n")
            client.recv(1)
    with bench.link(port) as link:
        until(lambda: json.loads(link.recv()).get("folder"))
        bench.arm_from_outside()
        for _ in range(40):
            tell(link, "list")
        tell(link, "disarm")
        bench.service.next("status", armed=False)
    console.kill()


def test_a_page_that_lost_its_lease_leaves_without_disarming(bench):
    with bench.link() as link:
        assert request(link, "arm", lease=True)["result"] == {}
        bench.arm_from_outside()
        tell(link, "renew")
        assert all(bench.armed(10))
    assert all(bench.armed(5))


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGHUP])
def test_a_console_that_ends_disarms_what_its_page_armed(bench, ending):
    port, console = start_console(bench.rig, bench.service.endpoint)
    with bench.link(port) as link:
        assert request(link, "arm", lease=True)["result"] == {}
        heard = len(bench.service.messages)
        console.send_signal(ending)
        stop = bench.service.wait("command", after=heard, action="stop")[0]
    assert (stop["reason_code"], "was closed" in stop["reason"]) == ("automatic", True)
    assert console.wait(PATIENCE_S) == 0


def test_a_page_stays_armed_only_while_it_runs(bench, browser):
    page = bench.open(browser)
    arm_on(page)
    page.get_by_text("Details", exact=True).click()
    page.get_by_role("button", name="Reset").click()
    expect(page.locator("#question")).to_contain_text("since it was loaded")
    page.evaluate("() => { window.setTimeout = window.setInterval = () => 0 }")  # as if throttled
    assert all(bench.armed(HEARTBEATS_A_LEASE + 5))

    with page.expect_event("dialog") as frozen:
        page.evaluate("() => { requestAnimationFrame(() => alert('This freezes the page.')) }")
    bench.service.next("status", armed=False)
    frozen.value.dismiss()
    expect(page.locator("#state")).to_contain_text("disarmed")

    for leave in (page.reload, page.close):
        arm_on(page)
        heard = len(bench.service.messages)
        leave()
        stop = bench.service.wait("command", after=heard, action="stop")[0]
        assert stop["reason"] == "The page that armed the device was closed or reloaded."


def test_one_window_presents_and_a_stop_from_anywhere_ends_it(bench, browser):
    presenting, other = bench.open(browser), bench.open(browser)
    start_cues(presenting)
    other.get_by_role("button", name="Start cues").click()
    expect(other.locator("#refusal")).to_contain_text("Another window is presenting")
    expect_no_cues(other)
    expect(presenting.locator("#practise")).to_have_text("End cues")
    other.locator("#stop").click()
    expect_no_cues(presenting)

    other.get_by_role("link", name="Calibrate").click()
    other.get_by_role("button", name="Start calibration").click()
    expect(other.locator("#large-cue")).to_contain_text("Get ready")
    assert bench.armed(5) == [False] * 5
    expect(other.locator("#stage")).to_be_visible()
    bench.service.ask("disarm")
    expect(other.locator("#stage")).to_be_hidden()


def test_a_page_that_is_hidden_while_presenting_disarms(bench, browser):
    page = bench.open(browser)
    bench.arm_from_outside()
    start_cues(page)
    # A browser without a screen never hides a page.
    page.evaluate("""() => {
        Object.defineProperty(document, "hidden", { value: true });
        document.dispatchEvent(new Event("visibilitychange"));
    }""")
    bench.service.next("status", armed=False)
    expect_no_cues(page)


@pytest.mark.parametrize("leaving", ["withdraw", "close"])
def test_a_cue_that_left_the_screen_does_not_command(bench, leaving):
    bench.arm_from_outside()
    with bench.link() as link:
        turn = request(link, "present")["result"]["turn"]
        tell(link, "cue", text="left", turn=turn, drawn_ms=1000 * time.time())
        link.close() if leaving == "close" else tell(link, "withdraw")
        decision = bench.service.next("decision", cue="left")
    assert (decision["action"], decision["no_command"]) == (None, "disarmed")


def test_the_page_asks_before_it_arms_a_model_that_guesses(bench, browser, model):
    guessing = replace(model, score=replace(model.score, accuracy=0.5))
    save_model(guessing, path := bench.rig.folder / "guessing.bci")
    bench.service.ask("load", path=str(path))
    bench.ready()
    with bench.link() as link:
        assert "no better than chance" in request(link, "arm", lease=True)["error"]
    page = bench.open(browser)

    def asked():
        page.locator("#arm").click()
        return page.locator("#question").is_visible()

    until(asked)
    expect(page.locator("#question")).to_contain_text("no better than chance")
    page.keyboard.press("Enter")
    expect(page.locator("#question")).to_be_hidden()
    assert not any(bench.armed())
    page.locator("#arm").click()
    page.get_by_role("button", name="Arm anyway").click()
    expect(page.locator("#state")).to_contain_text("ARMED")
    bench.service.ask("load", path=str(bench.model_file))


def test_practice_skips_a_class_that_has_no_marker(bench, browser, model):
    task = replace(model.task, classes=("left", "rest"), markers=(("left",), ()), idle=1)
    save_model(replace(model, task=task), path := bench.rig.folder / "pauses.bci")
    bench.service.ask("load", path=str(path))
    page = bench.open(browser)
    expect(page.locator("#evidence")).to_contain_text("rest")

    def progress():
        """A busy machine can stall the page, which rightly ends its cues."""
        page.evaluate("async () => (await import('./cues.js')).presenting() || practise.click()")
        return page.locator("#stage-progress").text_content()

    assert until(progress) == "1 of 20"
    bench.service.ask("load", path=str(bench.model_file))


def test_cues_that_a_short_silence_ended_say_why(bench, browser):
    page = bench.open(browser)
    start_cues(page)
    with paused(bench.console):
        expect_no_cues(page)
    expect(page.locator("#alarm")).to_be_hidden()
    expect(page.locator("#refusal")).to_contain_text("The cues were ended")


def test_a_self_paced_command_is_listed_as_what_was_commanded(bench, browser):
    decision = Decision(
        trial=0, onset=0, label="rest", action="grasp", probabilities={"rest": 0.6, "grasp": 0.4}
    )
    listed = bench.open(browser).evaluate(
        """async (decision) => {
            (await import("./run.js")).show({ decisions: [decision] }, false);
            return document.getElementById("decisions").innerText;
        }""",
        decision.model_dump(mode="json"),
    )
    assert listed.splitlines() == ["▶ grasp", "Command sent"]
