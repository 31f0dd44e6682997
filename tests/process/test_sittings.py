"""The service's side of a course of therapy: whose sitting it is, its settings and its device."""

import json
import shutil
from dataclasses import replace

import pytest

from bci_stream.config import Settings
from bci_stream.errors import UserError
from bci_stream.evaluation.sessions import evaluate_session
from bci_stream.events import Marker
from bci_stream.recordings.read import read_recording
from bci_stream.sources.markers import CROSS, SPOILT
from bci_stream.store.models.file import load_model
from bci_stream.training.train import Plan, train
from tests.support import sources
from tests.support.rig import CLASSES, UNHURRIED, assert_same, cli, refusal, save_xdf, until


def sittings(rig, code):
    return sorted((rig.folder / "sessions/participants" / code / "sittings").iterdir())


def test_a_model_knows_its_participant_and_anothers_is_refused(rig, sitting, model_file):
    flags = ("--class", "left=left", "--class", "right=right", "--preset", "csp", "--out", "p1.bci")
    file = save_xdf(sitting, rig.folder / "a.xdf")
    cli("train", file, *flags, "--participant", "P1", cwd=rig.folder)
    assert "P1's" in refusal("run", "--model", "p1.bci", "--participant", "P2", cwd=rig.folder)
    assert "never their name" in refusal("run", "--participant", "../Ann Lee", cwd=rig.folder)

    assigned = rig.folder / "sessions/participants/P1/sittings/then"
    assigned.mkdir(parents=True)
    shutil.copy(model_file, assigned / "calibration-001.bci")
    service = rig.service("--participant", "P2")
    for path in (rig.folder / "p1.bci", assigned / "calibration-001.bci"):
        with pytest.raises(UserError, match="P1's"):
            service.ask("load", path=str(path))
    assert service.ask("load", path=str(model_file))["task"]


def test_the_next_participant_finds_nothing_of_the_last(rig, model_file, calibration):
    service = rig.service("--model", model_file, "--participant", "P1", "--arm")
    rig.source(sources.eeg(calibration), sources.cues(calibration), speed=6)
    service.wait("decision", 2)
    between = service.ask("participant")
    assert (between["task"], between["folder"], between["status"]["armed"]) == (None, None, False)
    (first,) = sittings(rig, "P1")
    before = {path.name: path.read_bytes() for path in first.iterdir()}

    described = service.ask("participant", participant="P2")
    (second,) = sittings(rig, "P2")
    assert (described["participant"], described["folder"]) == ("P2", str(second))
    with pytest.raises(UserError, match="P1's"):
        service.ask("load", path=str(first / "checkpoint.bci"))
    service.ask("load", path=str(model_file))
    service.next("decision")
    service.end()
    assert {path.name: path.read_bytes() for path in first.iterdir()} == before
    assert [path.name for path in (rig.folder / "sessions").iterdir()] == ["participants"]
    for folder, code in ((first, "P1"), (second, "P2")):
        assert load_model(folder / "checkpoint.bci").participant == code
        assert json.loads((folder / "session.json").read_text())["participant"] == code
        assert folder.stat().st_mode & 0o077 == folder.parent.stat().st_mode & 0o077 == 0


@pytest.mark.slow
def test_changed_settings_take_effect_and_are_journalled(rig, model_file, sitting):
    service = rig.service("--model", model_file, "--arm", *UNHURRIED)
    with pytest.raises(UserError, match="ttl_ms cannot change"):
        service.ask("set", changes={"ttl_ms": 9000})
    with pytest.raises(UserError, match="min_confidence"):
        service.ask("set", changes={"min_confidence": 7})
    task = service.ask("set", changes={"early": True, "min_confidence": 0.6})["task"]
    assert (task["early"], task["threshold"]) == (True, 0.6)
    rig.source(sources.eeg(sitting), sources.cues(sitting), speed=8)
    assert service.wait("decision", 2)[0]["decided_s"] < 3
    service.ask("set", changes={"min_confidence": 1})
    live = service.wait("decision", 8)
    assert live[-1]["no_command"] == "confidence is under 1"
    service.end()
    again = evaluate_session(rig.sessions[0], Settings()).trials
    assert_same(again, live)
    assert [row["decided_s"] for row in again] == [row["decided_s"] for row in live]


@pytest.mark.parametrize("farewell", [None, "the port is gone"])
def test_losing_the_device_disarms(rig, model_file, calibration, farewell):
    service = rig.service("--model", model_file, "--arm")
    rig.source(sources.eeg(calibration), speed=2)
    service.wait("status", state="ready", armed=True, device=None)
    hand = {"id": "a", "name": "hand"}
    service.ask("device", device=hand | {"doing": "left", "delivered": ["left"]})
    if farewell:
        service.ask("device", device=hand | {"problem": farewell})
    service.wait("movement", device="hand", action="left")
    service.wait("command", action="stop", reason="the device is lost")
    status = until(lambda: (s := service.next("status")) and not s["armed"] and s)
    assert status["device"]["problem"] == (farewell or "it has gone silent")
    with pytest.raises(UserError, match="hand is lost"):
        service.ask("arm")
    service.ask("device", device={"id": "b", "name": "hand"})
    service.wait("command", action="stop", reason="the device is back: arm again")
    status = service.ask("describe")["status"]
    assert (status["device"]["present"], status["armed"]) == (True, False)


@pytest.mark.parametrize("around", [{}, {-0.2: CROSS}, {-0.2: CROSS, -0.1: "step", 0.5: "step"}])
def test_a_spoilt_trial_is_not_trained_on(calibration, tmp_path, around):
    marks = [
        Marker(cue.time + s, text) for cue in calibration.markers for s, text in around.items()
    ]
    marks.append(Marker(calibration.markers[3].time + 1, SPOILT))
    marked = replace(calibration, markers=tuple(sorted([*calibration.markers, *marks])))
    recording = read_recording(save_xdf(marked, tmp_path / "a.xdf"), Settings())
    trained = train([recording], Plan(CLASSES, preset="csp"), Settings(decoder={"looks": 0}))
    assert (trained.dropped, trained.model.class_trials.sum()) == ({"marked as spoilt": 1}, 31)


def test_the_command_leaves_a_sitting_that_is_being_recorded(rig):
    rig.service("--participant", "P1").wait("status", 10)
    line = refusal("participants", "delete", "P1", "--confirm", "P1", cwd=rig.folder)
    assert "being recorded" in line
