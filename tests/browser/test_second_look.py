"""Whatever an operator does, in any order, the console stays true. The EEG is simulated.

BCI_STREAM_TEST_STEPS sets the length of the run, and BCI_STREAM_TEST_SEED its order.
"""

import os
import random
import re
import shutil
import socket
import sys
from contextlib import suppress
from dataclasses import replace
from difflib import unified_diff

import pytest
from playwright.sync_api import Error

from bci_stream.rig.file import read_rig
from bci_stream.store.models.file import save_model
from bci_stream.therapy.export import export_bids
from bci_stream.therapy.reports.pages import progress, sitting_report
from bci_stream.therapy.words import TECHNICAL
from tests.browser.bench import AMPLIFIER, chromium
from tests.browser.random_operator import Operator
from tests.browser.test_first_day import PROTOCOL
from tests.support.course import decided, recording, write_sitting
from tests.support.rig import until
from tests.support.whole_rig import Started

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it starts a shell script")
STEPS = int(os.environ.get("BCI_STREAM_TEST_STEPS", "0"))
SEED = int(os.environ.get("BCI_STREAM_TEST_SEED", "1"))
HAND = """
port = "udp://127.0.0.1:{}"
stop = "HALT"
actions.left = {{ send = "CLOSE", hold_s = 0.2, then = "OPEN" }}
"""
# Which view, person and sitting a tab is on is its own affair. A fresh load is taken there too.
PLACE = """async () => {
  const { who } = await import("./sitting.js");
  const sitting = sittings.querySelector(".current button")?.dataset.key;
  const find = document.getElementById("find").value;
  return { hash: location.hash, opened: who.opened, sitting, find };
}"""
GO_TO = """async ({ hash, opened, sitting, find }) => {
  const { who, openRecords } = await import("./sitting.js");
  if (location.hash !== hash) location.hash = hash;
  if (who.opened !== opened) openRecords(opened);
  const field = Object.assign(document.getElementById("find"), { value: find });
  field.dispatchEvent(new Event("input"));
  const row = sittings.querySelector(`li:not(.current) [data-key="${sitting}"]`);
  if (row?.textContent === "Open") row.click();
}"""
# All that is shown, but for unsaved answers, replies to a press, and what follows the live EEG.
SHOWN = """() => {
  const edited = "#setup:has(#setup-edited:not([hidden]))";
  const own = `#chooser, #arm, #question, #refusal, #stage, #watch, #connect, #more, #recording,
    #in-page, #retrain, #sequence-said, #export-note, #starter-note, #note-state, #remedy-list,
    #setup-done, #setup-edited, #practice, #small-cue, #review:has(#own-sittings[hidden]),
    svg, ${edited}, #setup select, details`;
  const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  const texts = [];
  while (walker.nextNode()) {
    const { parentElement: parent, data } = walker.currentNode;
    if (data.trim() && parent.checkVisibility() && !parent.closest(own)) texts.push(data.trim());
  }
  const fields = document.querySelectorAll("#note, #difficulty, #setup-form :is(input, select)");
  const kept = [...fields].filter((field) => field.checkVisibility() && !field.closest(edited));
  return [...texts, ...kept.map((field) => field.value)];
}"""
FRAMED = """() => {
  const frame = [...document.querySelectorAll("iframe")].find((own) => own.checkVisibility());
  const path = frame?.ariaBusy === "false" && frame.contentWindow.location.pathname;
  return path?.startsWith?.("/records") ? [path, frame.contentDocument.body.textContent] : null;
}"""


class Lab:
    """A whole rig with two returning participants, and three tabs on its console."""

    def __init__(self, rig, model):
        self.rig, self.root, self._sizes = rig, rig.folder / "sessions", {}
        self.ports = [self._listening() for _ in range(2)]
        (rig.folder / "own.toml").write_text(HAND.format(self.ports[0]))
        (rig.folder / "rig.toml").write_text(
            'devices = ["own.toml"]\n[settings]\nstream = "simulated"\n'
        )
        (self.root / "protocols").mkdir(parents=True)
        (self.root / "protocols/brief.toml").write_text(
            f"{PROTOCOL}runs = 2\ntrials = 2\nbreak_s = 3"
        )
        eeg = recording(["left", "right"])
        start = {
            "event": "start",
            "protocol": "brief",
            "classes": ["left", "right"],
            "side": "left",
        }
        log = [
            (0, start | {"keys": {"runs": 2, "trials": 2}}),
            (9, {"event": "trial", "cue": "left", "file": "eeg-001.xdf"}),
        ]
        for code, day in (("P1", 1), ("P1", 2), ("P2", 3)):
            save_model(replace(model, participant=code), own := rig.folder / "own.bci")
            folder = write_sitting(self.root, code, day, eeg, decided(eeg, 0, "left"), log, own)
            shutil.copy(own, folder / "checkpoint.bci")
        self.started = Started(rig)
        rig.start(self.started.endpoint, command=(sys.executable, "-c", AMPLIFIER))

    def _listening(self):
        hand = self.rig.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        hand.bind(("127.0.0.1", 0))
        return hand.getsockname()[1]

    def start_again_if_switched_off(self, tab):
        until(lambda: tab.is_visible("#switched-off") or tab.is_visible("#refusal"))
        if tab.is_visible("#switched-off"):
            assert not tab.is_visible("#alarm")
            until(lambda: tab.title() and self.started.process.poll() is not None)
            self.started = Started(self.rig, like=self.started)

    def check_that_nothing_is_gone(self, notes):
        def has_deleted(code):
            return not (self.root / "participants" / code / "sittings").exists()

        def is_saved(code, name):
            found = self.root.glob(f"participants/{code}/*/{name}/note.txt")
            return [own.read_text("utf-8") for own in found] == [notes[code, name]]

        for code, name in list(notes):
            until(lambda c=code, n=name: has_deleted(c) or is_saved(c, n), f"the note on {name}")
            if has_deleted(code):
                del notes[code, name]
        recorded = (
            p for kind in ("xdf", "jsonl") for p in self.root.glob(f"participants/*/*/*/*.{kind}")
        )
        now = {(p.parts[-4], *p.parts[-2:]): p.stat().st_size for p in recorded}
        lost = [key for key, size in self._sizes.items() if now.get(key, -1) < size]
        assert all(has_deleted(code) for code, *_ in lost), lost
        self._sizes = now
        read_rig(self.rig.folder / "rig.toml")
        assert 'stop = "HALT"' in (self.rig.folder / "own.toml").read_text()

    def copy_of(self, code):
        """The records alone, without anything that was made from them."""
        shutil.rmtree(copy := self.rig.folder / "copy", ignore_errors=True)
        made = shutil.ignore_patterns("sitting.html", "progress*", "bids*", ".*")
        shutil.copytree(
            self.root / "participants" / code, copy / "participants" / code, ignore=made
        )
        return copy


