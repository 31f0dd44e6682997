"""The tables of a BIDS dataset, around a simulated recording."""

import mne
import numpy as np
import pytest

from bci_stream.config import Settings
from bci_stream.errors import UserError
from bci_stream.recordings.read import read_recording
from bci_stream.training.epoching.task import make_task
from tests.unit.recordings.test_formats import examined

HEADER = "onset duration trial_type value\n"
EVENTS = HEADER + "2 0 left 1\n6 0 right 2\n"


def write(path, table, encoding="utf-8"):
    path.write_text(table.replace(" ", "\t"), encoding=encoding)


def save_eeg(path, annotations=(), codes=()):
    data = np.random.default_rng(0).normal(0, 2e-5, (5, 1000))
    data[4] = 0
    for onset, code in codes:
        data[4, 100 * onset : 100 * onset + 3] = code
    info = mne.create_info(["C3", "Cz", "C4", "Fp1", "STI"], 100, ["eeg"] * 4 + ["stim"])
    raw = mne.io.RawArray(data, info, verbose="error")
    for onset, text in annotations:
        raw.annotations.append(onset, 0, text)
    raw.save(path, overwrite=True, verbose="error")


@pytest.fixture
def root(tmp_path):
    (folder := tmp_path / "study").mkdir()
    (folder / "dataset_description.json").write_text("{}")
    return folder


@pytest.fixture
def eeg(root):
    (folder := root / "sub-01" / "eeg").mkdir(parents=True)
    save_eeg(path := folder / "sub-01_task-mi_run-1_eeg.fif")
    return path


@pytest.fixture
def events(eeg):
    return eeg.with_name("sub-01_task-mi_run-1_events.tsv")


def test_a_row_is_one_marker_and_the_flag_picks_its_column(eeg, events):
    write(events, "onset duration trial_type value hand\n2 0 2 1 l\n6 0 3 2 r\n8 n/a n/a 9 l\n")
    counts = examined(eeg)["markers"]
    assert counts == {"2": 1, "3": 1, "9": 1}
    assert examined(eeg, marker_field="value")["markers"] == {"1": 1, "2": 1, "9": 1}
    assert examined(eeg, marker_field="hand")["markers"] == {"l": 2, "r": 1}
    with pytest.raises(UserError, match="--marker-field value"):
        make_task(["a=1", "b=2"], (0.5, 2), None, counts)


@pytest.mark.parametrize(
    "own",
    [
        {"annotations": [(2, "left"), (6, "right"), (8, "7")]},
        {"annotations": [(2, "Stimulus/S  1"), (6, "Stimulus/S  2"), (8, "7")]},
        {"codes": [(2, 1), (6, 2), (8, 7)]},
    ],
)
def test_the_recordings_own_copy_of_an_event_counts_once(eeg, events, own):
    save_eeg(eeg, **own)
    write(events, EVENTS)
    assert examined(eeg)["markers"] == {"left": 1, "right": 1, "7": 1}
    assert examined(eeg, marker_field="value")["markers"] == {"1": 1, "2": 1, "7": 1}


def test_a_trigger_that_is_asked_for_keeps_its_codes(eeg, events):
    save_eeg(eeg, codes=[(2, 1), (6, 2)])
    write(events, EVENTS)
    assert examined(eeg, trigger="STI")["markers"] == {"1": 1, "2": 1}


def test_the_nearest_table_that_applies_is_inherited(root, eeg):
    for foreign in (
        root.parent / "task-mi_events.tsv",
        root / "task-rest_events.tsv",
        eeg.with_name("sub-01_task-mi_run-2_events.tsv"),
        eeg.with_name("sub-01_task-mi_run-10_events.tsv"),
    ):
        write(foreign, EVENTS)
    assert examined(eeg)["markers"] == {}
    for name, table in (
        ("root", root / "task-mi_events.tsv"),
        ("subject", root / "sub-01" / "sub-01_task-mi_events.tsv"),
        ("run", eeg.with_name("sub-01_task-mi_run-01_events.tsv")),
    ):
        write(table, f"{HEADER}2 0 {name} 1\n")
        assert examined(eeg)["markers"] == {name: 1}


