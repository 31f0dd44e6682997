"""A protocol through the real console, service and participant's screen, on one rig."""

import io
import json
import signal
import sys
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from bci_stream.config import Settings
from bci_stream.errors import UserError
from bci_stream.recordings.read import read_recording
from bci_stream.recordings.simulate import Participant
from bci_stream.sources.markers import SPOILT
from bci_stream.store.models.file import save_model
from bci_stream.therapy import records
from bci_stream.therapy.protocols.protocol import load_protocol
from bci_stream.therapy.reports.summary import summarise
from bci_stream.training.train import Plan, train
from tests.browser.bench import HTML, Bench, chromium, paused, start_console
from tests.support.rig import Rig, until

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it freezes processes")

QUICK = f"""
classes = ["left", "right"]
runs = 2
trials = 1
calibration_runs = 2
calibration_trials = 3
ready_s = 0.1
cross_s = 0.1
result_s = 0.3
gap_s = 0.1
break_s = 0.3
threshold = 0.55
sound = true
[words]
hit = "أحسنت"
paused = "休憩"
cues = {{ left = '{HTML}', right = '{HTML}' }}
"""
SHORT = "cue_s = 1.25\nwindow_s = [0.2, 1]\n" + QUICK.replace("result_s = 0.3", "result_s = 0")

# A browser without a screen never hides a page.
HIDE_FOR_A_MOMENT = """() => {
    for (const value of [true, false]) {
        Object.defineProperty(document, "hidden", { value, configurable: true });
        document.dispatchEvent(new Event("visibilitychange"));
    }
}"""


class Peer:
    """A page without a browser. As a screen, it draws each cue at once."""

    def __init__(self, port, screen=False):
        own, self._is_screen = f"127.0.0.1:{port}", screen
        address = f"ws://{own}/ws{'?participant' * screen}"
        self._connection = connect(address, origin=f"http://{own}", proxy=None, max_queue=None)
        self.latest, self.answers, self.frozen = {}, {}, False

    def __enter__(self):
        self.link = self._connection.__enter__()
        threading.Thread(target=self._read, daemon=True).start()
        until(lambda: self.latest)
        return self

    def __exit__(self, *error):
        self.link.close()

    def _read(self):
        with suppress(ConnectionClosed):
            for message in map(json.loads, self.link):
                if "id" in message:
                    self.answers[message["id"]] = message
                    continue
                self.latest = message
                if not self.frozen:
                    self.tell("renew", **({"visible": True} if self._is_screen else {}))
                    if message.get("is_cue"):
                        self.tell("drawn", step=message["step"], drawn_ms=1000 * time.time())

    def tell(self, do, **fields):
        self.link.send(json.dumps({"do": do} | fields))

    def ask(self, do, **fields):
        self.tell(do, id=(number := len(self.answers) + 1), **fields)
        return until(lambda: self.answers.get(number), f"an answer to {do}")

    def must(self, do, **fields):
        answer = self.ask(do, **fields)
        assert "error" not in answer
        return answer["result"]

    def sees(self, **fields):
        def matching():
            sequence = self.latest.get("sequence") or {}
            return fields.items() <= sequence.items() and sequence

        try:
            return until(matching, fields)
        except AssertionError as error:
            raise AssertionError(f"{error}; last: {self.latest.get('sequence')}") from None

    def runs_to(self, **fields):
        """On a busy machine it may rightly pause on the way."""

        def arrived():
            sequence = self.latest.get("sequence") or {}
            if sequence.get("state") == "paused":
                self.ask("resume")
            return fields.items() <= sequence.items() and sequence

        return until(arrived, fields)


def journal(operator, *events):
    lines = Path(operator.latest["folder"], "sitting.jsonl").read_text().splitlines()
    return [line for line in map(json.loads, lines) if line["event"] in events]


@pytest.fixture(scope="module")
def bench(tmp_path_factory, model_file):
    with Rig(tmp_path_factory.mktemp("sequence")) as rig:
        (protocols := rig.folder / "sessions/protocols").mkdir(parents=True)
        (protocols / "quick.toml").write_text(QUICK, encoding="utf-8")
        (protocols / "short.toml").write_text(SHORT, encoding="utf-8")
        (protocols / "free.toml").write_text(
            'classes = ["grasp", "rest"]\nself_paced = true\nruns = 2\nrun_s = 2'
        )
        for code in ("P1", "P2"):
            records.create(protocols.parent, code, "left")
        yield Bench(rig, model_file)