def tables(dataset):
    return {p.relative_to(dataset): p.read_bytes() for p in dataset.rglob("*.tsv")}


def words(text):
    """A sitting that is still being recorded ends later each time, and its copy is cut short."""
    return re.sub(r" to \d\d:\d\d|Recording \d+ was cut short.", "", text).split()


def check_what_was_made(lab, tab, fresh, checked):
    if (framed := tab.evaluate(FRAMED)) and framed not in checked:
        _, _, code, *_, name = framed[0].split("/")
        copy = lab.copy_of(code)
        anew = (
            progress(copy, code)["html"] if "progress" in name else sitting_report(copy, code, name)
        )
        parse = "(html) => new DOMParser().parseFromString(html, 'text/html').body.textContent"
        made, seen = words(fresh.evaluate(parse, anew.read_text("utf-8"))), words(framed[1])
        if made != seen:
            print("Shown, against made anew:", *unified_diff(seen, made, lineterm=""))
            return False
        checked.append(framed)
    code = tab.evaluate(PLACE)["opened"]
    if (
        code
        and tab.is_visible("#export")
        and (export := lab.root / "participants" / code / "bids").exists()
    ):
        return tables(export) == tables(export_bids(lab.copy_of(code), code))
    return True


def check_against_a_fresh_load(lab, tab, fresh, checked):
    def has_loaded():
        with suppress(Error):  # the console may be restarting
            fresh.goto("about:blank")
            return fresh.goto(lab.started.address + tab.evaluate("location.hash"))

    until(has_loaded, "the console to answer")
    shown = []

    def is_the_same():
        fresh.evaluate(GO_TO, tab.evaluate(PLACE))
        shown[:] = (own.evaluate(SHOWN) for own in (tab, fresh))
        is_settled = not re.search(
            "Reading the|Making the|Training…|■ (Start|Console lost)", str(shown)
        )
        return is_settled and shown[0] == shown[1] and check_what_was_made(lab, tab, fresh, checked)

    try:
        until(is_the_same, "the page to equal a fresh load")
    except BaseException:
        print(*shown, sep="\n")
        raise
    assert not [text for text in shown[0] if TECHNICAL.search(text) and "udp:" not in text]


@pytest.mark.skipif(not STEPS, reason="not yet steady on a busy machine: set BCI_STREAM_TEST_STEPS")
def test_any_order_of_work_leaves_pages_reports_and_records_true(rig, model):
    lab, chance, checked = Lab(rig, model), random.Random(SEED), []
    operator = Operator(chance, lab.ports[1])
    with chromium() as browser:
        first, second, fresh, screen = (browser.new_page() for _ in range(4))
        for page, path in ((first, "#participants"), (second, "#review"), (screen, "participant")):
            page.goto(lab.started.address + path)
        for step in range(STEPS):
            tab = chance.choices((first, second), (4, 1))[0]
            (kind,) = chance.choices(("press", "reload", "restart"), (40, 2, 1))
            operator.story.append(f"{step}: {kind} in tab {1 + (tab is second)}")
            if kind == "press":
                operator.act(tab)
            elif kind == "reload":
                tab.reload()
            else:
                chance.choice(list(lab.started.parts().values())).kill()
            print(*operator.story[-2:], flush=True)
            if operator.story[-1].startswith("question-yes") and "Switch" in tab.text_content(
                "#question-text"
            ):
                lab.start_again_if_switched_off(tab)
            lab.check_that_nothing_is_gone(operator.notes)
            check_against_a_fresh_load(lab, tab if step % 3 else second, fresh, checked)
