"""The service tracks each device by itself, and counts what each did."""

import pytest

from bci_stream.therapy import records
from bci_stream.therapy.counts import count
from bci_stream.therapy.journal import read_journal
from bci_stream.therapy.reports import pages
from bci_stream.therapy.reports.summary import summarise
from tests.support.virtual import Bench, Stimulator
from tests.support.wired import Hand


@pytest.fixture
def lab(tmp_path):
    records.create(tmp_path, "P1", "left")
    with Bench(sessions=tmp_path, participant="P1") as bench:
        yield bench


def armed_hand(lab, hold_s=1.0):
    hand = Hand(lab, hold_s)
    lab.wait(0.5)
    assert lab.ask("arm")["status"]["armed"]
    return hand


def test_arming_waits_for_every_lost_device_and_names_each(lab):
    devices = Stimulator(lab, name="hand"), Stimulator(lab)
    lab.wait(0.3)
    for device in devices:
        device.unplug()
    lab.wait(2)
    assert "hand and stimulator is lost" in lab.ask("arm")
    Stimulator(lab, name="hand").who["id"] = "again"
    lab.wait(2)
    assert "device stimulator is lost" in lab.ask("arm")
    states = {own["name"]: own["present"] for own in lab.status["devices"]}
    assert states == {"hand": True, "stimulator": False}
    Stimulator(lab).who["id"] = "also again"
    lab.wait(0.3)
    assert lab.ask("arm")["status"]["armed"]


def test_a_stalled_service_cuts_a_movement_short_and_every_count_says_so(lab):
    with armed_hand(lab):
        lab.trial(wait_s=5)
        lab.trial(wait_s=1.5)
        lab.wait(0.5, paused=True)
        lab.wait(3)
        assert "the last movement was cut short: heartbeats ceased" in lab.status["warnings"]
        assert [own["ending"] for own in lab.of("outcome")] == ["completed", "cut-short"]
        assert len(lab.of("movement")) == 2
        figures = count(read_journal(folder := lab.recorder.folder)).figures()
        note = "Confirmed by the device; 1 more cut short"
        assert (figures["movements"], figures["movements_note"]) == (1, note)
        assert summarise(folder).movements.cut_short == {"heartbeats ceased": 1}
        report = pages.sitting_report(lab.settings.sessions, "P1", folder.name).read_text("utf-8")
        assert "Movements completed<b>1</b>" in report
        assert note in report
        lab.trial(wait_s=4)
        assert "movement" not in str(lab.status["warnings"])


def test_a_movement_whose_driver_dies_is_cut_short(lab):
    with armed_hand(lab, hold_s=60):
        lab.trial()
    lab.wait(2)
    assert [(own["ending"], own["reason"]) for own in lab.of("outcome")] == [
        ("cut-short", "the device went silent")
    ]


def test_a_movement_ends_in_the_sitting_that_began_it(lab):
    with armed_hand(lab, hold_s=60):
        lab.trial()
        folder = lab.recorder.folder
        lab.ask("participant", participant="P2")
        lab.wait(2)
    assert summarise(folder).movements.cut_short == {"the participant was changed": 1}
    assert summarise(lab.recorder.folder).movements.begun == 0
    assert "movement" not in str(lab.status["warnings"])
