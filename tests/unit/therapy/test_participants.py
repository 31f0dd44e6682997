"""Participants' folders: complete lists, and changes that reach nobody else."""

import json
import os
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from typer.testing import CliRunner

from bci_stream.cli.app import app
from bci_stream.engine.model import Kind
from bci_stream.errors import UserError
from bci_stream.store.models.file import load_model, save_model
from bci_stream.therapy import participants, records
from bci_stream.therapy.reports.pages import sitting_report
from tests.support.course import contents, write_sitting
from tests.support.rig import ROOT, refusal

OLD_MODEL = ROOT / "tests/stored" / "version-1/dsa.bci"
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX modes and links")


@posix
def test_a_participant_is_a_private_folder_and_case_makes_no_other(tmp_path):
    root = tmp_path / "sessions"
    assert records.participants(root) == []
    records.create(root, "P1", "left")
    home = root / "participants/P1"
    stored = json.loads((home / "participant.json").read_text())
    assert stored == {"format": "bci-stream participant", "version": 1, "side": "left"}
    assert not any(path.stat().st_mode & 0o077 for path in (root, home, *home.iterdir()))
    for code, side, why in (
        ("p1", "left", "already"),
        ("P2", "up", "side"),
        ("..", "left", "code"),
    ):
        with pytest.raises(UserError, match=why):
            records.create(root, code, side)
    records.set_side(root, "P1", "both")
    assert records.participants(root) == [
        {"code": "P1", "side": "both", "sittings": 0, "last": None, "has_had_therapy": False}
    ]


def test_lists_are_complete_and_follow_changes(tmp_path, monkeypatch):
    monkeypatch.setattr(participants, "_SETTLED_NS", -(10**12))  # remember every row at once
    for number in range(120):  # as `run --participant` makes them
        (tmp_path / f"participants/P{number}/sittings/2027-01-01_100000").mkdir(parents=True)
    (tmp_path / "participants/not a code").mkdir()
    (tmp_path / "participants/notes.txt").touch()
    (tmp_path / "participants/P0/participant.json").write_text("[{")
    assert [row["side"] for row in records.participants(tmp_path)] == ["none"] * 120

    sittings = tmp_path / "participants/P0/sittings"
    for number in range(2, 121):
        (sittings / f"2027-01-02_100000_{number:02}").mkdir()
    (sittings / "photos").mkdir()
    records.set_side(tmp_path, "P0", "right")
    expected = {"code": "P0", "side": "right", "sittings": 120, "last": "2027-01-02T10:00:00"}
    assert records.participants(tmp_path)[0] == expected | {"has_had_therapy": False}
    listed = records.sittings(tmp_path, "P0")
    assert (len(listed), listed[-1]["name"]) == (120, "2027-01-01_100000")
    assert records.unassigned(tmp_path) == []


def test_models_are_listed_whatever_lies_beside_them(tmp_path):
    folder, model = write_sitting(tmp_path, "P1", 1), load_model(OLD_MODEL)
    shutil.copy(OLD_MODEL, folder / "calibration-001.bci")
    save_model(replace(model, participant="P1"), folder / "checkpoint-001.bci")
    save_model(replace(model, score=replace(model.score, accuracy=0.1)), folder / "checkpoint.bci")
    save_model(replace(model, participant="P2"), folder / "calibration-002.bci")
    (folder / "calibration-003.bci").write_bytes(OLD_MODEL.read_bytes()[:900])
    save_model(replace(model, people=3, kind=Kind.STARTER), folder / "checkpoint-002.bci")
    rows = {Path(row["path"]).stem: row for row in records.models(tmp_path, "P1")}
    assert {name: (row["kind"], row["usable"]) for name, row in rows.items()} == {
        "calibration-001": ("calibration", True),
        "calibration-002": ("calibration", False),
        "calibration-003": ("calibration", False),
        "checkpoint-001": ("adapted", True),
        "checkpoint": ("adapted", False),
    }
    old = rows["calibration-001"]
    assert (old["classes"], old["accuracy"]) == (list(model.task.classes), model.score.accuracy)
    assert "damaged" in rows["calibration-003"]["error"]
    assert "P2" not in json.dumps(rows)

    (tmp_path / "starters").mkdir()
    shutil.copy(folder / "checkpoint-002.bci", tmp_path / "starters/lab.bci")
    shutil.copy(folder / "checkpoint-001.bci", tmp_path / "starters/own.bci")
    starters = {(row["people"], row["usable"]) for row in records.starters(tmp_path)}
    assert starters == {(3, True), (None, False)}


