"""XDF as labs record it, and as their other programs read ours."""

from dataclasses import replace

import numpy as np
import pytest
import pyxdf

from bci_stream.config import Settings
from bci_stream.errors import UserError
from bci_stream.recordings.xdf.reader import read_xdf
from bci_stream.sources.layout import Layout
from bci_stream.sources.markers import spelling
from bci_stream.store.sessions.xdf_writer import XdfWriter
from tests.support.rig import relabelled, save_xdf, trials


def save_runs(path, *runs, markers):
    with path.open("wb") as file:
        writer = XdfWriter(file)
        for run in runs:
            stream = writer.add_signal(replace(run.layout, name="amp"), run.samples.dtype)
            writer.write_samples(stream, run.samples, run.stamps)
        writer.write_texts(writer.add_texts("cues", "Markers"), markers)
        writer.finish()
    return path


def test_labels_under_other_tags(sitting, tmp_path):
    path = save_xdf(sitting, tmp_path / "tags.xdf")
    data = path.read_bytes()
    for tag, other in {
        b"label>": b"Name >",
        b"unit>": b"UNIT>",
        b"channels>": b"Sensors >",
    }.items():
        data = data.replace(tag, other)
    path.write_bytes(data)
    assert read_xdf(path, Settings()).layout == replace(sitting.layout, name=path.name)


@pytest.mark.parametrize("given", [None, "2", "code"])
def test_numeric_markers_with_labelled_fields(sitting, tmp_path, given):
    times = np.array([marker.time for marker in sitting.markers])
    codes = np.arange(len(times)) % 2
    path = tmp_path / "fields.xdf"
    with path.open("wb") as file:
        writer = XdfWriter(file)
        eeg = writer.add_signal(sitting.layout, sitting.samples.dtype)
        fields = Layout("cues", 0, ("sent", "code", "now"), ("",) * 3, ("",) * 3)
        cues = writer.add_signal(fields, np.dtype(float))
        writer.write_samples(eeg, sitting.samples, sitting.stamps)
        writer.write_samples(cues, np.column_stack([times, codes, times]), times)
    path.write_bytes(path.read_bytes().replace(b"cues</name><type>EEG", b"cue</name><type>Stim"))
    markers = read_xdf(path, Settings(marker_field=given)).markers
    for field in ("2", "code"):
        assert [int(spelling(marker.text, field)) for marker in markers] == codes.tolist()


def test_a_restarted_amplifiers_streams_are_joined_in_time_order(sitting, model, tmp_path):
    restart = int(np.searchsorted(sitting.stamps, sitting.markers[4].time))
    first, second = sitting.part(0, restart), sitting.part(restart + 500)
    path = save_runs(tmp_path / "restart.xdf", second, first, markers=sitting.markers)
    recording = read_xdf(path, Settings())
    assert np.array_equal(recording.stamps, np.r_[first.stamps, second.stamps])
    assert recording.notes == ("amp was restarted: its 2 streams are joined",)
    decided = [trial["label"] is not None for trial in trials(recording, model)]
    assert decided == [True] * 4 + [False] + [True] * 3


def test_streams_of_one_name_that_overlap_are_chosen_by_number(sitting, tmp_path):
    path = save_runs(tmp_path / "twins.xdf", sitting, sitting.part(500), markers=sitting.markers)
    with pytest.raises(UserError, match=r"amp#1 .* amp#2 .* --stream"):
        read_xdf(path, Settings(stream="amp"))
    assert np.array_equal(read_xdf(path, Settings(stream="amp#2")).stamps, sitting.stamps[500:])


@pytest.mark.parametrize("labels", [[""] * 8, ["C3", "", "3", *"abcde"]])
def test_what_a_source_left_out_gives_no_empty_tag(sitting, tmp_path, labels):
    bare = relabelled(sitting, labels, unit="")
    path = save_xdf(bare, tmp_path / "bare.xdf")
    channels = pyxdf.load_xdf(path)[0][0]["info"]["desc"][0]["channels"][0]["channel"]
    assert [channel["label"][0] for channel in channels] == list(bare.layout.names)
    assert all(text for channel in channels for (text,) in channel.values())
    assert read_xdf(path, Settings()).layout == replace(bare.layout, name=path.name)
