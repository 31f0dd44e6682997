"""A rate is found from a device, a counter or the stamps' structure. The EEG is simulated."""

import numpy as np
import pytest

from bci_stream.config import Settings
from bci_stream.errors import UserError
from bci_stream.recordings.read import read_recording
from bci_stream.recordings.simulate import Participant
from bci_stream.training.train import Plan, train
from tests.support.rig import CLASSES

EEG = np.random.default_rng(0).normal(0, 20, (6400, 8)).round(2)
ROWS = np.arange(len(EEG))


def read(folder, table, header="", name="eeg.csv", **settings):
    np.savetxt(folder / name, table, "%.14g", "\t", header=header, comments="")
    return read_recording(folder / name, Settings(**settings))


@pytest.mark.parametrize("lost", [0, 0.08])
def test_one_stamp_for_each_packet(tmp_path, lost):
    kept = np.repeat(np.random.default_rng(1).random(200) >= lost, 32)
    table = np.c_[ROWS // 32 * 32 / 250, EEG[:, :2], ROWS == 40][kept]
    recording = read(tmp_path, table, "time\tC3\tC4\tmarker")
    assert recording.layout.rate_hz == 250
    assert recording.stamps[:-32] == pytest.approx(ROWS[kept][:-32] / 250)
    assert any("are lost" in note for note in recording.notes) == bool(lost)


def test_a_lossy_ganglion(tmp_path):
    packets, table = ROWS // 2, np.zeros((len(EEG), 15))
    table[:, 0], table[:, 1:5], table[:, 13] = (
        100 + packets % 100,
        EEG[:, :4],
        1.7e9 + packets / 100,
    )
    recording = read(tmp_path, table[(np.random.default_rng(0).random(3200) > 0.2)[packets]])
    assert recording.layout.rate_hz == 200
    assert "the packet counter shows that 21% of the samples are lost" in recording.notes


@pytest.mark.parametrize(
    ("width", "rate_hz", "per_s", "unit"), [(14, 500, 1, "volts"), (12, 256, 1000, "microvolts")]
)
def test_an_ants_and_a_crowns_triggers_and_units(tmp_path, width, rate_hz, per_s, unit):
    table = np.zeros((len(EEG), width))
    table[:, 0], table[:, 1:9], table[:, -2] = ROWS, EEG, per_s * (1.7e9 + ROWS / rate_hz)
    table[2 * rate_hz : 2 * rate_hz + 5, -3] = 3
    recording = read(tmp_path, table)
    assert (recording.layout.rate_hz, recording.layout.units[1]) == (rate_hz, unit)
    assert recording.markers == ((pytest.approx(2, abs=1e-3), "3"),)


def test_a_board_that_may_have_an_ecg_channel_says_so(tmp_path):
    recording = read(tmp_path, np.c_[ROWS % 256, EEG, 1.7e9 + ROWS / 250, 0 * ROWS])
    assert "synchroni_octo_8_channels has only 7" in recording.notes[0]


@pytest.mark.parametrize("first", [0, 1])
def test_channels_that_are_only_numbered(tmp_path, first):
    names = tuple(str(first + number) for number in range(4))
    recording = read(tmp_path, np.c_[ROWS / 200, EEG[:, :4]], "\t".join(["timestamp", *names]))
    assert (recording.layout.labels, recording.layout.rate_hz) == (names, 200)
    assert len(recording.stamps) == len(EEG)


def test_an_impossible_rate_is_one_line(tmp_path):
    with pytest.raises(UserError, match="give --rate 250"):
        read(tmp_path, EEG, rate_hz=0.004)
    with pytest.raises(UserError, match="too slow"):
        read(tmp_path, np.c_[1.7e9 + ROWS * 0.5, EEG[:, 0]], "time\tC3")


def test_one_cap_at_two_rates_trains_together():
    people = (Participant(8, rate_hz, seed=7, strength=0.5) for rate_hz in (160, 128))
    recordings = [person.record(person.cues(12)) for person in people]
    model = train(recordings, Plan(CLASSES, preset="csp"), Settings()).model
    assert (sum(model.class_trials), model.score.usable) == (24, True)
