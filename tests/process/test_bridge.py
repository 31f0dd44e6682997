"""The bridge, with BrainFlow's own synthetic and playback boards and the real service."""

import signal
import subprocess
import sys

import numpy as np
import pytest

from bci_stream.bridge.boards import Board
from bci_stream.bridge.clock import BoardClock, arrival_times
from bci_stream.config import Settings
from bci_stream.errors import UserError
from bci_stream.lsl.network import liblsl
from bci_stream.recordings.read import read_all
from bci_stream.sources.board_table import facts_of
from tests.support.rig import PATIENCE_S, refusal, until
from tests.support.whole_rig import cyton_file

PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}


@pytest.mark.slow
def test_the_synthetic_board_is_recorded_with_its_labels_and_rate(rig):
    service = rig.service("--stream", "amp")
    began = liblsl().local_clock()
    bridge = rig.start("bridge", "Synthetic_Board", "--name", "amp", **PIPES)
    until(lambda: sum(p.stat().st_size for p in rig.folder.glob("sessions/*/*.xdf")) > 60_000)
    bridge.send_signal(signal.SIGTERM)
    output, log = bridge.communicate(timeout=PATIENCE_S)
    assert (bridge.returncode, output, len(log.splitlines())) == (0, "", 1)
    assert service.end() == 0
    recording = read_all(rig.sessions, Settings())[0]
    assert recording.layout.labels[:4] == ("Fz", "C3", "Cz", "C4")
    assert recording.layout.units == ("microvolts",) * 16
    assert recording.layout.rate_hz == 250
    assert began < recording.stamps[0] < recording.stamps[-1] < liblsl().local_clock()


@pytest.mark.slow
def test_played_cues_keep_their_samples_and_a_killed_bridge_stops_the_device(
    rig, model_file, sitting
):
    names = ",".join(sitting.layout.labels)
    cues = {index: index for index in range(25, len(sitting.samples), 25)}
    board = cyton_file(rig.folder / "cyton.csv", sitting.samples, cues)
    service = rig.service("--model", model_file)
    bridge = rig.start("bridge", *board, "--names", names, **PIPES)
    service.wait("status", state="ready")
    service.wait("status", count=3, after=len(service.messages), state="ready")
    assert service.ask("arm")["status"]["armed"]
    before = len(service.messages)
    bridge.kill()
    service.wait("command", after=before, action="stop")
    assert service.end() == 0
    recording = read_all(rig.sessions, Settings())[0]
    inside = [m for m in recording.markers if recording.stamps[0] < m.time < recording.stamps[-1]]
    assert inside
    for marker in inside:
        samples = recording.samples[np.abs(recording.stamps - marker.time) < 1e-3]
        assert np.abs(sitting.samples[int(marker.text)] - samples).max(axis=1).min() < 1e-3


@pytest.mark.slow
def test_a_board_that_goes_silent_ends_the_bridge(rig, sitting):
    board = cyton_file(rig.folder / "cyton.csv", sitting.samples[:250])
    bridge = rig.start("bridge", *board, **PIPES)
    output, log = bridge.communicate(timeout=PATIENCE_S)
    assert (bridge.returncode, output) == (75, "")
    assert "no more samples" in log.splitlines()[-1]


def test_a_file_of_another_board_is_refused(tmp_path, sitting):
    cyton_file(path := tmp_path / "cyton.csv", sitting.samples[:10])
    with pytest.raises(UserError, match="15 columns"):
        Board("playback", {"master_board": "ganglion", "file": path})


@pytest.mark.parametrize("spelling", ["synthetic", "SYNTHETIC_BOARD", "-1"])
def test_a_board_has_several_spellings(spelling):
    assert Board(spelling, {}).name == "synthetic"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["sinthetic"], "nearest are: synthetic"),
        (["-3"], "--master-board"),
        (["playback", "--master-board", "0", "--file", "absent.csv"], "Check --file"),
        (["synthetic", "--name", " "], "cannot be empty"),
    ],
)
def test_mistakes_get_one_line(arguments, words):
    assert words in refusal("bridge", *arguments)


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "brainflow", None)
    with pytest.raises(UserError, match="pip install brainflow"):
        Board("synthetic", {})


class TestStamps:
    def stamped(self, kept, counter):
        """The stamps, and the true times, of samples that come in bursts of 0.2 s."""
        taken = kept / 250
        arrivals = (kept // 50 * 50 + 49) / 250
        clock = BoardClock(250)
        bursts = np.split(np.arange(len(kept)), np.flatnonzero(np.diff(arrivals)) + 1)
        return np.concatenate([clock.stamps(arrivals[b], counter[b]) for b in bursts]), taken

    @pytest.mark.parametrize(("step", "turn"), [(1, 256), (2, 256), (1, 100), (1, 2**32)])
    def test_lost_packets_leave_gaps_and_bursts_leave_none(self, step, turn):
        kept = np.delete(np.arange(2000), np.r_[310:313, 505:520, 1190:1230])
        stamps, taken = self.stamped(kept, kept * step % turn)
        assert stamps == pytest.approx(taken)

    def test_a_loss_of_a_whole_turn_of_the_counter_shows_too(self):
        kept = np.delete(np.arange(2000), np.r_[500:756])
        stamps, taken = self.stamped(kept, kept % 256)
        assert stamps == pytest.approx(taken)

    @pytest.mark.parametrize(("name", "lost"), [("cyton_daisy", 130), ("ganglion", 40)])
    def test_a_known_boards_counter_is_read_its_own_way(self, name, lost):
        facts = facts_of(name)
        kept = np.delete(np.arange(2000), np.s_[1000 : 1000 + lost])
        counter = kept // facts.counting.samples * facts.counting.step % facts.counting.wrap
        taken, clock = kept / facts.rate_hz, BoardClock(facts.rate_hz, facts.counting)
        chunks = zip(*(own.reshape(-1, 10) for own in (taken, counter)), strict=True)
        assert np.concatenate([clock.stamps(*own) for own in chunks]) == pytest.approx(taken)

    def test_a_false_rate_is_measured_and_does_not_look_like_lag(self):
        clock = BoardClock(1000)
        for samples in np.arange(3000).reshape(-1, 10):
            stamps = clock.stamps(samples / 500, samples % 256)
        assert clock.true_hz == pytest.approx(500)
        assert stamps == pytest.approx(samples / 500)

    def test_without_a_counter_the_arrivals_stand(self):
        kept = np.arange(500)
        stamps, _ = self.stamped(kept, kept * 0)
        assert stamps == pytest.approx((kept // 50 * 50 + 49) / 250)

    def test_age_is_kept_unless_the_board_is_on_another_clock(self):
        assert arrival_times(np.array([997.0, 998.0]), 1000, 50).tolist() == [47, 48]
        assert arrival_times(np.array([7.0, 8.0]), 1000, 50).tolist() == [49, 50]
