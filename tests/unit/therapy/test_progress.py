"""What a sitting's report counts, and a participant's progress. All EEG here is simulated."""

import csv
import shutil
from dataclasses import replace

import numpy as np
import pytest

from bci_stream.config import Settings
from bci_stream.evaluation.metrics import wilson
from bci_stream.evaluation.report import render_report
from bci_stream.evaluation.scoring import evaluate
from bci_stream.events import WITHDRAWN, Command, Decision, Marker
from bci_stream.recordings.read import read_recording
from bci_stream.sources.markers import SPOILT
from bci_stream.store.models.file import load_model
from bci_stream.store.sessions.claim import Claim
from bci_stream.therapy import records
from bci_stream.therapy.reports import progress as course
from bci_stream.therapy.reports.pages import progress, sitting_report
from bci_stream.therapy.reports.summary import summarise
from tests.support.course import DEVICE, contents, decided, recording, with_markers, write_sitting
from tests.support.rig import ROOT, edited, relabelled, span

STORED = ROOT / "tests/stored"
MODEL = STORED / "version-2/dsa.bci"
CALIBRATION = {
    "event": "start",
    "protocol": "hand",
    "calibrating": True,
    "classes": ["left", "rest"],
}
PRACTICE = CALIBRATION | {"calibrating": False}


def page(root, code, folder):
    return sitting_report(root, code, folder.name).read_text("utf-8")


def table(root, code):
    with progress(root, code)["csv"].open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_report_counts_what_happened_and_can_be_made_again(tmp_path):
    eeg = recording(["left"] * 8)
    messages = [
        *decided(eeg, 0, "left", 1.0, moves=True),
        *decided(eeg, 1, "left", 2.0),
        *decided(eeg, 2, "left", no_command="disarmed"),
        *decided(eeg, 3, "right", no_command="not the class that was cued"),
        *decided(eeg, 4, None, reason="an artefact"),
        *decided(eeg, 5, None, reason=WITHDRAWN),
        *decided(eeg, 6, "left", moves=True),
        *decided(eeg, 7, "right", no_command="disarmed"),
        (50, Command(action="stop", ttl_ms=500, reason="the device is lost")),
    ]
    log = [
        (0, PRACTICE),
        (20, {"event": "threshold", "value": 0.85}),
        (30, {"event": "pause", "why": "<b>tea</b>"}),
        (eeg.markers[7].time, {"event": "cue", "cue": "left"}),
        (eeg.markers[7].time + 1, {"event": "spoilt"}),
    ]
    marked = with_markers(eeg, Marker(eeg.markers[6].time + 4, SPOILT))
    folder = write_sitting(tmp_path, "P1", 1, marked, messages, log, MODEL)
    summary = summarise(folder)
    assert (summary.right, len(summary.trials), summary.withdrawn, summary.spoilt) == (3, 5, 1, 2)
    assert summary.interval == wilson(3, 5)
    assert (summary.commands, summary.movements.completed) == ({"left": 3}, {"left": 2})
    assert summary.withheld == {"disarmed": 1, "not the class that was cued": 1, "an artefact": 1}
    assert summary.time_to_command_s == 1.5

    before = contents(tmp_path)
    first = page(tmp_path, "P1", folder)
    for words in (
        "Sitting of P1",
        "60%",
        "set to 0.85",
        "&lt;b&gt;tea",
        "The hand was disarmed",
        "is lost",
    ):
        assert words in first
    assert "nothing about clinical recovery" in first
    assert page(tmp_path, "P1", folder) == first
    assert contents(tmp_path) == before | {folder / "sitting.html": first.encode()}


def test_no_device_is_not_the_same_as_no_movement(tmp_path):
    messages = decided(recording(["left"]), 0, "left")
    folder = write_sitting(tmp_path, "P1", 1, messages=messages)
    write_sitting(tmp_path, "P1", 2, messages=[(0, DEVICE), *messages])
    assert "No device reported" in page(tmp_path, "P1", folder)
    counts = [(row["commands"], row["movements"]) for row in table(tmp_path, "P1")]
    assert counts == [("1", ""), ("1", "0")]