@pytest.fixture
def operator(bench):
    """In a new sitting of P1's, with the model loaded."""
    bench.ready()
    folder = bench.service.ask("participant", participant="P1")["folder"]
    bench.service.ask("load", path=str(bench.model_file))
    bench.ready()
    with Peer(bench.port) as peer:
        until(lambda: peer.latest.get("folder") == folder and peer.latest["task"])
        yield peer


@contextmanager
def screen_of(bench, operator):
    with Peer(bench.port, screen=True) as peer:
        until(lambda: operator.latest["screen"])
        yield peer


@pytest.fixture
def screen(bench, operator):
    with screen_of(bench, operator) as peer:
        yield peer


@pytest.fixture(scope="module")
def shared_browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(bench, shared_browser):
    with shared_browser.new_page() as opened:
        opened.goto(f"http://127.0.0.1:{bench.port}/participant")
        yield opened


def test_a_sitting_on_the_participants_screen(bench, operator, page):
    expect(page.locator("#code")).to_have_text("P1")
    until(lambda: operator.latest["screen"])
    assert "asks for grasp, rest" in operator.ask("start", text="affected-hand")["error"]
    page.evaluate("""() => {
        const note = (seen, id, read) => new MutationObserver(() => seen.add(read())).observe(
            document.getElementById(id), { attributes: true, childList: true });
        note(window.levels = new Set(), "level", () => level.style.transform);
        note(window.phrases = new Set(), "words", () => words.textContent);
    }""")
    heard = len(bench.service.messages)
    operator.must("arm", lease=True)
    operator.must("start", text="quick")
    assert "under way" in operator.ask("present")["error"]
    operator.runs_to(done=1)
    operator.must("threshold", value=0.6)

    for why, interrupt in (
        ("Stop was pressed", lambda: page.keyboard.press("Escape")),
        ("was hidden", lambda: page.evaluate(HIDE_FOR_A_MOMENT)),
        ("closed or reloaded", page.reload),
    ):
        operator.runs_to(phase="cue")
        if interrupt == page.reload:
            assert {HTML, "أحسنت", "休憩"} <= set(page.evaluate("[...phrases]"))
            assert page.evaluate("levels.size") > 5
        interrupt()
        assert why in operator.sees(state="paused")["why"]
        expect(page.locator("#words")).to_have_text("休憩")
    operator.runs_to(state="finished", done=4)

    task = bench.service.ask("describe")["task"]
    assert all(task[setting] for setting in ("early", "cued_only", "supervised"))
    assert task["threshold"] == journal(operator, "threshold")[0]["value"] == 0.6
    cues = [line["cue"] for line in journal(operator, "trial")]
    assert cues == [cue for run in journal(operator, "start")[0]["order"] for cue in run]
    first, *later = (d for d in bench.service.of("decision", heard) if d["label"])
    assert first["cue"] == cues[0]
    assert ("armed" in first["refusals"]) == (journal(operator, "pause")[0]["time"] < first["time"])
    assert {decision["no_command"] for decision in later} == {"disarmed"}  # resuming did not arm


def test_each_stall_pauses_and_puts_its_trial_back(bench, operator):
    assert "screen is not open" in operator.ask("start", text="quick")["error"]

    @contextmanager
    def frozen(peer):
        peer.frozen = True
        yield
        peer.frozen = False

    with screen_of(bench, operator) as screen:
        operator.must("start", text="quick")
        operator.must("threshold", value=1)  # so that no early decision ends the cue
        for why, stall in (
            ("console stalled", paused(bench.console)),
            ("service is not answering", paused(bench.service.process)),
            ("screen stalled", frozen(screen)),
            ("operator's page stalled", frozen(operator)),
        ):
            operator.must("pause")
            until(lambda: "result" in operator.ask("arm"))
            until(lambda: "result" in operator.ask("resume"))
            done = operator.sees(phase="cue")["done"]
            with stall:
                time.sleep(2)
            assert why in operator.sees(state="paused", done=done)["why"]
            bench.service.next("status", armed=False)
        operator.runs_to(phase="cue")
        bench.service.ask("disarm")
        operator.sees(state="paused", why="Someone pressed Stop or Pause.")
        assert bench.service.wait("decision", reason="the cue was withdrawn")
        operator.must("end")
        markers = read_recording(Path(bench.service.ask("split")["file"]), Settings()).markers
        assert [text for _, text in markers].count(SPOILT) == len(journal(operator, "spoilt")) >= 5


