"""The recorder, turn by turn, on a disk that fills, refuses and is rearranged under it."""

import json
import os
import resource
import shutil
import stat
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import pyxdf
from structlog.testing import capture_logs

from bci_stream.config import Settings
from bci_stream.errors import UserError
from bci_stream.evaluation.sessions import evaluate_session
from bci_stream.lsl.inlets import Chunk
from bci_stream.recordings.read import read_recording
from bci_stream.service import recorder
from bci_stream.service.recorder import NewModel, NewPart, Recorder
from bci_stream.store.models.file import check_replaceable, is_model, load_model, save_model
from bci_stream.store.sessions import writer as session_writer
from bci_stream.store.sessions.resuming import last_checkpoint
from tests.support.rig import assert_same, trials

SECOND = 250


class Session:
    """Gives a recorder a sitting, a second at a time."""

    def __init__(self, root, sitting, model):
        self.root, self.sitting, self.model = root, sitting, model
        self.recorder = Recorder(Settings(sessions=root), "test")
        self.seconds = 0
        self.recorder.put(NewModel(model, "first"))
        self.split()

    def split(self):
        part = NewPart(self.sitting.layout, self.sitting.samples.dtype, "uid")
        self.recorder.put(part)
        self.recorder.turn()
        return part.before.result(0)

    def play(self, seconds, turn=True):
        for _ in range(seconds):
            if self.seconds * SECOND >= len(self.sitting.stamps):
                return
            part = self.sitting.part(self.seconds * SECOND, (self.seconds + 1) * SECOND)
            for item in (*part.markers, Chunk(part.samples, part.stamps, 0.0, 0.0)):
                self.recorder.put(item)
            self.recorder.put(b'status {"seq":%d,"reason":"%s"}' % (self.seconds, b"x" * 300))
            self.seconds += 1
            if turn:
                self.recorder.turn()

    def finish(self):
        self.play(1000)
        self.recorder.close()
        self.recorder.turn()
        return self.recorder.folder

    def assert_whole(self):
        folder = self.finish()
        assert self.recorder.problem is None
        (path,) = folder.glob("*.xdf")
        np.testing.assert_array_equal(samples(path), self.sitting.samples)
        assert [message["seq"] for message in messages(folder)] == list(range(self.seconds))
        result = evaluate_session(folder, Settings())
        assert_same(result.trials, trials(self.sitting, self.model))
        assert result.notes == []

    def assert_says_missing(self):
        notes = evaluate_session(self.finish(), Settings()).notes
        assert any("eeg-001.xdf: EEG is missing" in note for note in notes)


@pytest.fixture
def session(tmp_path, sitting, model):
    session = Session(tmp_path / "sessions", sitting, model)
    session.play(3)
    yield session
    session.finish()


def samples(path):
    return read_recording(Path(path), Settings()).samples


def messages(folder):
    return [json.loads(line) for line in (folder / "messages.jsonl").read_text().splitlines()]


@contextmanager
def files_limited_to(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        with capture_logs():  # pytest's own capture is a file too
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@contextmanager
def refusing(name):
    """As under a virus scanner."""
    real = Path.replace

    def refuse(source, target):
        if target.name == name:
            raise PermissionError(13, "Permission denied")
        return real(source, target)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "replace", refuse)
        yield


@pytest.mark.parametrize(
    "name", ["checkpoint.bci", "session.json", "model-002.bci", "checkpoint-001.bci"]
)
def test_a_refused_file_holds_up_no_eeg_and_is_tried_again(session, model, name):
    second = replace(model, preset="second")
    folder = session.recorder.folder
    session.recorder.put(model)
    session.play(1)
    with refusing(name):
        session.recorder.put(NewModel(second, "second"))
        session.recorder.put(second)
        session.play(2)
        assert name in session.recorder.problem
        assert len(samples(folder / "eeg-001.xdf")) == 6 * SECOND
        # A restart must not resume one model from the other's checkpoint.
        for digest, preset in (("first", model.preset), ("second", "second")):
            if last := last_checkpoint(Settings(sessions=session.root), digest):
                assert load_model(last.path).preset == preset
    session.assert_whole()
    assert (
        load_model(last_checkpoint(Settings(sessions=session.root), "second").path).preset
        == "second"
    )
    assert load_model(folder / "model-002.bci").preset == "second"
    assert load_model(folder / "checkpoint-001.bci").preset == model.preset


@pytest.mark.parametrize("name", ["messages.jsonl", "eeg-001.xdf"])
def test_a_disk_that_fills_in_mid_record_and_is_freed_loses_nothing(session, name):
    folder = session.recorder.folder
    with files_limited_to((folder / name).stat().st_size + 100):
        session.play(20)
    assert "not recording" in session.recorder.problem
    assert len(messages(folder)) >= 3
    session.assert_whole()


