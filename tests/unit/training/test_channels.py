"""Which columns are EEG, and what a file marks as bad. All of it is simulated."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from bci_stream.config import Settings
from bci_stream.evaluation.inspection import inspect
from bci_stream.evaluation.scoring import evaluate
from bci_stream.recordings.read import read_recording
from bci_stream.recordings.recording import BadSpan
from bci_stream.sources.intake import Intake
from bci_stream.sources.layout import BadChannel
from bci_stream.training.train import Plan, train
from tests.support.rig import CLASSES, assert_same, edited, relabelled, span, trials

CSP = Plan(CLASSES, preset="csp")


def extras(recording):
    """What amplifiers send besides EEG. The head moves in every right trial."""
    count, random = len(recording.stamps), np.random.default_rng(0)
    moving = np.zeros((count, 1))
    for trial, marker in enumerate(recording.markers):
        moving[span(recording, trial, 0, 4)] = marker.text == "right"

    def motion(at_rest, size):
        sway = gaussian_filter1d(random.normal(size=(count, 3)), 12, axis=0)
        return random.normal(0, at_rest, (count, 3)) + size * moving * sway / sway.std()

    ticks = np.arange(count, dtype=float)
    return {
        "accelerometer": motion(0.004, 0.05) + np.array([0.1, 0.98, 0.15]),
        "accelerometer in mg": motion(12, 50) + np.array([100, 980, 150]),
        "gyroscope": motion(0.1, 20),
        "loud gyroscope": motion(12, 100),
        "slow sensor": motion(20, 50)[np.arange(count) // 5 * 5],
        "battery": 93 - ticks // 9000,
        "counter": ticks,
        "wrapping counter": ticks % 16,
        "counter by twos": 2 * ticks % 256,
        "clock": 1.8e9 + recording.stamps + random.uniform(0, 0.003, count),
        "packet clock": ticks // 4 * 0.016,
        "validity": np.ones(count),
        "trigger": 1 + moving,
        "quality": random.integers(0, 5, count)[np.arange(count) // 20] * 5.0,
    }


def unnamed(recording, *kinds):
    columns = extras(recording) | {"eeg": recording.samples}
    samples = np.column_stack([columns[kind] for kind in kinds])
    return relabelled(recording, [""] * samples.shape[1], samples, unit="")


UNICORN = ("eeg", "accelerometer", "gyroscope", "battery", "counter", "validity")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kinds", "first"),
    [
        ((*UNICORN, "trigger"), 1),
        (UNICORN[:-1], 1),
        (("clock", *UNICORN), 2),
        (("eeg", "accelerometer in mg", "loud gyroscope"), 1),
        (("loud gyroscope", "eeg", "slow sensor"), 4),
        (("wrapping counter", "counter by twos", "packet clock", "eeg", "quality"), 4),
    ],
)
def test_unnamed_columns_are_told_by_their_content(calibration, sitting, kinds, first):
    recording = unnamed(calibration, *kinds)
    report, trained = inspect(recording, Settings()), train([recording], CSP, Settings())
    model = trained.model
    assert report["used"] == list(model.montage.names) == [str(first + i) for i in range(8)]
    assert report["left_out"] == trained.left_out
    assert any("--channels" in note for note in trained.notes)
    later = unnamed(sitting, *kinds)
    assert Intake(later.layout, Settings(), model.montage).picks.tolist() == [
        first - 1 + i for i in range(8)
    ]
    assert_same(trials(later, model), trials(sitting, train([calibration], CSP, Settings()).model))


def test_sensors_have_no_say_in_the_unit(calibration):
    in_volts = replace(calibration, samples=calibration.samples[:, :4] * 1e-6)
    report = inspect(unnamed(in_volts, *UNICORN), Settings())
    assert (report["used"], report["unit"]) == (["1", "2", "3", "4"], "V")


def test_a_doubtful_column_is_named_and_the_flag_settles_it(calibration):
    stranger = calibration.samples[::-1, 0]
    recording = relabelled(calibration, [""] * 9, np.c_[calibration.samples, stranger])
    (note,) = inspect(recording, Settings())["notes"]
    assert note.endswith("the rest: 9; pick the EEG with --channels")
    settled = inspect(recording, Settings(channels=["1-8"]))
    assert (settled["notes"], settled["left_out"]) == ([], {"9": "not picked"})


def test_picked_channels_are_obeyed(calibration):
    recording, settings = unnamed(calibration, *UNICORN[:3]), Settings(channels=["1-8", "12"])
    names = train([recording], CSP, settings).model.montage.names
    assert list(names) == inspect(recording, settings)["used"] == [*"12345678", "12"]


def test_an_electrode_that_fails_late_is_left_out_by_both(calibration):
    failing = edited(calibration, (slice(-len(calibration.stamps) // 3, None), 7), 187_500)
    left_out = train([failing], CSP, Settings()).left_out
    assert left_out == inspect(failing, Settings())["left_out"] == {"Pz": "railed"}


@pytest.fixture(scope="module")
def marked(calibration, tmp_path_factory):
    """Pz is bad, a span touches trials 2 and 3, and other marks touch no window."""
    info = mne.create_info(list(calibration.layout.labels), 250, "eeg")
    raw = mne.io.RawArray(calibration.samples.T * 1e-6, info, first_samp=700, verbose="error")
    times, texts = zip(*calibration.markers, strict=True)
    marks = mne.Annotations(times, 0, texts)
    marks.append(times[2] + 3, 3, "bad_movement")
    marks.append(times[6] + 3.5, 2, "BAD_between")
    marks.append([times[9] + 4.5] * 2, [0, 0], ["BAD boundary", "EDGE boundary"])
    raw.set_annotations(marks).info["bads"] = ["Pz"]
    path = tmp_path_factory.mktemp("marked") / "marked_raw.fif"
    raw.save(path, verbose="error")
    return read_recording(path, Settings())


def test_what_is_marked_bad_is_left_out_of_training_and_named(marked):
    trained, report = train([marked], CSP, Settings()), inspect(marked, Settings())
    assert trained.left_out == report["left_out"] == {"Pz": "marked bad in the file"}
    assert trained.dropped == {"marked bad_movement in the file": 2}
    assert set(report["markers"]) == {"left", "right", "EDGE boundary"}
    assert inspect(marked, Settings(channels=["C3", "Pz"]))["used"] == ["C3", "Pz"]


def test_what_is_marked_bad_is_withheld_or_stood_in_for(marked, model):
    result = evaluate([marked], model, Settings())
    reasons = {i: row["reason"] for i, row in enumerate(result.trials) if row["reason"]}
    assert reasons == dict.fromkeys((2, 3), "marked bad_movement in the file")
    assert result.trials[0]["left_out"] == ("Pz",)


def test_a_bad_channel_keeps_the_others_in_their_places(calibration, sitting):
    def with_bad(recording, channel):
        recording = unnamed(recording, "eeg")
        bad = (BadChannel(channel, "marked bad"),)
        return replace(recording, layout=replace(recording.layout, bad=bad))

    montage = train([with_bad(calibration, 6)], CSP, Settings()).model.montage
    picks = Intake(with_bad(sitting, 2).layout, Settings(), montage).picks
    assert picks.tolist() == [0, 1, 2, 3, 4, 5, 7]


def test_no_sliding_window_is_decided_on_a_bad_span(calibration, sitting):
    plan = Plan(["grasp=right"], preset="self-paced", idle="rest")
    model = train([calibration.part(0, 20_000)], plan, Settings()).model
    spans = (BadSpan(10, 12, "BAD_a"), BadSpan(10.5, 11, "BAD_a"))
    windows = evaluate([replace(sitting, bad_spans=spans)], model, Settings()).windows
    clear_at = 12 + model.decoder.recipe.self_paced.window_s
    touched = {row["reason"] for row in windows if 10 <= row["onset"] < clear_at - 0.01}
    assert touched == {"marked BAD_a in the file"}
    assert all(row["label"] for row in windows if clear_at < row["onset"] < clear_at + 2)
