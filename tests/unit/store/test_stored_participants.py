"""A participant's folder, as each version of its formats was written, still opens."""

import shutil
from pathlib import Path

from bci_stream.store.sessions.journal import Progress, read_entries
from bci_stream.therapy import records
from bci_stream.therapy.reports.pages import sitting_report
from bci_stream.therapy.reports.summary import summarise
from tests.support.rig import ROOT

# Written by the console, a service and a device, from simulated EEG. Never regenerate these.
STORED = ROOT / "tests/stored_participants"


def test_a_participant_and_a_sittings_log_of_version_1(tmp_path):
    """A calibration ended early; then a practice with a repeat, a new threshold and a pause."""
    shutil.unpack_archive(STORED / "version-1.zip", tmp_path)
    (person,) = records.participants(tmp_path)
    assert (person["code"], person["side"], person["sittings"]) == ("P017", "left", 1)
    (model,) = records.models(tmp_path, "P017")
    assert (model["kind"], model["participant"], model["usable"]) == ("adapted", "P017", True)

    summary = summarise(Path(model["path"]).parent)
    assert (summary.calibration_cues, summary.cues) == ({"grasp": 2}, {"grasp": 4, "rest": 4})
    assert (summary.right, len(summary.trials), summary.withdrawn, summary.spoilt) == (8, 8, 1, 1)
    assert summary.commands == summary.movements.completed == {"grasp": 3}
    assert summary.withheld == {"the idle class": 4, "confidence is under 0.7": 1}
    assert summary.notes == ["The calibration was cut short."]
    page = sitting_report(tmp_path, "P017", model["sitting"]).read_text("utf-8")
    assert "Threshold set to 0.7" in page
    assert "Paused: The operator paused it." in page


def test_a_note_an_added_run_and_a_discarded_sitting(tmp_path):
    """Only the small files were kept: no EEG, messages or models."""
    shutil.unpack_archive(STORED / "version-1-with-notes.zip", tmp_path)
    (sitting,) = records.sittings(tmp_path, "P1")
    assert sitting["note"] == "Müde after the first run."
    progress = Progress()
    for entry in read_entries(tmp_path / "participants/P1/sittings" / sitting["name"]):
        progress.add(entry)
    assert progress.calibration_files == ["eeg-002.xdf"] * 8 + ["eeg-004.xdf"] * 8
    last = records.last_time(tmp_path, "P1", None)
    assert (last["trials"], last["thresholds"]) == (6, {"min_confidence": 0.55})
