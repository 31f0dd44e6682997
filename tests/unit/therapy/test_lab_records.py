"""What is made from participants' EEG: a BIDS dataset, and the lab's starter."""

import sys
from pathlib import Path

import numpy as np
import pytest

from bci_stream.config import Settings
from bci_stream.errors import UserError
from bci_stream.events import Marker
from bci_stream.recordings.read import read_recording
from bci_stream.sources.markers import SPOILT
from bci_stream.store.models.file import load_model
from bci_stream.therapy import records
from bci_stream.therapy.export import export_bids
from bci_stream.therapy.lab_starter import build_starter
from tests.support.course import contents, decided, recording, with_markers, write_sitting
from tests.support.rig import edited

LOG = [(0, {"event": "start", "classes": ["left", "rest"]})]


def test_an_export_reads_back_with_the_same_cues(tmp_path):
    pytest.importorskip("mne_bids")
    eeg = recording(["left", "rest", "left", "größer"])
    eeg = with_markers(eeg, Marker(eeg.markers[1].time + 1, SPOILT))
    write_sitting(tmp_path, "P-1", 1, eeg, log=LOG)
    write_sitting(tmp_path, "P-1", 2, edited(recording(["rest"]), slice(125, 150), np.nan))
    write_sitting(tmp_path, "P-1", 3, recording([]))  # begun by mistake
    write_sitting(tmp_path, "P2", 1, eeg)
    before = contents(tmp_path)
    (export_bids(tmp_path, "P-1") / "stale").touch()
    (killed := tmp_path / "participants/P-1/.export-killed").mkdir()
    dataset = export_bids(tmp_path, "P-1")
    assert not killed.exists()
    assert contents(tmp_path) == before | contents(dataset)
    assert not (dataset / "stale").exists()
    assert not any("Brain Products" in path.read_text() for path in dataset.rglob("*_eeg.json"))
    assert "sub-P1\tleft" in (dataset / "participants.tsv").read_text()
    assert sys.platform == "win32" or not any(p.stat().st_mode & 0o077 for p in dataset.rglob("*"))

    first, second = (read_recording(path, Settings()) for path in sorted(dataset.rglob("*.vhdr")))
    times, texts = zip(*first.markers, strict=True)
    assert texts == tuple(marker.text for marker in eeg.markers)
    assert times == pytest.approx([marker.time for marker in eeg.markers], abs=1e-3)
    run = first.engine_input(Settings())
    assert run.intake.names == eeg.layout.labels
    np.testing.assert_allclose(run.eeg, eeg.samples, atol=1e-3)
    assert first.bad_spans == ((8, pytest.approx(11.5, abs=1 / 125), "BAD_spoilt"),)
    assert second.bad_spans == ((1, pytest.approx(1.2), "BAD_lost"),)


def test_an_export_says_what_it_lacks(tmp_path, monkeypatch):
    pytest.importorskip("mne_bids")
    write_sitting(tmp_path, "P1", 1)
    with pytest.raises(UserError, match="no recorded EEG"):
        export_bids(tmp_path, "P1")
    monkeypatch.setitem(sys.modules, "mne_bids", None)
    with pytest.raises(UserError, match="pip install mne-bids"):
        export_bids(tmp_path, "P1")


def test_a_starter_is_built_from_everybody_who_has_its_classes(tmp_path):
    cues = ["left", "rest"] * 10
    write_sitting(tmp_path, "P1", 1, recording(cues, seed=1), log=LOG)
    write_sitting(tmp_path, "P2", 1, recording(cues[:2], seed=2), log=LOG)
    write_sitting(tmp_path, "P3", 1, recording(["left"] * 4, seed=3), log=LOG)
    with pytest.raises(UserError, match=r"there is one.*P2 is left out"):
        build_starter(tmp_path, ["left", "rest"])

    eeg = recording(cues, seed=4)
    too_soon, early_hit = decided(eeg, 0, "left", 0.8), decided(eeg, 2, "left", 1.5)
    write_sitting(tmp_path, "P4", 1, eeg, [*too_soon, *early_hit, *decided(eeg, 4, "left")], LOG)
    summary = build_starter(tmp_path, ["left", "rest"])
    assert (summary["people"], summary["trials"]) == (2, {"left": 19, "rest": 20})
    model = load_model(Path(summary["model"]))
    assert (model.is_starter, model.participant, model.task.idle) == (True, None, 1)
    assert [row["path"] for row in records.starters(tmp_path)] == [summary["model"]]
