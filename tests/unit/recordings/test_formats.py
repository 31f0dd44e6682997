"""Recordings in every format, against the values of their reference readers."""

import json
import shlex
import struct
from dataclasses import replace

import edfio
import h5py
import mne
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from bci_stream.config import Settings
from bci_stream.errors import UserError
from bci_stream.evaluation.inspection import inspect
from bci_stream.events import Marker
from bci_stream.recordings.read import read_recording
from bci_stream.store.sessions.xdf_writer import XdfWriter
from tests.support.rig import assert_same, cli, edited, refusal, relabelled, save_xdf, trials


def examined(path, **given):
    return inspect(read_recording(path, Settings(**given)), Settings(**given))


@pytest.mark.parametrize(
    ("pattern", "channels", "rate", "samples", "markers"),
    [
        ("xdf/minimal.xdf", 3, 10, 9, 9),
        ("xdf/clock_resets.xdf", 8, 100, 27_815, 175),
        ("edf/test.edf", 138, 512, 3072, 18),
        ("edf/duplicate_channel_labels.edf", 3, 250, 2500, 0),
        ("edf/test_uneven_samp.edf", 2, 100, 11_000, 0),
        ("bdf/test.bdf", 72, 2048, 2048, 1),
        ("bdf/test_bdf_stim_channel.bdf", 3, 500, 5000, 9),
        ("fif/test_bin_raw.fif", 32, 1000, 7900, 10),
        ("brainvision/test.vhdr", 26, 1000, 7900, 13),
        ("eeglab/test_raw_2021.set", 3, 128, 1281, 6),
        ("openbci/*v6*", 8, 250, 2495, 0),
        ("openbci/*v5*", 8, 250, 2496, 0),
        ("openbci/*sampleData*", 8, 250, 2494, 0),
        ("muse_csv/*", 4, 256, 30_732, 32),
        ("unicorn_csv/*", 8, 250, 10_001, 5),
        ("openvibe_csv/input-signal.csv", 4, 512, 512, 0),
        ("openvibe_csv/testCSVSignalReader01.csv", 5, 8, 12, 3),
    ],
)
def test_public_example_files(shared, pattern, channels, rate, samples, markers):
    (path,) = (shared / "formats").glob(pattern)
    report = examined(path)
    found = (
        len(report["channels"]),
        report["rate"],
        report["samples"],
        sum(report["markers"].values()),
    )
    assert found == (channels, rate, samples, markers)
    assert not report["cut"]


def test_unicorn_triggers_fall_on_their_samples(shared):
    (path,) = (shared / "formats").glob("unicorn_csv/*")
    markers = read_recording(path, Settings()).engine_input(Settings()).markers
    assert [(round(250 * time), text) for time, text in markers] == [
        *((1826, "1"), (3827, "2"), (5828, "3"), (7828, "4"), (9829, "1"))
    ]


def test_no_eeg_and_lossy_eeg_are_said_so(shared):
    assert "has no EEG" in refusal("inspect", shared / "formats/xdf/empty_streams.xdf")
    lossy, whole = (
        shared / "data/xdf_three_class" / name for name in ("lossy.xdf", "day2/run-2.xdf")
    )
    assert (examined(lossy)["lossy"], examined(whole)["lossy"]) == (True, False)


def test_inspect_names_faults_and_suggests_a_command_that_works(calibration, tmp_path):
    spoiled = edited(edited(calibration, (slice(None), 7), 0), (slice(None), 6), lambda x: 25 * x)
    path = save_xdf(spoiled, tmp_path / "a [bold]b.xdf")
    report = json.loads(cli("inspect", path, "--json").stdout)
    assert (report["left_out"], report["quality"]["CP4"]["state"]) == ({"Pz": "flat"}, "noisy")
    assert "a [bold]b.xdf" in cli("inspect", path).stdout
    assert "Wrote model.bci" in cli(*shlex.split(report["next"])[1:], cwd=tmp_path).stdout


