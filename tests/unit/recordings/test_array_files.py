"""MATLAB and NumPy files in the layouts that labs use, filled with simulated EEG."""

from itertools import permutations

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from bci_stream.config import Settings
from bci_stream.errors import UserError
from bci_stream.recordings.read import read_recording

NAMES = ["C3", "Cz", "C4", "Pz"]
CELLS = np.array(NAMES, object)
AT, CODES = np.array([250, 500, 750]), np.array([1, 2, 1])
MARKERS = [(1.0, "1"), (2.0, "2"), (3.0, "1")]


@pytest.fixture
def eeg(sitting):
    return sitting.samples[:1200, :4]


@pytest.fixture
def read(tmp_path):
    def saved_and_read(suffix, variables, **settings):
        path = tmp_path / f"eeg.{suffix}"
        savemat(path, variables) if suffix == "mat" else np.savez(path, **variables)
        return read_recording(path, Settings(**settings))

    return saved_and_read


def layouts(eeg):
    pulses = np.zeros(len(eeg))
    pulses[AT] = CODES
    events = {"POS": AT + 1, "TYP": CODES}
    return [
        ("mat", {"cnt": eeg, "mrk": {"pos": AT + 1, "y": CODES}, "nfo": {"fs": 250}}),
        ("mat", {"s": eeg.T, "HDR": {"SampleRate": 250, "EVENT": events}}),
        ("mat", {"data": {"X": eeg, "trial": AT + 1, "y": CODES, "fs": 250}}),
        ("mat", {"o": {"data": eeg, "marker": pulses, "sampFreq": 250}}),
        ("npz", {"X": eeg.T, "sfreq": 250, "events": np.c_[AT, 0 * AT, CODES]}),
        ("npz", {"eeg": eeg, "fs": 250, "onsets": AT / 250, "labels": CODES.astype(str)}),
    ]


def test_continuous_layouts(read, eeg):
    for suffix, variables in layouts(eeg):
        recording = read(suffix, variables | {"clab": CELLS if suffix == "mat" else NAMES})
        assert recording.samples == pytest.approx(eeg)
        assert (recording.layout.rate_hz, list(recording.layout.labels)) == (250, NAMES)
        assert list(recording.markers) == MARKERS
        assert "channel names are from clab" in recording.notes[0]


def test_a_label_for_each_sample_may_be_zero(read, eeg):
    recording = read("npz", {"X": eeg, "y": np.arange(1200) // 500 % 2}, rate_hz=250)
    assert list(recording.markers) == [(0, "0"), (2, "1"), (4, "0")]


def test_version_7_3(tmp_path, eeg):
    path = tmp_path / "eeg.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in {"s": eeg.T, "fs": [[250.0]]}.items():
            file.create_dataset(name, data=value).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    assert read_recording(path, Settings()).samples == pytest.approx(eeg)


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_epochs_in_any_order_of_axes(read, eeg, order):
    epochs = eeg.reshape(3, 400, 4).transpose(order)
    recording = read("npz", {"X": epochs, "y": CODES, "fs": 250}, epoch_start_s=-0.4)
    assert recording.samples == pytest.approx(eeg)
    assert [marker.text for marker in recording.markers] == ["1", "2", "1"]
    assert [marker.time for marker in recording.markers] == pytest.approx(
        recording.stamps[100::400]
    )


def test_what_is_ambiguous_is_refused_with_the_setting_that_settles_it(read, eeg):
    runs = [{"X": eeg * n, "pos": AT + 1, "y": CODES * n, "fs": 250} for n in (1, 2)]
    square = {"X": eeg.reshape(4, 300, 4), "y": [2, 4, 2, 2], "fs": 250}
    two_codes = {"X": eeg, "pos": AT + 1, "y": CODES * 2, "type": CODES, "fs": 250}
    for variables, words, settings in [
        ({"data": runs}, r"eeg_variable.*data.2.X \(1200 × 4\)", {"eeg_variable": "data.2.x"}),
        (runs[1] | {"fs": 0}, "--rate", {"rate_hz": 250}),
        (square, "array_axes", {"array_axes": "trials,time,channels"}),
        (two_codes, "marker_variables", {"marker_variables": "pos,y"}),
    ]:
        with pytest.raises(UserError, match=words):
            read("mat", variables)
        markers = read("mat", variables, **settings).markers
        assert [marker.text for marker in markers[:3]] == ["2", "4", "2"]


def test_objects_are_never_unpickled(read, tmp_path, eeg):
    recording = read("npz", {"X": eeg, "fs": 250, "info": np.array({"a": 1})})
    assert "not read: info" in recording.notes[0]
    path = tmp_path / "eeg.npy"
    np.save(path, np.array({"X": eeg}))
    with pytest.raises(UserError, match="objects in place of plain arrays"):
        read_recording(path, Settings())
    np.save(path, eeg)
    assert read_recording(path, Settings(rate_hz=250)).samples == pytest.approx(eeg)


def test_fieldtrip_and_eeglab_structs(read, eeg):
    def cell(parts):
        cells = np.empty(len(parts), object)
        for index, part in enumerate(parts):
            cells[index] = part
        return cells

    def fieldtrip(count):
        times = [np.arange(1200 // count) / 250] * count
        trials = np.split(eeg.T, count, axis=1)
        return {"label": CELLS, "fsample": 250.0, "trial": cell(trials), "time": cell(times)}

    eeglab = {"data": eeg.T, "nbchan": 4, "pnts": 1200, "trials": 1, "srate": 250.0, "xmin": 0.0}
    eeglab |= {"chanlocs": np.array([(n,) for n in NAMES], [("labels", object)]), "event": []}
    for variables, texts in [
        ({"clean": fieldtrip(1)}, []),
        ({"data": fieldtrip(3) | {"trialinfo": CODES[:, None]}}, ["1", "2", "1"]),
        ({"EEG": eeglab}, []),
    ]:
        recording = read("mat", variables)
        assert list(recording.layout.labels) == NAMES
        assert [marker.text for marker in recording.markers] == texts
        assert recording.engine_input(Settings()).eeg == pytest.approx(eeg, abs=1e-3)