def test_a_calibration_outlives_its_console_and_is_trained_on_whole(bench, operator, screen):
    operator.must("start", text="short", calibrate=True)
    assert "Nothing moves" in operator.ask("arm")["error"]
    assert "No model may learn" in operator.ask("thaw")["error"]
    assert not bench.service.next("status")["adapting"]
    operator.runs_to(done=2)
    for do, words in (("arm", "Nothing moves"), ("thaw", "No model may learn")):
        with pytest.raises(UserError, match=words):
            bench.service.ask(do)
    operator.must("end")
    assert operator.sees(state="cut-short")["trainable"]
    bench.service.next("status", adapting=True, armed=False)

    operator.must("resume")
    operator.runs_to(state="break", done=6)
    operator.must("repeat")
    operator.runs_to(done=7, phase="cue")
    bench.console.send_signal(signal.SIGKILL)
    bench.port, bench.console = start_console(bench.rig, bench.service.endpoint)
    with Peer(bench.port) as again, screen_of(bench, again):
        assert again.sees(state="paused", why="The console was restarted.")["done"] == 7
        again.runs_to(state="finished", done=12)
        trained = again.must("train")
        assert len({line["file"] for line in journal(again, "trial")}) == 2
        spoilt = trained["dropped"].pop("marked as spoilt")
        assert spoilt == len(journal(again, "spoilt")) >= 2
        assert sum(trained["trials"].values()) + sum(trained["dropped"].values()) == 12
        again.must("load", text=trained["model"])

        bench.service.ask("participant", participant="P2")
        until(lambda: again.latest["participant"] == "P2")
        assert "P1" not in json.dumps([again.latest, again.must("list")])
        assert again.latest["sequence"] is None
        assert "no calibration" in again.ask("train")["error"]
        assert "not this participant's" in again.ask("load", text=trained["model"])["error"]


def test_a_second_console_only_watches_until_the_first_has_paused(bench, operator, screen):
    operator.must("start", text="short", calibrate=True)
    with (
        Rig(bench.rig.folder) as own,
        Peer(start_console(own, bench.service.endpoint)[0]) as colleague,
    ):
        operator.runs_to(state="finished")
        colleague.sees(state="finished", done=12)
        # The end of a calibration begins a new recording, and until then nothing can arm.
        until(lambda: "error" not in operator.ask("arm"))
        assert all(bench.armed(10))
        operator.must("start", text="quick")
        colleague.sees(why="Another console is running it.")
        colleague.must("pause")
        colleague.sees(why=operator.sees(state="paused")["why"])
        operator.must("resume")
        colleague.sees(why="Another console is running it.")
        assert "only paused" in colleague.ask("end")["error"]
        colleague.sees(why=operator.sees(state="paused")["why"])
        colleague.must("end")
        operator.sees(state="cut-short")


def test_a_sitting_outlives_its_service(bench, operator, screen):
    operator.must("start", text="quick")
    operator.runs_to(done=1)
    operator.must("pause")
    folder, done = Path(operator.latest["folder"]), operator.sees(state="paused")["done"]
    until((folder / "checkpoint.bci").exists)
    before = {path.name: path.read_bytes() for path in folder.glob("model-*.bci")}
    bench.service.end(signal.SIGKILL)
    bench.start_service()
    bench.ready()
    described = bench.service.ask("describe")
    assert (described["participant"], described["folder"]) == ("P1", str(folder))
    until(
        lambda: (
            operator.latest["status"]
            and operator.latest["status"]["session"] == described["session"]
        )
    )
    operator.sees(state="paused", done=done)
    operator.runs_to(state="finished", done=4)
    assert len(journal(operator, "trial")) == 4
    assert before == {name: (folder / name).read_bytes() for name in before}
    assert len(summarise(folder).trials) >= 4


def test_a_model_without_looks_is_cued_with_its_own_markers(bench, operator, screen, model):
    task = replace(model.task, markers=(("769",), ("770",)))
    save_model(replace(model, task=task, looks=None), path := bench.rig.folder / "graz.bci")
    bench.service.ask("load", path=str(path))
    heard = len(bench.service.messages)
    assert "whole window" in operator.must("start", text="quick")["note"]
    assert "whole window" in operator.runs_to(state="running", done=1)["why"]
    assert bench.service.wait("decision", after=heard)[0]["cue"] in ("left", "right")
    assert "status" not in screen.latest
    screen.tell("arm")
    assert "screen was closed" in operator.sees(state="paused")["why"]
    assert screen.link.close_code == 1003


def test_leaving_the_operators_page_pauses_only_if_it_armed(bench, operator, screen):
    with Peer(bench.port) as starting:
        starting.must("start", text="quick")
    operator.sees(state="running", phase="cue")
    with Peer(bench.port) as arming:
        arming.must("arm", lease=True)
    assert "page that armed" in operator.sees(state="paused")["why"]
    bench.service.next("status", armed=False)