@pytest.fixture(scope="module")
def xdf(sitting, tmp_path_factory):
    return save_xdf(sitting.part(0, 1600), tmp_path_factory.mktemp("xdf") / "whole.xdf")


@given(
    share=st.floats(0, 1, exclude_max=True)
    | st.floats(0, 0.02)
    | st.floats(0.995, 1, exclude_max=True)
)
def test_an_xdf_cut_at_any_point_is_reported_as_cut(xdf, share):
    data = xdf.read_bytes()
    (path := xdf.with_name("part.xdf")).write_bytes(data[: int(share * len(data))])
    try:
        report = examined(path)
    except UserError as error:
        report = {"cut": "cut" in str(error), "samples": 0}
    assert report["cut"]
    assert report["samples"] >= 1600 * share - 600


@settings(suppress_health_check=[HealthCheck.too_slow])
@given(
    changes=st.lists(st.tuples(st.integers(0, 1800), st.integers(0, 255)), min_size=1, max_size=4)
)
def test_a_damaged_xdf_gives_a_result_or_a_clear_error(xdf, changes):
    data = bytearray(xdf.read_bytes())
    for at, value in changes:
        data[at] = value
    (path := xdf.with_name("damaged.xdf")).write_bytes(data)
    assert_result_or_clear_error(path)


def assert_result_or_clear_error(path):
    try:
        outcome = json.dumps(examined(path), allow_nan=False)
    except UserError as error:
        outcome = str(error)
    assert path.name in outcome or "limit" in outcome


def test_an_xdf_with_several_eeg_streams_asks(sitting, tmp_path):
    with (path := tmp_path / "two.xdf").open("wb") as file:
        writer = XdfWriter(file)
        writer.add_texts("empty", "Markers")
        for name, count in (("first", 300), ("second", 400)):
            stream = writer.add_signal(replace(sitting.layout, name=name), sitting.samples.dtype)
            writer.write_samples(stream, sitting.samples[:count], sitting.stamps[:count])
        writer.finish()
    with pytest.raises(UserError, match=r"first .*second .*--stream"):
        examined(path)
    assert examined(path, stream="second")["samples"] == 400


def test_markers_on_another_clock_in_a_file_are_said_so(sitting, tmp_path):
    path = save_xdf(replace(sitting, stamps=sitting.stamps + 1.8e9), tmp_path / "muse.xdf")
    assert "another clock" in examined(path)["notes"][0]


def as_raw(recording):
    info = mne.create_info(list(recording.layout.labels), 250, "eeg")
    raw = mne.io.RawArray(recording.samples.T * 1e-6, info, first_samp=1000)
    times, texts = zip(*recording.markers, strict=True)
    return raw.set_annotations(mne.Annotations(times, 0, texts))


def as_epochs(recording):
    raw = as_raw(recording)
    return mne.Epochs(
        raw, *mne.events_from_annotations(raw), tmin=-1, tmax=3.6, baseline=None, preload=True
    )


def write_edf(recording, path):
    signals = [
        edfio.EdfSignal(column, 250, label=label, physical_dimension="uV")
        for column, label in zip(recording.samples.T, recording.layout.labels, strict=True)
    ]
    notes = [edfio.EdfAnnotation(time, None, text) for time, text in recording.markers]
    edfio.Edf(signals, annotations=notes).write(path)


def eeglab_fields(recording, data, events, start_s=0.0):
    return {
        "data": data,
        "nbchan": float(data.shape[0]),
        "pnts": float(data.shape[1]),
        "trials": float(data.shape[2]) if data.ndim == 3 else 1.0,
        "srate": 250.0,
        "xmin": start_s,
        "xmax": start_s + (data.shape[1] - 1) / 250,
        "chanlocs": {"labels": list(recording.layout.labels)},
        "event": events,
    }


def write_set(path, fields):
    def record(table):
        return np.rec.fromarrays(
            [np.array(column, object) for column in table.values()], names=[*table]
        )

    savemat(
        path,
        {k: record(v) if isinstance(v, dict) else v for k, v in fields.items()},
        appendmat=False,
    )