def test_assigning_moves_a_folder_whole_unless_it_is_anothers(tmp_path):
    write_sitting(tmp_path, "P1", 1)
    free, taken = (write_sitting(tmp_path, None, day, model=OLD_MODEL) for day in (1, 2))
    save_model(replace(load_model(OLD_MODEL), participant="P2"), taken / "checkpoint.bci")
    assert [row["models"] for row in records.unassigned(tmp_path)] == [1, 0]
    with pytest.raises(UserError, match="P2's"):
        records.assign(tmp_path, taken.name, "P1")
    before = sorted(contents(free).values())
    name = records.assign(tmp_path, free.name, "P1")["name"]
    assert name == f"{free.name}_02"
    assert sorted(contents(tmp_path / "participants/P1/sittings" / name).values()) == before
    assert [row["name"] for row in records.unassigned(tmp_path)] == [taken.name]


@pytest.mark.parametrize("name", ["", "..", "participants", "../../P2/sittings/2027-01-01_100000"])
def test_a_name_cannot_point_outside_its_folder(tmp_path, name):
    write_sitting(tmp_path, "P1", 1)
    theirs = write_sitting(tmp_path, "P2", 1)
    before = contents(tmp_path)
    for given in (name, str(theirs)):
        with pytest.raises(UserError, match="There is no"):
            sitting_report(tmp_path, "P1", given)
        with pytest.raises(UserError, match="There is no"):
            records.assign(tmp_path, given, "P1")
        with pytest.raises(UserError):
            records.delete(tmp_path, given)
    assert contents(tmp_path) == before


@posix
def test_deleting_takes_all_of_theirs_and_follows_no_link(tmp_path):
    theirs = write_sitting(tmp_path, "P10", 1)
    before = contents(tmp_path)
    own = write_sitting(tmp_path, "P1", 1)
    (own.parent / "2027-02-02_100000").symlink_to(theirs)
    (own / "eeg-009.xdf").symlink_to(theirs / "session.json")
    assert len(records.sittings(tmp_path, "P1")) == 1
    records.delete(tmp_path, "P1")
    assert contents(tmp_path) == before
    assert not (tmp_path / "participants/P1").exists()
    (tmp_path / "participants/P2").symlink_to(tmp_path / "participants/P10")
    with pytest.raises(UserError, match="link"):
        records.delete(tmp_path, "P2")
    assert contents(theirs)


def test_the_command_keeps_the_same_records(tmp_path):
    def run(*words):
        arguments = ["participants", *words, "--sessions", str(tmp_path / "sessions")]
        return CliRunner().invoke(app, arguments, catch_exceptions=False).stdout

    def refused(*words):
        with pytest.raises(UserError) as caught:
            run(*words)
        return str(caught.value)

    folder = write_sitting(tmp_path / "sessions", None, 1)
    run("add", "P1", "--side", "right")
    assert folder.name in run("list")
    assert "no sitting" in refused("report", "P1")
    os.utime(folder / "messages.jsonl", (0, 0))
    run("assign", folder.name, "P1")
    assert "Sitting of P1" in Path(run("report", "P1").strip()).read_text("utf-8")
    assert json.loads(run("list", "P1", "--json"))["sittings"][0]["has_report"]
    assert [Path(line).suffix for line in run("progress", "P1").splitlines()] == [".html", ".csv"]
    assert "Nothing was deleted" in refused("delete", "P1", "--confirm", "P2")
    run("delete", "P1", "--confirm", "P1")
    assert json.loads(run("list", "--json")) == {"participants": [], "unassigned": []}


def test_the_service_refuses_a_code_in_another_case(tmp_path):
    records.create(tmp_path / "sessions", "P1", "left")
    assert "already a participant P1" in refusal("run", "--participant", "p1", cwd=tmp_path)