@pytest.mark.parametrize("version", ["version-1", "version-2"])
def test_an_earlier_releases_session_has_a_report(tmp_path, version):
    shutil.unpack_archive(STORED / version / "session.zip", tmp_path)
    published = (tmp_path / "session/messages.jsonl").read_text().count('"topic":"decision"')
    records.create(tmp_path, "P1", "none")
    records.assign(tmp_path, "session", "P1")
    summary = summarise(folder := tmp_path / "participants/P1/sittings/session")
    assert len(summary.trials) == published > 0
    assert sum(summary.cues.values()) >= published
    assert (summary.commands, summary.withheld) == ({}, {"disarmed": published})
    assert "Sitting of P1" in page(tmp_path, "P1", folder)


def test_a_calibration_alone_and_a_sitting_still_being_written(tmp_path):
    eeg = recording(["left", "rest", "left"])
    log = [
        (0, CALIBRATION),
        (6, {"event": "trial", "file": "eeg-001.xdf"}),
        (19, {"event": "cut-short"}),
    ]
    unseen = decided(eeg, 0, "left", no_command="disarmed")  # by a model that stayed loaded
    folder = write_sitting(tmp_path, "P1", 1, eeg, unseen, log, MODEL)
    summary = summarise(folder)
    assert (summary.calibration_cues, summary.cues) == ({"left": 2, "rest": 1}, {})
    assert (summary.accuracy, summary.notes) == (None, ["The calibration was cut short."])

    continued = [*log, (30, {"event": "resume"}), (40, {"event": "finish"})]
    folder = write_sitting(tmp_path, "P1", 2, eeg, log=continued)
    (folder / "messages.jsonl").write_text('{"topic":"decis')
    (folder / "eeg-001.xdf").write_bytes((folder / "eeg-001.xdf").read_bytes()[:-20])
    (recorder := Claim(folder)).take()
    assert summarise(folder).notes == []  # a file that is being written has no end yet
    recorder.release()
    assert summarise(folder).notes == ["Recording 1 was cut short."]
    (folder / "messages.jsonl").write_text('{"topic":"decis\n{"v":1,"topic":"decision","time":1}\n')
    (folder / "eeg-001.xdf").write_text("not EEG")
    assert "cannot be read: 2." in page(tmp_path, "P1", folder)


def test_self_paced_windows_are_not_trials(tmp_path):
    eeg = recording(["right", "right"])
    window = Decision(trial=0, onset=1, label="rest", evidence={}, no_command="the idle class")
    messages = [
        (1, window),
        (4, Command(action="grasp", ttl_ms=500, onset=eeg.markers[0].time + 2)),
    ]
    model = STORED / "version-2/self-paced.bci"
    summary = summarise(write_sitting(tmp_path, "P1", 1, eeg, messages, model=model))
    assert (summary.trials, summary.windows, summary.attempt_delays_s) == ([], 1, [2, None])


@pytest.fixture(scope="module")
def attempts():
    return recording(["left"] * 30)


def change(root, eeg, messages=()):
    day = len(records.unassigned(root)) + 1
    folder = write_sitting(root, None, day, eeg, messages, model=MODEL)
    return summarise(folder).attempted("left")[1]


def test_desynchronisation_is_the_known_fall_in_power(tmp_path, attempts):
    time = attempts.stamps
    trying = np.any([(at <= time) & (time < at + 4) for at, _ in attempts.markers], axis=0)
    mu, beta = np.sin(2 * np.pi * 10 * time), np.sin(2 * np.pi * 20 * time)
    c3, c4 = mu + beta * np.where(trying, 0.9, 1), mu * np.where(trying, 0.5, 1) + beta
    found = change(tmp_path, relabelled(attempts, ["EEG C3-Ref", "c4"], 10 * np.c_[c3, c4]))
    assert found.percent["left"] == pytest.approx({"mu": 0, "beta": -19}, abs=1)
    assert found.percent["right"] == pytest.approx({"mu": -75, "beta": 0}, abs=1)