def write_epoched_set(recording, path):
    data = as_epochs(recording).get_data().transpose(1, 2, 0) * 1e6
    texts, count = [marker.text for marker in recording.markers], data.shape[2]
    latencies = [251.0 + data.shape[1] * i for i in range(count)]
    events = {"type": texts, "latency": latencies, "epoch": np.arange(1.0, count + 1)}
    epochs = {"event": events["epoch"], "eventtype": texts, "eventlatency": [0.0] * count}
    write_set(path, eeglab_fields(recording, data, events, -1.0) | {"epoch": epochs})


def write_set_73(recording, path):
    """MATLAB 7.3 is HDF5 behind a text header, with arrays transposed and structs as references."""
    times, texts = zip(*recording.markers, strict=True)
    events = {"type": texts, "latency": [250 * time + 1 for time in times]}
    with h5py.File(path, "w", userblock_size=512) as file:
        store = file.create_group("#refs#")

        def put(group, name, value):
            text = isinstance(value, str)
            array = np.array([[ord(c)] for c in value], "u2") if text else np.atleast_2d(value).T
            group.create_dataset(name, data=array).attrs["MATLAB_class"] = np.bytes_(
                "char" if text else "double"
            )
            return group[name].ref

        for name, value in eeglab_fields(recording, recording.samples.T, events).items():
            if not isinstance(value, dict):
                put(file, name, value)
                continue
            file.create_group(name).attrs["MATLAB_class"] = np.bytes_("struct")
            for key, column in value.items():
                cells = [[put(store, f"{name}{key}{i}", cell)] for i, cell in enumerate(column)]
                file[name].create_dataset(key, data=cells, dtype=h5py.ref_dtype)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + struct.pack("<H", 0x0200) + b"IM")


def write_bids(recording, path):
    write_edf(replace(recording, markers=recording.markers[:2]), path)
    rows = [f"{time}\t4\t{text}\tn/a" for time, text in recording.markers]
    path.with_name("sub-1_events.tsv").write_text(
        "\n".join(["onset\tduration\ttrial_type\tvalue", *rows])
    )


WRITERS = {
    "a.edf": write_edf,
    "A.EDF": write_edf,
    "a_raw.fif": lambda r, path: as_raw(r).save(path),
    "a-epo.fif": lambda r, path: as_epochs(r).save(path),
    "epochs.set": write_epoched_set,
    "v73.set": write_set_73,
    "sub-1_eeg.edf": write_bids,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_decisions(model, sitting, tmp_path, name):
    with mne.use_log_level("error"):
        WRITERS[name](sitting, tmp_path / name)
    assert examined(tmp_path / name)["markers"] == {"left": 4, "right": 4}
    assert_same(
        trials(read_recording(tmp_path / name, Settings()), model), trials(sitting, model), 0.002
    )


def test_a_cut_edf_and_a_file_that_is_no_recording(sitting, tmp_path):
    write_edf(sitting, path := tmp_path / "a.edf")
    path.write_bytes(path.read_bytes()[:100_000])
    assert examined(path)["cut"]
    for name in ("a.edf", "a.fif", "a.set", "a.vhdr", "a.gdf", "a.docx", "a.xdf"):
        (tmp_path / name).write_bytes(b"nothing of the kind")
        with pytest.raises(UserError, match=name):
            examined(tmp_path / name)


def test_limits_are_stated_and_enforced(sitting, tmp_path):
    short = sitting.part(0, 10)
    for recording, limit in (
        (relabelled(short, [""] * 1025, np.zeros((10, 1025))), "limit is 1024"),
        (replace(short, layout=replace(short.layout, rate_hz=1e6)), "at most 50000"),
        (replace(short, markers=(Marker(0, "x" * 5000),)), "limit is 4096"),
    ):
        with pytest.raises(UserError, match=limit):
            examined(save_xdf(recording, tmp_path / "large.xdf"))