def test_past_what_memory_may_hold_evaluate_says_that_eeg_is_missing(session, monkeypatch):
    monkeypatch.setattr(session_writer, "_MOST_EEG_BYTES", 50_000)
    with files_limited_to(1):
        session.play(20)
    session.assert_says_missing()
    kept = samples(session.recorder.folder / "eeg-001.xdf")
    assert 0 < len(session.sitting.samples) - len(kept) < 20 * SECOND


def test_what_a_slow_disk_drops_is_noted_and_the_warning_clears(session, monkeypatch):
    monkeypatch.setattr(recorder, "_MOST_ITEMS", 10)
    session.play(20, turn=False)
    assert "falls behind" in session.recorder.problem
    session.recorder.turn()
    session.assert_says_missing()
    assert session.recorder.problem is None


def test_a_split_names_no_file_that_is_not_whole(session):
    with files_limited_to(1):
        session.play(1)
        assert session.split() is None
    assert len(samples(session.finish() / "eeg-001.xdf")) == 4 * SECOND


@pytest.mark.parametrize("place", ["sessions/P07", "P07"])
def test_a_renamed_or_moved_folder_is_followed(session, tmp_path, place):
    session.recorder.folder.rename(tmp_path / place)
    session.recorder.put(session.model)
    session.assert_whole()
    assert session.recorder.folder == tmp_path / place
    assert is_model(tmp_path / place / "checkpoint.bci")


def test_a_split_gives_the_path_after_a_rename(session, tmp_path):
    session.root.rename(tmp_path / "study")
    assert len(samples(session.split())) == 3 * SECOND


@pytest.mark.parametrize(
    "remove",
    [
        shutil.rmtree,
        lambda folder: shutil.rmtree(folder.parent),
        lambda folder: folder.rename(folder.parents[1] / ".Trash-1000"),
        lambda folder: (folder / "eeg-001.xdf").unlink(),
    ],
    ids=["folder", "all sessions", "to the trash", "file"],
)
def test_after_a_deletion_all_that_follows_is_recorded(session, remove):
    remove(session.recorder.folder)
    session.assert_says_missing()
    (path,) = session.root.glob("*/*.xdf")
    np.testing.assert_array_equal(samples(path), session.sitting.samples[3 * SECOND :])


def test_a_checkpoint_that_cannot_be_encoded_costs_only_itself(session, model):
    session.recorder.put(replace(model, rate_hz=float("nan")))
    session.play(1)
    assert "ValueError" in session.recorder.problem
    session.assert_whole()


def test_one_bad_byte_costs_only_its_chunk(session, tmp_path):
    session.play(3)
    data = Path(session.split()).read_bytes()
    stamp = session.sitting.stamps[2 * SECOND].tobytes()
    start = data.rindex(b"\x08" + stamp) - 16  # length, tag, stream and count precede the samples
    path = tmp_path / "damaged.xdf"
    expected = np.delete(session.sitting.samples[: 6 * SECOND], np.s_[2 * SECOND : 3 * SECOND], 0)
    for at in range(start, start + 16):
        for value in {0, 1, 2, 0x7F, 0xFF} - {data[at]}:
            path.write_bytes(data[:at] + bytes([value]) + data[at + 1 :])
            recording = read_recording(path, Settings())
            np.testing.assert_array_equal(recording.samples, expected)
            assert recording.cut
    # Other readers find their way by the boundary chunks.
    path.write_bytes(data[:start] + b"\xff" + data[start + 1 :])
    assert len(pyxdf.load_xdf(path)[0][0]["time_stamps"]) == 5 * SECOND


def test_what_is_stored_is_private_and_folders_that_existed_keep_their_modes(
    tmp_path, sitting, model
):
    tmp_path.chmod(0o755)
    mask = os.umask(0)
    try:
        session = Session(tmp_path / "study/sessions", sitting.part(0, 500), model)
        session.recorder.put(model)
        session.finish()
        save_model(model, tmp_path / "models/new/model.bci")
    finally:
        os.umask(mask)
    modes = {(path.is_dir(), stat.S_IMODE(path.stat().st_mode)) for path in tmp_path.rglob("*")}
    assert modes == {(True, 0o700), (False, 0o600)}
    assert stat.S_IMODE(tmp_path.stat().st_mode) == 0o755


@pytest.mark.parametrize("name", ["x" * 300, "pipe", "loop", ".", "a\0b", "\ud800"], ids=ascii)
def test_a_path_that_cannot_be_a_model_is_refused(tmp_path, name):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "loop").symlink_to("loop")
    assert not is_model(tmp_path / name)
    with pytest.raises(UserError, match="Check the path"):
        load_model(tmp_path / name)


def test_a_folder_that_may_not_be_entered_is_refused(tmp_path, monkeypatch):
    def refuse(*arguments, **options):  # modes do not bind root, who may be running this
        raise PermissionError(13, "Permission denied")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "stat", refuse)
        for use in (load_model, check_replaceable):
            with pytest.raises(UserError, match="Permission denied"):
                use(tmp_path / "model.bci")
