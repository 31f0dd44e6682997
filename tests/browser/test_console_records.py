"""Participants in the console: a short course, and what one sitting may know of another."""

import http.client
import socket
from contextlib import closing
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from bci_stream.store.models.file import save_model
from bci_stream.therapy import records
from tests.browser.bench import HTML, Bench, arm_on, chromium, request
from tests.support.rig import PATIENCE_S, until

PROTOCOL = f"""
about = '{HTML}'
classes = ["left", "right"]
runs = 1
trials = 1
ready_s = 0
cross_s = 0.2
result_s = 0
gap_s = 0
threshold = 0.5
"""
PROFILE = """
port = "udp://127.0.0.1:{port}"
stop = "STOP"
actions.left = {{ send = "CLOSE", hold_s = 0.2, then = "OPEN" }}
actions.right = {{ send = "CLOSE", hold_s = 0.2, then = "OPEN" }}
"""
EARLIER = "2025-01-06_09-00-00"


@pytest.fixture
def bench(shared_bench):
    shared_bench.service.ask("participant")
    shared_bench.root = shared_bench.rig.folder / "sessions"
    return shared_bench


def earlier_sitting(root, code):
    records.create(root, code, "left")
    (folder := root / "participants" / code / "sittings" / EARLIER).mkdir(parents=True)
    (folder / "session.json").write_text('{"version": 1, "parts": [], "settings": {}}')
    return folder


def status_of(bench, path):
    with closing(http.client.HTTPConnection(f"127.0.0.1:{bench.port}")) as client:
        client.request("GET", path)
        return client.getresponse().status


def test_during_a_sitting_nothing_of_another_can_be_asked_for(bench):
    folder = earlier_sitting(bench.root, "OTHER")
    for file in (folder / "sitting.html", folder.parents[1] / "progress.csv"):
        file.write_text("theirs")
    theirs = (f"/records/OTHER/sittings/{EARLIER}", "/records/OTHER/progress.csv")
    assert [status_of(bench, path) for path in theirs] == [200, 200]
    with bench.link() as link:
        request(link, "create", code="OWN", side="right")
        assert request(link, "choose", code="OWN")["result"] == {}
        for do in (
            *("participants", "sittings", "models", "side", "sitting-report", "progress"),
            *("export", "starter", "create", "choose", "assign", "delete"),
        ):
            refused = request(link, do, code="OTHER", name=EARLIER, typed="OTHER")["error"]
            assert "OWN's sitting" in refused
        assert [status_of(bench, path) for path in theirs] == [404, 404]
        assert status_of(bench, "/records/OWN/sittings/..") == 404
        assert "OWN's sitting" in request(link, "delete", code="OWN", typed="OWN")["error"]
        assert request(link, "sittings")["result"]["code"] == "OWN"

        request(link, "next")
        assert "Nothing was deleted" in request(link, "delete", code="OTHER", typed="yes")["error"]
        assert folder.exists()
        request(link, "delete", code="OTHER", typed="OTHER")
        assert not folder.parents[1].exists()


def test_a_session_is_assigned_only_once_it_has_ended(rig, model_file):
    bench = Bench(rig, model_file)
    bench.ready()
    (session,) = until(lambda: rig.sessions)
    with bench.link() as link:
        request(link, "create", code="P1")
        assert "being recorded" in request(link, "assign", name=session.name, code="P1")["error"]
        request(link, "next")
        assert request(link, "assign", name=session.name, code="P1")["result"] == {}
        (sitting,) = request(link, "sittings", code="P1")["result"]["sittings"]
    assert (sitting["name"], session.exists()) == (session.name, False)


def test_a_sitting_from_yesterdays_model_moves_a_hand_and_leaves_no_trace(bench, model):
    folder = earlier_sitting(bench.root, "P-01")
    save_model(replace(model, participant="P-01"), folder / "checkpoint.bci")
    guessing = replace(model, participant="P-01", score=replace(model.score, accuracy=0.5))
    save_model(guessing, folder / "calibration-002.bci")
    (bench.root / "protocols").mkdir()
    (bench.root / "protocols/short.toml").write_text(PROTOCOL)
    hand = bench.rig.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    hand.bind(("127.0.0.1", 0))
    hand.settimeout(PATIENCE_S)
    (bench.rig.folder / "hand.toml").write_text(PROFILE.format(port=hand.getsockname()[1]))
    device = bench.rig.start("device", "hand.toml", "--publish", bench.service.endpoint)

    with chromium() as browser:
        page, screen = bench.open(browser, "participants"), browser.new_page()
        screen.goto(f"http://127.0.0.1:{bench.port}/participant")

        def press(name):
            expect(button := page.get_by_role("button", name=name)).to_be_enabled()
            button.press("Enter")

        def go(view):
            page.get_by_role("link", name=view, exact=True).press("Enter")

        page.get_by_label("New code").fill("P-02")
        page.get_by_label("Affected side", exact=True).select_option("right")
        press("Add")
        expect(page.locator("#people")).to_contain_text("P-02")
        press("Begin sitting with P-01")
        expect(page.locator("#sitting")).to_contain_text("Participant P-01")
        expect(page.locator("#device-state")).to_have_text("● Device: hand")
        assert "P-02" not in page.content()
        go("Calibrate")
        expect(page.locator("#earlier .failed")).to_contain_text("no better than chance")
        press("Use Adapted")
        expect(page.locator("#evidence")).to_contain_text("left")
        go("Calibrate")
        expect(page.locator("#earlier li", has_text="in use")).to_contain_text("Adapted")
        go("Run")
        page.get_by_label("Protocol").select_option("short")
        expect(page.locator("#protocol-about")).to_have_text(HTML)
        arm_on(page)
        heard = len(bench.service.messages)
        press("Begin therapy")

        def has_finished():
            """A busy machine can stall a window, which rightly pauses. Nothing else may."""
            state, why = page.evaluate(
                "['state', 'why'].map((id) => window[`sequence-${id}`].textContent)"
            )
            if "Paused" in state:
                assert "stalled" in why or "not answering" in why or "did not draw" in why
                arm_on(page)
                page.evaluate("() => { if (pause.textContent === 'Resume') pause.click() }")
            return "Finished" in state

        until(has_finished)
        assert None in [d["no_command"] for d in bench.service.wait("decision", 2, after=heard)]
        lines = (line for line in iter(lambda: hand.recv(99).strip(), None) if line != b"STOP")
        assert [next(lines), next(lines)] == [b"CLOSE", b"OPEN"]

        go("Review")
        report = page.frame_locator("#report").locator("body")
        expect(report).to_contain_text("Sitting of P-01")
        expect(report).to_contain_text("no. 2")
        arm_on(page)
        report.click()
        page.keyboard.press("Escape")
        expect(page.locator("#state")).to_contain_text("disarmed")
        device.kill()
        expect(page.locator("#device-state.lost")).to_contain_text("Device lost")

        press("Next participant")
        press("Begin sitting with P-02")
        expect(screen.locator("#code")).to_have_text("P-02")
        expect(page.locator("#sitting")).to_contain_text("Participant P-02")
        assert not any("P-01" in frame.content() for frame in page.frames)