def test_a_self_paced_break_disarms_and_stays_disarmed(bench, operator, screen):
    person = Participant(channels=8, rate_hz=250, seed=7, strength=0.9)
    plan = Plan(["grasp=right", "rest=left"], preset="self-paced", idle="rest")
    model = train([person.record(person.cues(16))], plan, Settings()).model
    save_model(model, path := bench.rig.folder / "free.bci")
    bench.service.ask("load", path=str(path))
    bench.arm_from_outside()
    operator.must("start", text="free")
    assert operator.sees(phase="free")["shown"]["side"] == "left"
    operator.must("threshold", value=0.9)
    assert journal(operator, "threshold")[0]["setting"] == "evidence_threshold"
    operator.runs_to(state="break")
    bench.service.next("status", armed=False)
    assert "Resume, and then arm" in operator.ask("arm")["error"]
    with pytest.raises(UserError, match="Resume, and then arm"):
        bench.service.ask("arm")
    operator.must("resume")
    operator.must("arm")
    operator.runs_to(state="finished")
    bench.service.next("status", armed=False)


def test_rest_and_movement_look_equally_bright(bench, shared_browser):
    def luminance(**frame):
        page.evaluate("async (frame) => (await import('/participant.js')).show(frame)", frame)
        rgb = imread(io.BytesIO(page.screenshot(animations="disabled")))[..., :3]
        linear = np.where(rgb < 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
        return float((linear @ [0.2126, 0.7152, 0.0722]).mean())

    with shared_browser.new_page() as page:
        # So that only these frames are shown.
        page.add_init_script(
            "window.WebSocket = class extends EventTarget { send() {} close() {} }"
        )
        page.goto(f"http://127.0.0.1:{bench.port}/participant")
        words = load_protocol("affected-hand").words
        rest = luminance(picture="rest", words=words.for_cue("rest"))
        onset = rest - luminance(picture="cross")
        cues = [("hand", side) for side in ("left", "right", "both", "none")] + [("move", "none")]
        for picture, side in cues:
            difference = abs(
                luminance(picture=picture, side=side, words=words.for_cue("grasp")) - rest
            )
            assert difference < min(0.03 * rest, 0.15 * onset), (picture, side, rest, onset)


def test_rest_never_commands_even_if_the_model_has_no_idle_class(bench, operator, screen, model):
    task = replace(model.task, classes=("left", "rest"))
    save_model(replace(model, task=task), path := bench.rig.folder / "no-idle.bci")
    protocol = QUICK.replace('"right"]', '"rest"]').replace("right =", "rest =")
    (bench.rig.folder / "sessions/protocols/with-rest.toml").write_text(protocol, encoding="utf-8")
    bench.service.ask("load", path=str(path))
    bench.ready()
    heard = len(bench.service.messages)
    operator.must("start", text="with-rest")
    operator.runs_to(state="finished")
    rested = bench.service.of("decision", heard, label="rest")
    assert rested
    assert all("not-idle" in decision["refusals"] for decision in rested)


def test_a_movement_that_fails_is_not_praised(bench, operator, screen):
    def report(*movements):
        bench.service.ask("device", device={"id": "a", "name": "hand", "movements": movements})

    def is_praised():
        if not bench.service.next("status")["armed"]:  # a busy machine may rightly disarm it
            operator.ask("arm")
        operator.runs_to()
        decisions = operator.latest["decisions"]
        return screen.latest.get("picture") == "hit" and decisions and decisions[0]["action"]

    patient = QUICK.replace("result_s = 0.3", "result_s = 5").replace(
        "\ntrials = 1", "\ntrials = 9"
    )
    (bench.rig.folder / "sessions/protocols/patient.toml").write_text(patient, encoding="utf-8")
    operator.must("start", text="patient")
    action = until(is_praised)
    report({"id": "1", "action": action, "stage": "not-begun", "reason": "it is deaf"})
    until(lambda: report() or "not your doing" in screen.latest.get("words", ""))
    until(lambda: "it is deaf" in str(operator.latest["decisions"]))
    operator.must("end")


def test_the_drawn_hand_follows_the_device_and_its_loss_pauses(bench, operator, screen):
    """Last, as the service remembers a lost device."""

    def drawn_while(**report):
        bench.service.ask("device", device={"id": "a", "name": "hand"} | report)
        return operator.latest["hand"]["action"]

    drawn_while()  # the last test's device may have been given up by now
    operator.must("start", text="quick")
    until(lambda: drawn_while(doing="right") == "right")
    until(lambda: drawn_while() is None)
    until(lambda: drawn_while(doing="left") == "left")
    until(lambda: drawn_while(doing="left", problem="the port is gone") is None)
    operator.sees(state="paused", why="The device was lost, or has just come back.")
    assert "the port is gone" in operator.ask("resume")["error"]