def test_desynchronisation_withstands_artefacts_and_dead_channels(tmp_path, attempts):
    clean = change(tmp_path, attempts)
    assert clean.percent["right"]["mu"] < -40 < -15 < clean.percent["left"]["mu"]
    spoilt = edited(attempts, (slice(None), attempts.layout.labels.index("CP3")), 0.0)
    for trial, start_s, value in (
        (3, -1, lambda x: 30 * x),
        (9, 1, lambda x: 30 * x),
        (12, 1, np.nan),
    ):
        spoilt = edited(spoilt, span(attempts, trial, start_s, start_s + 0.5), value)
    found = change(tmp_path, spoilt)
    assert (found.left_out, "CP3" in found.channels) == (3, False)
    assert found.percent["right"] == pytest.approx(clean.percent["right"], abs=5)


def test_nothing_after_an_early_command_is_measured(tmp_path, attempts):
    messages = [each for trial in range(30) for each in decided(attempts, trial, "left", 1.5)]
    moved = attempts
    for trial in range(30):
        moved = edited(moved, span(attempts, trial, 1.52, 4), lambda x: 2 * x)
    assert change(tmp_path, moved, messages) == change(tmp_path, attempts, messages)
    assert change(tmp_path, moved, messages).trials == 30
    assert change(tmp_path, moved).percent["left"]["mu"] > 100


def test_unnamed_channels_give_a_blank_and_its_reason(tmp_path, attempts):
    write_sitting(tmp_path, "P1", 1, relabelled(attempts, [""] * 8), model=MODEL)
    (row,) = table(tmp_path, "P1")
    assert (row["mu_left_percent"], "no channel is labelled" in row["notes"]) == ("", True)


def test_progress_counts_each_sitting_once_and_keeps_to_its_participant(
    tmp_path, attempts, monkeypatch
):
    write_sitting(tmp_path, "P2", 1, attempts, model=MODEL)
    theirs = contents(tmp_path / "participants/P2")
    first, second = (write_sitting(tmp_path, "P1", day, attempts, model=MODEL) for day in (1, 2))
    counted = []
    monkeypatch.setattr(course, "summarise", lambda at: counted.append(at) or summarise(at))
    rows = table(tmp_path, "P1")
    assert table(tmp_path, "P1") == rows
    assert counted == [first, second]
    assert (rows[0]["affected_hemisphere"], rows[0]["attempted"]) == ("right", "left")

    (second / "eeg-001.xdf").unlink()
    records.set_side(tmp_path, "P1", "right", corrects=True)
    assert [row["attempts_used"] for row in table(tmp_path, "P1")] == [
        rows[0]["attempts_used"],
        "0",
    ]
    assert counted == [first, second] * 2
    (tmp_path / "participants/P1" / course.CACHE).write_text("{")
    shown = progress(tmp_path, "P1")["html"].read_text("utf-8")
    assert "Progress of P1" in shown
    assert "Left hemisphere (affected)" in shown
    assert contents(tmp_path / "participants/P2") == theirs


@pytest.mark.parametrize("code", ["007", "1E5", "SEP-2"])
def test_text_stays_text_in_a_spreadsheet(tmp_path, code):
    log = [(0, PRACTICE | {"protocol": '=SUM(1,"2")\n'})]
    records.write_note(tmp_path, code, write_sitting(tmp_path, code, 1, log=log).name, "@home")
    (row,) = table(tmp_path, code)
    assert row["operators_note"] == "'@home"
    assert (row["participant"], row["protocols"]) == (f"'{code}", '\'=SUM(1,"2")\\n')


def test_an_evaluations_report_says_whose_model_it_is(tmp_path):
    shutil.unpack_archive(STORED / "version-2/session.zip", tmp_path)
    eeg = read_recording(tmp_path / "session/eeg-001.xdf", Settings())
    shown = render_report(evaluate([eeg], replace(load_model(MODEL), participant="P7"), Settings()))
    assert "participant P7" in shown
    assert "if armed" in shown