def test_a_bare_events_file_needs_a_lone_recording(tmp_path):
    save_eeg(first := tmp_path / "first_eeg.fif")
    write(tmp_path / "events.tsv", EVENTS)
    assert examined(first)["markers"] == {"left": 1, "right": 1}
    save_eeg(tmp_path / "second_eeg.fif")
    assert examined(first)["markers"] == {}
    assert "name it first_eeg_events.tsv" in examined(first)["notes"][0]
    (tmp_path / "events.tsv").rename(tmp_path / "first_eeg_events.tsv")
    assert examined(first)["markers"] == {"left": 1, "right": 1}


def test_channels_take_their_type_and_status(root, eeg):
    rows = "Fp1 VEOG uV good\nCz EEG uV bad\nC3 EEG uV n/a\nC4 EEG uV good\nSTI TRIG n/a good\n"
    write(root / "task-mi_channels.tsv", f"name type units status\n{rows}")
    report = examined(eeg)
    assert report["used"] == ["C3", "C4"]
    assert report["left_out"]["Cz"] == "marked bad in task-mi_channels.tsv"


def test_channels_give_the_unit_that_a_recording_lacks(tmp_path):
    (path := tmp_path / "a_eeg.csv").write_text("C3\n1.5\n2.5\n0.5\n")
    write(tmp_path / "a_channels.tsv", "name type units\nC3 EEG mV\n")
    assert examined(path, rate_hz=100)["unit"] == "mV"


def test_the_required_columns_are_enough(eeg, events):
    save_eeg(eeg, annotations=[(2, "left")])
    write(events, "onset duration\n2 1\n")
    assert examined(eeg)["markers"] == {"left": 1}


def test_a_bad_row_is_a_bad_span(eeg, events):
    write(events, EVENTS + "3 1.5 BAD_movement 3\n")
    recording = read_recording(eeg, Settings())
    assert recording.bad_spans == ((3, 4.5, "BAD_movement"),)
    assert [text for _, text in recording.markers] == ["left", "right"]


@pytest.mark.parametrize(
    ("row", "said"),
    [
        ("n/a 0 left 1", "line 4: left out, with no onset"),
        ("8000 0 left 1", "line 4: left out, with an onset outside"),
        ("-3 0 left 1", "line 4: left out, with an onset outside"),
        ("8 0 n/a n/a", "line 4: left out, with no trial_type"),
        ("8 0 n/a 5", "line 4: no trial_type, so named by its value"),
        ("8 0 1", "line 4: fewer cells"),
        ("8 0 2-Jan 1", "changed these markers: 2-Jan"),
        ("8 0 fermé 1", "code_page"),
        ("2 0 left 1", "repeated"),
    ],
)
def test_a_dropped_or_garbled_event_is_named(eeg, events, row, said):
    write(events, EVENTS + row, "cp1252")
    assert said in " ".join(read_recording(eeg, Settings()).notes)


@pytest.mark.parametrize("row", ["08-May 0 left 1", "8 left 1", " 8 0 left 1"])
def test_a_broken_row_is_refused_by_its_line(eeg, events, row):
    write(events, EVENTS + row)
    with pytest.raises(UserError, match="line 4"):
        read_recording(eeg, Settings())


@pytest.mark.parametrize(
    ("own", "words"),
    [
        ([(2, "1"), (4, "3"), (6, "2")], None),
        ([(2, "2"), (6, "2")], "1 events have another name in the recording"),
        ([(2.4, "left"), (6.4, "right")], "2 events are up to 0.40 s away"),
    ],
)
def test_an_event_in_both_counts_once_and_a_disagreement_is_named(eeg, events, own, words):
    save_eeg(eeg, own)
    write(events, EVENTS + "4 0.2 BAD_blink 3\n")
    recording = read_recording(eeg, Settings())
    assert recording.markers == ((2, "left"), (6, "right"))
    assert [words in note for note in recording.notes[1:]] == ([True] if words else [])
