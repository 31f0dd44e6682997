"""A long file is read in pieces, with the same results. Here every file counts as long."""

import sys

import mne
import numpy as np
import pytest

from bci_stream.cli import app
from bci_stream.config import Settings
from bci_stream.evaluation.inspection import inspect
from bci_stream.evaluation.scoring import evaluate
from bci_stream.lsl.replay import programme
from bci_stream.recordings.read import read_recording
from bci_stream.recordings.simulate import Participant
from bci_stream.sources import pieces
from bci_stream.training.train import Plan, train
from tests.support.rig import span


def saved(path, rate_hz):
    """The cues are in a trigger channel."""
    person = Participant(4, rate_hz, strength=0.4)
    recording = person.record(person.cues(12), rest_s=4)
    trigger = np.zeros(len(recording.stamps))
    for trial, marker in enumerate(recording.markers):
        trigger[span(recording, trial, 0, 0.1)] = 1 + (marker.text == "right")
    info = mne.create_info([*recording.layout.labels, "STI"], rate_hz, ["eeg"] * 4 + ["stim"])
    raw = mne.io.RawArray(np.c_[recording.samples * 1e-6, trigger].T, info, verbose="error")
    raw.save(path, verbose="error")
    return path


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate_hz", "preset", "idle"), [(250, "self-paced", "rest"), (2048, "csp", "rest")]
)
def test_pieces_give_what_the_whole_gives(tmp_path, monkeypatch, rate_hz, preset, idle):
    path, settings = saved(tmp_path / "long_raw.fif", rate_hz), Settings()

    def results(recording):
        trained = train([recording], Plan(["a=1", "b=2"], preset=preset, idle=idle), settings)
        scored = evaluate([recording.part(999, 40 * rate_hz)], trained.model, settings)
        played = programme([recording, recording], settings).samples
        seam = played[len(recording.stamps) - 5 : len(recording.stamps) + 5].tolist()
        return inspect(recording, settings), trained.summary(), scored.summary(), seam

    whole = results(read_recording(path, settings))
    monkeypatch.setattr(pieces, "HELD_VALUES", 40_000)
    recording = read_recording(path, settings)
    assert isinstance(recording.engine_input(settings).eeg, pieces.Pieces)
    assert isinstance(recording.samples, pieces.Pieces)
    assert results(recording) == whole


def test_an_events_table_replaces_a_long_files_trigger(tmp_path, monkeypatch):
    path = saved(tmp_path / "long_raw.fif", 250)
    time, code = read_recording(path, Settings()).engine_input(Settings()).markers[0]
    table = f"onset\ttrial_type\tvalue\n{time}\tfirst\t{code}\n"
    (tmp_path / "long_raw_events.tsv").write_text(table)
    whole = read_recording(path, Settings())
    monkeypatch.setattr(pieces, "HELD_VALUES", 40_000)
    recording = read_recording(path, Settings())
    assert isinstance(recording.samples, pieces.Pieces)
    assert recording.markers == whole.markers
    assert len(recording.markers) == 12


def test_running_out_of_memory_is_one_line(tmp_path, monkeypatch, capsys):
    path = saved(tmp_path / "long_raw.fif", 250)
    monkeypatch.setattr(mne.io.BaseRaw, "get_data", lambda *_, **__: np.empty(2**60, np.uint8))
    monkeypatch.setattr(sys, "argv", ["bci-stream", "inspect", str(path)])
    with pytest.raises(SystemExit, match="2"):
        app.main()
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("Error: Out of memory.")
