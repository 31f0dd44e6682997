"""The layouts in which data is passed round, and labels from elsewhere. The EEG is simulated."""

import numpy as np
import pytest
from scipy.io import savemat

import bci_stream
from bci_stream.config import Settings
from bci_stream.errors import UserError
from bci_stream.recordings.read import read_recording

EEG = np.random.default_rng(0).normal(0, 20, (3000, 25)).round(1)


def read(path, **settings):
    return read_recording(path, Settings(**settings))


def texts(recording):
    return [marker.text for marker in recording.markers]


def test_bncis_runs_are_joined_with_each_marker_at_its_cue(tmp_path):
    eyes = {"X": EEG, "trial": [], "y": [], "fs": 250}
    runs = [eyes | {"trial": [251, 1501], "y": labels} for labels in ([1, 2], [4, 3])]
    savemat(path := tmp_path / "A01T.mat", {"data": np.array([eyes, *runs], object)})
    recording = read(path)
    assert texts(recording) == ["1", "2", "4", "3"]
    at = np.searchsorted(recording.stamps, [marker.time - 1e-6 for marker in recording.markers])
    assert at.tolist() == [750, 2000, 3750, 5000]
    names = recording.engine_input(Settings()).intake.names
    assert (len(names), names[7]) == (22, "C3")


def test_the_competitions_test_file_takes_its_true_labels(tmp_path):
    events = {"epos": [[1], [400], [900], [1500], [2000]], "etyp": [[32766], *[[768], [783]] * 2]}
    np.savez(path := tmp_path / "A01E.npz", s=EEG, **events)
    (tmp_path / "true").mkdir()
    savemat(tmp_path / "true/A01E.mat", {"classlabel": [[2], [1]]})
    recording = read(path, rate_hz=250, labels="true/{}.mat")
    assert texts(recording) == ["32766", "768", "770", "768", "769"]
    assert len(recording.engine_input(Settings()).intake.names) == 22
    (tmp_path / "three.txt").write_text("1\n2\n1\n")
    with pytest.raises(UserError, match="gives 3 labels"):
        read(path, rate_hz=250, labels="three.txt")


@pytest.mark.parametrize("table", ["b,a,b", "b\na\nb", "trial,label,note\n1,b,x\n2,a,x\n3,b,x"])
def test_an_array_of_trials_takes_labels_from_text(tmp_path, table):
    np.save(path := tmp_path / "X.npy", EEG[:, :4].reshape(3, 1000, 4))
    (tmp_path / "y.csv").write_text(table)
    assert texts(read(path, rate_hz=250, labels="y.csv")) == ["b", "a", "b"]


def test_one_trial_files_take_their_class_from_their_names(tmp_path, calibration):
    paths = []
    for number, (time, text) in enumerate(calibration.markers[:16]):
        paths.append(tmp_path / f"S1_{text}{number:02}.npy")
        np.save(paths[-1], calibration.samples[round(250 * (time - 1)) :][:1250])
    given = {"classes": {"left": "left", "right": "right"}, "preset": "csp", "rate_hz": 250}
    with pytest.raises(UserError, match="add --labels"):
        bci_stream.train(paths, **given)
    model = bci_stream.train(paths[:12], **given, labels="name", epoch_start_s=-1)
    result = bci_stream.evaluate(model, paths[12:], rate_hz=250, labels="name", epoch_start_s=-1)
    assert [trial.label for trial in result.trials] == [m.text for m in calibration.markers[12:16]]


def test_mind_monitors_events_are_not_samples(tmp_path):
    lines = ["TimeStamp,Alpha_TP9,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10,Battery,Elements"]
    for number, row in enumerate(EEG[:1280, :4] + 800):
        time = f"2027-01-01 10:00:{number / 256:06.3f}"
        lines += [f"{time},,,,,,,/Marker/1"] * (number == 512)
        lines.append(f"{time},0.6,{','.join(map(str, row))},80")
    (path := tmp_path / "muse.csv").write_text("\n".join(lines))
    recording = read(path)
    assert (recording.layout.labels, recording.layout.rate_hz) == (
        ("TP9", "AF7", "AF8", "TP10"),
        256,
    )
    assert len(recording.stamps) == 1280
    assert recording.markers == ((pytest.approx(2, abs=0.004), "/Marker/1"),)


def test_neuroelectrics_names_units_markers_and_losses(tmp_path):
    codes = np.zeros(len(EEG))
    codes[500], codes[1000:1200] = 3, 255
    table = np.c_[1000 * EEG[:, :2], EEG[:, 2:5], codes, 1.7e12 + 2 * np.arange(len(EEG))]
    np.savetxt(path := tmp_path / "day.easy", table, "%d", "\t")
    info = "Number of EEG channels: 2\nEEG montage:\n\tChannel 1: C3\n\tChannel 2: C4\n"
    path.with_suffix(".info").write_text(info)
    recording = read(path)
    run = recording.engine_input(Settings())
    assert (run.intake.names, run.intake.rate_hz) == (("C3", "C4"), 500)
    assert run.eeg == pytest.approx(EEG[:, :2], abs=0.01)
    assert recording.markers[0] == (pytest.approx(1), "3")
    assert [span.start for span in recording.bad_spans] == [pytest.approx(2)]
