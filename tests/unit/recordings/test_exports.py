"""Labs' text exports, written from simulated numbers."""

import unicodedata

import numpy as np
import pytest

from bci_stream.config import Settings
from bci_stream.recordings.read import read_recording
from bci_stream.sources.markers import CueTable
from bci_stream.training.epoching.task import make_task
from tests.support.rig import assert_same, trials
from tests.unit.recordings.test_formats import examined

ROWS = 2000
INDEX = np.arange(ROWS)
NOISE = np.random.default_rng(0).normal(0, 20, (ROWS, 128)).round(2)
C3 = NOISE[:, 0]


def saved(folder, columns, head="", mark=","):
    rows = (mark.join(map(str, row)) for row in zip(*columns, strict=True))
    (path := folder / "export.csv").write_text(head + "\n".join(rows), encoding="utf-8")
    return path


def pulses(cues, idle=0):
    return [cues.get(i, idle) for i in range(ROWS)]


def cues_by_row(path, **given):
    settings = Settings(**given)
    run = read_recording(path, settings).engine_input(settings)
    return [(round(time * run.intake.rate_hz), text) for time, text in run.markers]


JITTER_S = np.random.default_rng(1).normal(0, 1e-4, ROWS)
STAMPS = {
    "bursts": (250, 1.7e9 + INDEX // 10 * 0.04 + INDEX % 10 * 1e-5),
    "repeated": (250, 1.7e9 + INDEX // 10 * 0.04),
    "one infinite": (250, np.where(INDEX == 9, np.inf, INDEX / 250)),
    "jitter": (250, INDEX / 250 + JITTER_S),
    **{f"{hz} Hz in ms": (hz, (INDEX / hz).round(3)) for hz in (128, 256, 300, 512, 600)},
}


@pytest.mark.parametrize("way", STAMPS)
def test_the_rate_survives_untidy_stamps(tmp_path, way):
    rate_hz, stamps = STAMPS[way]
    report = examined(saved(tmp_path, [stamps, C3], "time,C3\n"))
    assert (report["rate"], report["lossy"]) == (rate_hz, False)


@pytest.mark.parametrize("way", ["jitter", "128 Hz in ms", "256 Hz in ms", "300 Hz in ms"])
def test_lost_rows_do_not_lower_the_rate(tmp_path, way):
    rate_hz, stamps = STAMPS[way]
    kept = np.random.default_rng(2).random(ROWS) > 0.08
    report = examined(saved(tmp_path, [stamps[kept], C3[kept]], "time,C3\n"))
    assert (report["rate"], report["lossy"]) == (rate_hz, True)
    assert "of the rows are lost" in report["notes"][0]


def test_times_of_day_give_the_rate_across_midnight(tmp_path):
    stamps = np.datetime64("2026-01-01T23:59:58.000") + INDEX * np.timedelta64(4, "ms")
    report = examined(saved(tmp_path, [stamps, C3], "TimeStamp,C3\n"))
    assert (report["rate"], report["lossy"]) == (250, False)


def brainflow_columns(width, eeg, rate_hz, counter=0):
    columns = [np.zeros(ROWS)] * width
    columns[counter] = INDEX // 2 % 100
    for i in eeg:
        columns[i] = NOISE[:, i % 128] - 50_000
    columns[-2:] = 1.7e9 + INDEX / rate_hz, pulses({0: 1.0, 500: 2.0, 900: 1.5})
    return columns


@pytest.mark.slow
@pytest.mark.parametrize("mark", "\t,")
@pytest.mark.parametrize(
    ("width", "eeg", "rate_hz", "counter"),
    [
        pytest.param(15, range(1, 5), 200, 0, id="Ganglion"),
        pytest.param(24, range(1, 9), 250, 0, id="Cyton"),
        pytest.param(32, range(1, 17), 125, 0, id="Daisy"),
        pytest.param(19, range(8), 250, 15, id="Unicorn"),
        pytest.param(29, range(9, 25), 250, 0, id="Galea"),
        pytest.param(12, range(1, 5), 250, 0, id="BrainBit"),
        pytest.param(12, range(1, 9), 250, 0, id="Notion"),
        pytest.param(21, range(1, 7), 500, 0, id="a board of the future"),
    ],
)
def test_brainflow_boards(tmp_path, mark, width, eeg, rate_hz, counter):
    path = saved(tmp_path, brainflow_columns(width, eeg, rate_hz, counter), mark=mark)
    report = examined(path)
    assert (report["rate"], report["channels"]) == (rate_hz, [str(i + 1) for i in eeg])
    assert cues_by_row(path) == [(0, "1"), (500, "2"), (900, "1.5")]


def test_brainflow_data_saved_by_pandas(tmp_path):
    head = ",".join(["", *map(str, range(15))]) + "\n"
    report = examined(saved(tmp_path, [INDEX, *brainflow_columns(15, range(1, 5), 200)], head))
    assert (report["rate"], report["samples"], report["channels"]) == (200, ROWS, list("3456"))


def test_emotivpro(tmp_path):
    slow = [NOISE[i, 9] if i % 16 == 0 else "" for i in INDEX]
    columns = {
        "Timestamp": 1.7e9 + INDEX / 127,
        "EEG.Counter": INDEX % 128,
        "EEG.Interpolated": 0 * INDEX,
        "EEG.AF3": 4200 + NOISE[:, 0],
        "EEG.T7": 4200 + NOISE[:, 1],
        "EEG.RawCq": 400 + NOISE[:, 2],
        "MarkerIndex": pulses({300: 1, 900: 2}, ""),
        "MarkerValueInt": pulses({300: 7, 900: 0}, ""),
        "EEG.MarkerHardware": pulses({300: 7}),
        **dict.fromkeys(["CQ.AF3", "EQ.T7", "MOT.Q0", "PM.Focus.Raw", "POW.AF3.Theta"], slow),
    }
    head = f"title:a, sampling rate:eeg_128;mot_64, samples:{ROWS}\n{','.join(columns)}\n"
    report = examined(path := saved(tmp_path, columns.values(), head))
    assert (report["rate"], report["channels"]) == (128, ["AF3", "T7"])
    assert cues_by_row(path) == [(300, "7"), (900, "0")]
    assert examined(path, channels=("AF3",))["used"] == ["AF3"]


@pytest.mark.parametrize("trigger", ["Direction", "2"])
def test_a_column_of_words_gives_the_cues_once_named(tmp_path, trigger):
    words = np.repeat(["Rest", "Left", "Rest", "Right"], 500)
    path = saved(tmp_path, [INDEX / 250, C3, words], "time,C3,Direction\n")
    assert "--trigger" in examined(path)["notes"][0]
    assert examined(path, trigger=trigger)["markers"] == {"Rest": 2, "Left": 1, "Right": 1}


@pytest.mark.parametrize("labels", [(0, 1, 0, 1), (1, 0, 2, 0), (-1, 1, -1, 1)])
def test_every_block_of_a_label_column_is_a_cue(tmp_path, labels):
    path = saved(tmp_path, [INDEX / 250, C3, np.repeat(labels, 500)], "time,C3,label\n")
    assert cues_by_row(path) == [(500 * i, str(label)) for i, label in enumerate(labels)]
    classes = [f"a={labels[0]}", f"b={labels[1]}"]
    task = make_task(classes, (0.5, 1.5), None, examined(path)["markers"])
    assert task.markers == ((str(labels[0]),), (str(labels[1]),))


def test_0_is_idle_between_pulses_and_a_cue_in_several_columns_counts_once(tmp_path):
    first, second = pulses({300: 1, 900: 2}), pulses({301: 1, 1500: 3})
    columns = [INDEX / 250, C3, first, second, pulses({300: "S 1"}, "")]
    path = saved(tmp_path, columns, "time,C3,trigger,marker,event\n")
    assert cues_by_row(path) == [(300, "S 1"), (900, "2"), (1500, "3")]


@pytest.mark.parametrize("under", ["-,-,-,", "s,uV,uV,-", "[s],[µV],[µV],", "s,uV,uV,\n-------"])
def test_units_or_dashes_under_the_header(tmp_path, under):
    columns = [INDEX / 125, C3, NOISE[:, 1], pulses({251: "left"}, "")]
    report = examined(saved(tmp_path, columns, f"time,C3,C4,marker\n{under}\n"))
    assert (report["rate"], report["samples"], report["channels"]) == (125, ROWS, ["C3", "C4"])


def test_an_accent_is_the_same_however_it_is_encoded(tmp_path):
    combining = unicodedata.normalize("NFD", "fermé")
    cues = pulses({100: "fermé", 700: combining, 1400: "ouvert"}, "")
    counts = examined(saved(tmp_path, [INDEX / 250, C3, cues], "time,C3,marker\n"))["markers"]
    assert counts == {"fermé": 2, "ouvert": 1}
    task = make_task([f"a={combining}", "b=ouvert"], (0.5, 2), None, counts)
    assert CueTable(task.markers, None)("FERMÉ") == 0


def test_a_column_named_by_trigger_decides_as_the_recording_does(model, sitting, tmp_path):
    cues = {round(250 * time): text for time, text in sitting.markers}
    rows = np.arange(len(sitting.stamps))
    head = ",".join(["time", *sitting.layout.labels, "side"]) + "\n"
    path = saved(tmp_path, [rows / 250, *sitting.samples.T, [cues.get(i, "") for i in rows]], head)
    recording = read_recording(path, Settings(trigger="side"))
    assert_same(trials(recording, model), trials(sitting, model), 1e-9)
