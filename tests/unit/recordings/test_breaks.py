"""However a format marks a pause, cues stay with their simulated EEG, and no window spans it."""

from dataclasses import replace

import edfio
import mne
import numpy as np
import pytest

from bci_stream.config import Settings
from bci_stream.recordings.read import read_recording
from tests.support.rig import save_xdf, trials
from tests.unit.recordings import test_bci2000

RATE_HZ = 250


@pytest.fixture(scope="module")
def splice(sitting):
    """A whole second that lies inside the fourth trial's window."""
    return int(sitting.markers[3].time) + 2


def as_raw(recording, annotations):
    info = mne.create_info(list(recording.layout.labels), RATE_HZ, "eeg")
    raw = mne.io.RawArray(1e-6 * recording.samples.T, info, verbose="error")
    for time, text in (*recording.markers, *annotations):
        raw.annotations.append(time, 0, text)
    return raw


def assert_only_the_fourth_is_withheld(path, model, **settings):
    decided = trials(read_recording(path, Settings(**settings)), model)
    assert [own["label"] == own["truth"] for own in decided] == [n != 3 for n in range(8)]
    assert decided[3]["label"] is None


@pytest.mark.parametrize("text", ["boundary", "New Segment/", "EDGE boundary", "32766"])
def test_a_marker_that_means_a_splice(tmp_path, sitting, model, splice, text):
    as_raw(sitting, [(0, text), (splice, text)]).save(path := tmp_path / "raw.fif", verbose="error")
    assert_only_the_fourth_is_withheld(path, model)


def test_a_paused_edf(tmp_path, sitting, model, splice):
    def clock(time):
        return time + 60 * (time >= splice)

    def cells(width, *values):
        return "".join(f"{value:<{width}}" for value in values)

    def each(eeg, notes):
        return [eeg] * 8 + [notes]

    seconds = len(sitting.stamps) // RATE_HZ
    header = cells(8, 0) + cells(80, "X X X X", "Startdate X X X X")
    header += cells(8, "01.01.27", "10.00.00", 2560) + cells(44, "EDF+D") + cells(8, seconds, 1)
    header += cells(4, 9) + cells(16, *sitting.layout.labels, "EDF Annotations") + " " * 720
    header += cells(8, *each("uV", ""), *each(-3276.8, -1), *each(3276.7, 1))
    header += cells(8, *[-32768] * 9, *[32767] * 9) + " " * 720
    header += cells(8, *each(RATE_HZ, 32)) + " " * 288
    with (path := tmp_path / "paused.edf").open("wb") as file:
        file.write(header.encode())
        for second, eeg in enumerate(sitting.samples[: seconds * RATE_HZ].reshape(seconds, -1, 8)):
            own = [(second, ""), *(m for m in sitting.markers if int(m.time) == second)]
            notes = "".join(f"+{clock(time):g}\x14{text}\x14\0" for time, text in own)
            file.write(
                (10 * eeg.T).round().astype("<i2").tobytes() + notes.encode().ljust(64, b"\0")
            )
    assert_only_the_fourth_is_withheld(path, model)


def test_a_biosemi_file_that_was_paused(tmp_path, sitting, splice):
    status = np.zeros(20 * RATE_HZ)
    status[: RATE_HZ // 2] = status[7 * RATE_HZ : 8 * RATE_HZ] = 1 << 16
    whole = (-(2**23), 2**23 - 1)
    signals = [
        edfio.BdfSignal(sitting.samples[: len(status), 0], RATE_HZ, label="C3"),
        edfio.BdfSignal(status, RATE_HZ, label="Status", physical_range=whole, digital_range=whole),
    ]
    edfio.Bdf(signals).write(path := tmp_path / "paused.bdf")
    assert [span.start for span in read_recording(path, Settings()).bad_spans] == [7]


@pytest.mark.parametrize("column", ["time", "counter"])
def test_text_whose_time_starts_again_or_whose_counter_skips(
    tmp_path, sitting, model, splice, column
):
    rows, cues = np.arange(len(sitting.stamps)), np.full(len(sitting.stamps), "", object)
    for time, text in sitting.markers:
        cues[round(time * RATE_HZ)] = text
    is_later = rows >= splice * RATE_HZ
    first = (
        rows / RATE_HZ - splice * is_later if column == "time" else (rows + 100 * is_later) % 256
    )
    lines = [",".join([column, *sitting.layout.labels, "marker"])]
    lines += [",".join(map(str, row)) for row in np.c_[first, sitting.samples.round(2), cues]]
    (path := tmp_path / "joined.csv").write_text("\n".join(lines))
    assert_only_the_fourth_is_withheld(path, model, rate_hz=RATE_HZ)


def test_bci2000s_block_times_show_a_pause(tmp_path, sitting, monkeypatch):
    blocks_ms = {start: start * 4 + 1 + 3000 * (start >= 500) for start in range(0, 1000, 100)}
    monkeypatch.setattr(test_bci2000, "CUES", blocks_ms)
    path = test_bci2000.save(tmp_path / "a.dat", sitting.samples[:1000], cue_state="SourceTime")
    assert [span.start for span in read_recording(path, Settings()).bad_spans] == [2]


def test_a_programs_own_marker_in_xdf_is_no_splice(tmp_path, sitting):
    markers = tuple(marker._replace(text="boundary") for marker in sitting.markers)
    path = save_xdf(replace(sitting, markers=markers), tmp_path / "own.xdf")
    assert not read_recording(path, Settings()).bad_spans
