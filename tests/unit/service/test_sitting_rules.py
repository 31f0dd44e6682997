"""A sitting's rules hold in the service, and so at every entry."""

import errno
import os
from dataclasses import replace
from itertools import count
from unittest.mock import patch

import pytest

from bci_stream.events import Status
from bci_stream.link.protocol import Framer, unframe
from bci_stream.service.control.sitting import UNRECORDED
from bci_stream.store.models.file import save_model
from bci_stream.store.sessions.journal import read_entries
from bci_stream.therapy.participants import create
from bci_stream.therapy.reports.summary import summarise
from tests.support.rig import refusal, save_xdf
from tests.support.virtual import Bench, Stimulator, trained

CALIBRATION = {"calibrating": True, "order": [["left", "right"]]}


class Console:
    def __init__(self, lab, name="console"):
        self._lab, self._numbers = lab, count(1)
        self._who = {"console": name, "sitting": lab.ask("describe")["sitting"]["id"]}

    def step(self, event, number=None, **fields):
        step = self._who | {"number": number or next(self._numbers)}
        return self._lab.ask("step", step=step, entry={"time": 0, "event": event} | fields)


@pytest.fixture
def lab(tmp_path):
    with Bench(sessions=tmp_path, armed=True) as bench:
        yield bench


def test_a_calibration_disarms_and_freezes_until_it_ends(lab):
    console = Console(lab)
    status = console.step("start", **CALIBRATION)["status"]
    assert (status["armed"], status["adapting"]) == (False, False)
    assert "Nothing moves" in lab.ask("arm")
    assert "No model may learn" in lab.ask("thaw")
    assert console.step("finish")["status"]["adapting"]
    assert lab.ask("arm")["status"]["armed"]


def test_a_self_paced_protocol_cannot_be_armed_in_a_break_or_a_pause(lab):
    console = Console(lab)
    assert console.step("start", order=[[None], [None]])["status"]["armed"]
    for event in ("trial", "pause"):
        assert not console.step(event)["status"]["armed"]
        assert "Resume, and then arm" in lab.ask("arm")
        console.step("resume")
        assert lab.ask("arm")["status"]["armed"]


def test_one_console_presents_until_it_goes_silent(lab):
    Console(lab).step("start", **CALIBRATION)
    other = Console(lab, "other")
    assert "Another console" in other.step("resume")
    lab.wait(2.5)
    assert other.step("resume")["sitting"]["presenter"] == "other"


def test_a_step_that_is_sent_again_counts_once_and_none_reaches_the_next_sitting(lab):
    console = Console(lab)
    console.step("start", **CALIBRATION)
    for _ in range(2):
        console.step("trial", number=2, cue="left")
    assert lab.ask("progress")["progress"]["files"] == ["eeg-001.xdf"]
    folder = lab.recorder.folder
    lab.ask("participant", participant="P2")
    assert "Another sitting" in console.step("trial", number=3, cue="right")
    assert [entry.event for entry in read_entries(folder)] == ["start", "trial", "cut-short"]


def test_a_full_disk_loses_no_step(lab):
    console = Console(lab)
    with patch.object(os, "write", side_effect=OSError(errno.ENOSPC, "No space left on device")):
        console.step("start", **CALIBRATION)
        console.step("trial", cue="left")
        assert lab.ask("progress")["progress"]["calibration_files"] == ["eeg-001.xdf"]
    lab.wait(1)
    assert [entry.event for entry in read_entries(lab.recorder.folder)] == ["start", "trial"]


def test_between_sittings_no_protocol_starts_and_a_model_is_warned_of(lab, tmp_path):
    lab.ask("participant")
    save_model(trained(), tmp_path / "model.bci")
    assert UNRECORDED in lab.ask("load", path=str(tmp_path / "model.bci"))["status"]["warnings"]
    assert "Nobody is chosen" in Console(lab).step("start", **CALIBRATION)


def test_a_code_in_another_case_is_refused(lab, tmp_path):
    create(tmp_path, "AA1", "left")
    assert "already a participant AA1" in lab.ask("participant", participant="aa1")


def test_two_devices_give_one_movement_for_each_command(lab):
    Stimulator(lab, 0.5, 1), Stimulator(lab, 0.5, 1, name="hand")
    lab.trial(wait_s=3)
    assert len(lab.of("movement")) == 2
    assert summarise(lab.recorder.folder).movements.completed == {"left": 1}


def test_another_participants_model_is_no_history(calibration, model, tmp_path):
    save_model(replace(model, participant="P1"), tmp_path / "p1.bci")
    file = save_xdf(calibration, tmp_path / "run.xdf")
    flags = ("--class", "left=left", "--class", "right=right", "--participant", "P2")
    line = refusal("train", file, *flags, "--history", "p1.bci", "--out", "m.bci", cwd=tmp_path)
    assert "participant P1's" in line


def test_a_name_that_is_not_unicode_can_be_published():
    frame = Framer("rig").frame(Status(state="ready", model="m\udcfcller.bci"))
    assert unframe(frame)[1]["model"] == "m?ller.bci"
