"""Reports, progress and exports follow the records. All EEG here is simulated."""

import csv
import shutil
from dataclasses import replace

import numpy as np
import pytest

from bci_stream.store.models.file import load_model, save_model
from bci_stream.therapy import derived, records
from bci_stream.therapy.export import export_bids
from bci_stream.therapy.reports.pages import progress, sitting_report
from bci_stream.therapy.reports.summary import summarise
from tests.support.course import decided, recording, write_sitting
from tests.support.rig import ROOT, relabelled

MODEL = ROOT / "tests/stored/version-2/dsa.bci"
THERAPY = {"event": "start", "protocol": "hand", "classes": ["left", "rest"], "side": "left"}
CHANGES = {
    "a note": lambda root, name: records.write_note(root, "P1", name, "Tired."),
    "a discarded sitting": lambda root, name: records.discard(root, "P1", name),
    "a corrected side": lambda root, name: records.set_side(root, "P1", "right", corrects=True),
}


def course(root, days=(1, 2, 3)):
    eeg = recording(["left", "rest"])
    return [write_sitting(root, "P1", day, eeg, log=[(0, THERAPY)]) for day in days]


def column(root, name):
    with progress(root, "P1")["csv"].open(encoding="utf-8-sig", newline="") as file:
        return [row[name] for row in csv.DictReader(file)]


@pytest.mark.parametrize("change", CHANGES)
def test_no_page_is_left_that_the_records_contradict(tmp_path, change):
    (folder,) = course(tmp_path, [1])
    sitting_report(tmp_path, "P1", folder.name)
    progress(tmp_path, "P1")
    CHANGES[change](tmp_path, folder.name)
    assert not [*tmp_path.rglob("progress.*"), *tmp_path.glob("*/*/sittings/*/sitting.html")]


def test_a_report_holds_until_its_sitting_goes_on(tmp_path):
    (folder,) = course(tmp_path, [1])
    report, home = sitting_report(tmp_path, "P1", folder.name), folder.parents[1]
    assert derived.is_current(report, derived.of_sitting(folder, home))
    with (folder / "sitting.jsonl").open("a") as journal:
        journal.write('{"v": 1, "time": 2e9, "event": "resume"}\n')
    assert not derived.is_current(report, derived.of_sitting(folder, home))


def test_a_sitting_keeps_its_number_and_its_side(tmp_path):
    first, *_ = course(tmp_path, (2, 3))
    records.discard(tmp_path, "P1", first.name)
    records.set_side(tmp_path, "P1", "right")
    assert (column(tmp_path, "number"), column(tmp_path, "affected_side")) == (["2"], ["left"])
    records.restore(tmp_path, "P1", first.name)
    records.assign(tmp_path, write_sitting(tmp_path, None, 1, recording(["left"])).name, "P1")
    assert [own["number"] for own in records.sittings(tmp_path, "P1")] == [2, 1, 3]
    records.set_side(tmp_path, "P1", "right", corrects=True)
    assert column(tmp_path, "affected_side") == ["right"] * 3
    assert "corrected afterwards" in sitting_report(tmp_path, "P1", first.name).read_text("utf-8")


def test_stored_amendments_of_version_1(tmp_path):
    """The file was written by a discard and a corrected side. Never regenerate it."""
    (folder,) = course(tmp_path, [1])
    shutil.copy(ROOT / "tests/stored_participants/amendments-1.jsonl", folder / "amendments.jsonl")
    assert (column(tmp_path, "number"), column(tmp_path, "affected_side")) == (["2"], ["right"])


def test_an_export_keeps_numbers_codes_and_other_sensors(tmp_path):
    mne_bids = pytest.importorskip("mne_bids")
    for day, cues in enumerate((["left"], ["rest", "left"], ["left"]), 1):
        eeg = recording(cues)
        eeg = relabelled(eeg, [*eeg.layout.labels[:-1], "EMG"])
        folder = write_sitting(tmp_path, "P1", day, eeg, log=[(0, THERAPY)])
    export_bids(tmp_path, "P1")
    records.discard(tmp_path, "P1", "2027-01-01_100000")
    assert derived.is_export_outdated(home := folder.parents[1])
    dataset = export_bids(tmp_path, "P1")
    assert not derived.is_export_outdated(home)
    paths = mne_bids.find_matching_paths(dataset, extensions=".vhdr")
    assert sorted(int(path.session) for path in paths) == [2, 3]
    (one, codes), (_, others) = (
        mne_bids.read_raw_bids(path, return_event_dict=True, verbose="error") for path in paths
    )
    assert codes["left"] == others["left"]
    assert one.get_channel_types()[-1] == "emg"
    np.testing.assert_array_less(0, one.get_data()[-1].std())


def test_the_other_hands_model_is_not_offered_as_last_times(tmp_path):
    trial = {"event": "trial", "cue": "grasp", "file": "eeg-001.xdf"}
    log = [(0, THERAPY | {"classes": ["grasp", "rest"]}), (9, trial)]
    folder = write_sitting(tmp_path, "P1", 1, recording(["grasp"]), log=log, model=MODEL)
    model = load_model(MODEL)
    grasping = replace(model, task=replace(model.task, classes=("grasp", "rest")))
    save_model(grasping, folder / "checkpoint.bci")
    assert records.last_time(tmp_path, "P1", None)["model"]
    records.set_side(tmp_path, "P1", "right")
    assert "for the left hand" in records.last_time(tmp_path, "P1", None)["problem"]


def test_a_report_has_runs_figure_and_leaves_out_attempts_while_disarmed(tmp_path):
    eeg = recording(["left"] * 9)
    outcomes = [None, *["the idle class"] * 7, "disarmed"]
    messages = [own for n, why in enumerate(outcomes) for own in decided(eeg, n, "left", 2, why)]
    folder = write_sitting(tmp_path, "P1", 1, eeg, messages, [(0, THERAPY)], MODEL)
    assert summarise(folder).attempts == (1, 8)
    assert "<b>13%</b>1 of 8" in sitting_report(tmp_path, "P1", folder.name).read_text("utf-8")
