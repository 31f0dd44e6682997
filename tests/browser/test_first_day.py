"""From `start` in an empty folder to a moving hand, and a return visit, all in the page.

The simulated EEG is played back, so it ignores the cues. The protocol lets any decision command.
"""

import re
import sys
import time
from pathlib import Path

import pytest
from playwright.sync_api import expect

from bci_stream.recordings.simulate import Participant
from bci_stream.therapy.reports.summary import summarise
from tests.browser.bench import HTML, chromium
from tests.support.rig import until
from tests.support.whole_rig import Started, Terminal, cyton_file

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it lists pseudo-terminals")
PROTOCOL = """
classes = ["left", "right"]
calibration_runs = 1
ready_s = 0.1
cross_s = 0.1
cue_s = 1.25
window_s = [0.2, 1]
result_s = 0.1
gap_s = 0.1
threshold = 0.501
cued_only = false
"""


class Therapist:
    def __init__(self, page):
        self.page, self.presses, self.status_clock = page, 0, 0.0
        page.on("websocket", lambda link: link.on("framereceived", self._overhear))

    def _overhear(self, frame):
        if isinstance(frame, str) and (found := re.search(r'"clock": ?([\d.]+)', frame)):
            self.status_clock = float(found[1])

    def draws_breath(self):
        """Arming is refused until the page has had a status from after the pause's Stop."""
        now = time.monotonic()
        until(lambda: self.page.title() and self.status_clock > now, "a newer status")

    def press(self, name, role="button"):
        """By keyboard. It is one click."""
        control = self.page.get_by_role(role, name=re.compile(f"^{name}")).first
        expect(control).to_be_enabled()
        control.press("Enter")
        self.presses += 1

    def sees(self, selector, words):
        expect(self.page.locator(selector)).to_contain_text(words)

    def set_up(self, electrodes, port):
        page = self.page
        page.get_by_label("Amplifier", exact=True).select_option("board:playback_file")
        page.get_by_label("File", exact=True).fill("simulated.csv")
        page.get_by_label("Recorded with").select_option("cyton")
        for number, name in enumerate(electrodes, 1):
            page.get_by_label(f"Electrode on input {number}").fill(name)
        page.get_by_label("Device", exact=True).select_option("left-hand")
        page.get_by_label("Plugged into").select_option(port)
        self.press("Save and start")

    def choose(self, trials):
        self.page.locator("#protocol").select_option("brief")
        self.page.get_by_label("Runs").fill("1")
        self.page.get_by_label("Times that each movement").fill(str(trials))

    def resume(self):
        is_therapy = "Therapy" in self.page.inner_text("#sequence-count")
        self.press("Resume")
        if is_therapy:
            self.draws_breath()
            self.press("Arm (anyway )?and resume")
        expect(self.page.locator("#sequence-state")).not_to_contain_text("Paused")

    def waits_for(self, words):
        """On a busy machine it may rightly pause on the way."""

        def has_come():
            if "Paused" in (shown := self.page.inner_text("#sequence")):
                self.resume()
            return re.search(words, shown)

        until(has_come, words, 200)


def test_a_first_day_and_a_return_visit(rig):
    person = Participant(8, 250, seed=3)
    cyton_file(rig.folder / "simulated.csv", person.eeg(250 * 360))
    (protocols := rig.folder / "sessions/protocols").mkdir(parents=True)
    (protocols / "brief.toml").write_text(PROTOCOL)
    hand, started = Terminal(rig), Started(rig)
    with chromium() as browser:
        therapist = Therapist(page := browser.new_page())
        page.goto(started.address)
        therapist.set_up(person.layout.labels, str(hand.port.readlink()))
        therapist.sees("#state", "Ready")
        therapist.press("Test left")
        therapist.press("Move it once")
        until(lambda: hand.lines[-2:] == ["CLOSE", "OPEN"])

        therapist.press("choose a participant", "link")
        page.get_by_label("New code").fill("P1")
        page.get_by_label("Affected side", exact=True).select_option("left")
        therapist.press("Add")
        therapist.press("Begin sitting with P1")
        therapist.sees("#watch-electrodes", "All 8 electrodes are good")
        with browser.expect_page() as opened:
            therapist.press("Open the participant's screen", "link")
        expect(opened.value.locator("#code")).to_have_text("P1")

        therapist.press("Calibrate", "link")
        therapist.choose(trials=4)
        therapist.press("Begin calibration")
        expect(page.locator("#calibration-traces")).to_be_visible()
        therapist.waits_for("Finished")
        therapist.press("Add a run")
        therapist.sees("#sequence-state", "Running")
        therapist.waits_for("Finished")
        therapist.press("(Go on with|Use) this model")

        tested = hand.lines.count("CLOSE")
        expect(page.locator("#run")).to_be_visible()
        therapist.choose(trials=6)
        therapist.press("Begin therapy")
        therapist.press("Begin without moving")
        expect(page.locator("#disarmed")).to_be_visible()
        therapist.waits_for(" [1-9] of 12")
        therapist.press("Pause")
        therapist.sees("#sequence-state", "Paused")
        therapist.waits_for(" [4-9] of 12")
        therapist.press("Repeat trial")
        page.reload()
        therapist.sees("#sequence-state", "Paused")
        therapist.waits_for("Finished")

        (folder,) = Path(rig.folder).glob("sessions/participants/P1/sittings/*")
        until(lambda: hand.lines[-1] != "CLOSE")
        report = summarise(folder)
        assert report.movements.begun == hand.lines.count("CLOSE") - tested > 0
        expect(page.locator("#movements")).to_have_text(str(report.movements.total))
        therapist.sees("#attempts-moved", f"of {report.attempts[1]}")
        therapist.sees("#attempts-moved-note", f"{12 - report.attempts[1]} more while disarmed")
        assert len(report.trials) == 12
        assert report.calibration_cues == {"left": 8, "right": 8}

        page.get_by_label("Difficulty").select_option("Very easy")
        therapist.sees("#difficulty-note", "55%")
        therapist.press("Review", "link")
        page.get_by_label("Note on sitting 1", exact=True).last.fill(HTML)
        until(lambda: summarise(folder).operators_note == HTML)
        therapist.press("Next participant")
        opened.value.close()

        therapist.presses = 0
        therapist.press("Same as last time with P1")
        therapist.sees("#difficulty-note", "55%")
        therapist.press("Begin therapy")
        therapist.press("Arm (anyway )?and begin")
        therapist.sees("#state", "ARMED")
        assert therapist.presses <= 5
        therapist.sees("#sequence-count", "brief · run 1 of 1")
        therapist.sees("#trials-left-note", "of 12")
