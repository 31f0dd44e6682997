"""BCI2000 files, written here from simulated EEG."""

import numpy as np
import pytest

from bci_stream.config import Settings
from bci_stream.errors import UserError
from bci_stream.recordings.read import read_recording

CUES = {100: 1, 400: 2, 700: 300}


def save(path, eeg, kind="int16", gain="0.1", cue_state="TargetCode"):
    """The cue's state starts at bit 1, after Running, and so spans bytes."""
    count = eeg.shape[1]
    body = "\r\n".join(
        [
            "[ State Vector Definition ]",
            "Running 1 0 0 0",
            f"{cue_state} 16 0 0 1",
            "Feedback 1 0 2 1",
            "[ Parameter Definition ]",
            "Source:Signal%20Properties int SamplingRate= 250Hz 256Hz 1 % // a = b",
            f"Source floatlist SourceChGain= {count} {f'{gain} ' * count}1 % % // per count",
            f"Source floatlist SourceChOffset= {count} {'40 ' * count}0 % %",
            "Source list ChannelNames= { a b } C3 EEG%20C4 % % %",
            "\r\n",
        ]
    )
    first = "BCI2000V= 1.1 HeaderLen= {:6} SourceCh= {} StatevectorLen= 3 DataFormat= {}\r\n"
    size = len(first.format(0, count, kind) + body)
    states = np.ones(len(eeg), "<u4")
    for start, code in CUES.items():
        states[start : start + 100] |= code << 1
        states[start + 50 : start + 100] |= 1 << 17
    counts = np.ascontiguousarray(np.round(eeg * 10 + 40), kind)
    frames = np.hstack([counts.view("u1"), states[:, None].view("u1")[:, :3]])
    path.write_bytes((first.format(size, count, kind) + body).encode() + frames.tobytes())
    return path


@pytest.fixture
def eeg(sitting):
    return sitting.samples[:1000, :3]


@pytest.mark.parametrize(
    ("kind", "gain", "state"),
    [
        ("int16", "0.1", "TargetCode"),
        ("int32", "0.1muV", "StimulusCode"),
        ("float32", "1e-4mV", "TargetCode"),
    ],
)
def test_samples_names_and_cues(tmp_path, eeg, kind, gain, state):
    recording = read_recording(save(tmp_path / "run.dat", eeg, kind, gain, state), Settings())
    assert recording.samples == pytest.approx(eeg, abs=0.051)
    assert recording.layout.labels == ("C3", "EEG C4", "")
    assert list(recording.markers) == [(at / 250, str(code)) for at, code in CUES.items()]
    assert not recording.cut


def test_trigger_picks_a_state(tmp_path, eeg):
    path, settings = save(tmp_path / "run.dat", eeg), Settings(trigger="feedback")
    run = read_recording(path, settings).engine_input(settings)
    assert run.markers == [((at + 50) / 250, "1") for at in CUES]
    assert run.eeg.shape == eeg.shape
    with pytest.raises(UserError, match="Running, TargetCode, Feedback"):
        read_recording(path, Settings(trigger="Result"))


def test_a_cut_file_gives_its_whole_samples_or_one_line(tmp_path, eeg):
    path = save(tmp_path / "run.dat", eeg)
    whole = path.read_bytes()
    path.write_bytes(whole[:-4])
    recording = read_recording(path, Settings())
    assert (len(recording.stamps), recording.cut) == (999, True)
    for size in (12, 60, 200):
        path.write_bytes(whole[:size])
        with pytest.raises(UserError, match="damaged BCI2000 header"):
            read_recording(path, Settings())
