"""Train, replay, run and subscribe, as separate processes."""

import json
import signal
import socket
import subprocess
from dataclasses import replace

import pytest

from bci_stream.config import Settings
from bci_stream.evaluation.scoring import evaluate
from tests.support import sources
from tests.support.rig import (
    COMMAND,
    GRASP,
    UNHURRIED,
    assert_same,
    cli,
    free_port,
    refusal,
    relabelled,
    save_xdf,
    trials,
)

THREE = ("--class", "idle=1", "--class", "left=2", "--class", "right=3")
HANDS = ("--class", "left=T1", "--class", "right=T2")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("earlier", "later", "classes", "count"),
    [
        ("grasp/sub-04/run-[12].edf", "grasp/sub-04/run-3.edf", GRASP, 40),
        ("xdf_three_class/day1/run-[13].xdf", "xdf_three_class/day2/run-1.xdf", THREE, 30),
        ("physionet/S001R0[48].edf", "physionet/S001R12.edf", HANDS, 15),
        # One run only, so this shows that live equals offline, and nothing about accuracy.
        ("graz/sample.gdf", "graz/sample.gdf", (), 40),
    ],
    ids=["grasp", "xdf", "physionet", "graz"],
)
def test_live_decisions_equal_offline_ones_on_real_eeg(rig, shared, earlier, later, classes, count):
    data, path = shared / "data", rig.folder / "model.bci"
    flags = (*classes, "--set", "decoder.looks=0", "--out", path)
    trained = cli("train", *sorted(data.glob(earlier)), *flags)
    assert "chance could reach" in trained.stdout
    assert ("Left out (flat): 12, 13, 14, 15, 16" in trained.stdout) == later.endswith(".xdf")
    before = path.read_bytes()
    offline = json.loads(cli("evaluate", data / later, "--model", path, "--json").stdout)
    service = rig.service("--model", path, *UNHURRIED, command=COMMAND)
    replay = rig.start("replay", data / later, "--speed", 60)
    assert replay.wait(100) == 0
    assert_same(service.wait("decision", count), offline["trials"])
    assert service.end() == 0
    assert path.read_bytes() == before


@pytest.mark.slow
@pytest.mark.parametrize("speed", [1, 20, 1000])
def test_decisions_are_the_same_at_any_speed(rig, model, model_file, sitting, speed):
    recording = sitting.part(0, 2750) if speed == 1 else sitting
    service = rig.service("--model", model_file, *UNHURRIED)
    rig.replay(recording, "--speed", speed)
    expected = trials(recording, model)
    assert_same(service.wait("decision", len(expected)), expected, 1e-6)
    assert [message["seq"] for message in service.messages] == [
        service.messages[0]["seq"] + i for i in range(len(service.messages))
    ]


@pytest.mark.slow
def test_several_files_are_one_sitting(rig, model, model_file, sitting):
    parts = [sitting.part(0, 4800), sitting.part(5400)]
    paths = [save_xdf(part, rig.folder / f"{i}.xdf") for i, part in enumerate(parts)]
    service = rig.service("--model", model_file, *UNHURRIED)
    rig.start("replay", *paths, "--speed", 40)
    expected = evaluate(parts, model, Settings()).trials
    assert expected[3]["label"] is None, "the first file should end inside a window"
    assert_same(service.wait("decision", len(expected)), expected, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_cleanly_with_json_logs(rig, model_file, how):
    service = rig.service("--model", model_file, command=COMMAND)
    assert "--network" in service.wait("status", state="waiting")[0]["reason"]
    assert service.end(how) == 0
    service.wait("status", state="stopped")
    assert "started" in [json.loads(line)["event"] for line in service.log.read_text().splitlines()]


def test_listen_prints_the_messages(rig, model_file, sitting):
    service = rig.service("--model", model_file, *UNHURRIED)
    listener = rig.start("listen", service.endpoint, stdout=subprocess.PIPE, text=True)
    assert listener.stdout.readline().startswith("status {")
    rig.source(sources.eeg(sitting), sources.cues(sitting))
    line = next(line for line in listener.stdout if line.startswith("decision "))
    assert json.loads(line.split(" ", 1)[1])["label"] == sitting.markers[0].text


@pytest.mark.slow
def test_the_demo_shows_a_shift_and_both_accuracies():
    shown = cli("demo", afresh=True).stdout
    assert "simulated" in shown
    assert shown.count("decoded") == 60
    assert shown.index("the cap slips") < shown.rindex("shift confirmed")
    adapted, static = (int(line.split()[-1].rstrip("%")) for line in shown.splitlines()[-2:])
    assert adapted > static + 10


class TestMistakes:
    @pytest.fixture
    def file(self, calibration, tmp_path):
        return save_xdf(calibration, tmp_path / "calibration.xdf")

    def test_a_missing_file(self):
        assert "no file nowhere.edf" in refusal("train", "nowhere.edf", "--out", "m.bci")

    def test_an_unknown_marker_lists_those_found(self, file, tmp_path):
        line = refusal(
            "train", file, "--class", "a=left", "--class", "b=up", "--out", tmp_path / "m"
        )
        assert "'up'" in line
        assert "right (16×)" in line

    def test_too_few_trials(self, file, tmp_path):
        classes = ("--class", "a=left", "--class", "b=right")
        line = refusal("train", file, *classes, "--first", 4, "--out", tmp_path / "m")
        assert "too few usable trials: 2" in line

    def test_a_model_never_replaces_a_recording(self, file):
        before = file.read_bytes()
        assert "not a model" in refusal("train", file, "--out", file)
        assert file.read_bytes() == before

    def test_a_damaged_model(self, file, model_file, tmp_path):
        (damaged := tmp_path / "m.bci").write_bytes(model_file.read_bytes()[:5000])
        assert "damaged" in refusal("evaluate", file, "--model", damaged)

    def test_a_port_in_use(self, model_file, tmp_path):
        with socket.create_server(("127.0.0.1", port := free_port())):
            line = refusal("run", "--publish", f"tcp://127.0.0.1:{port}", cwd=tmp_path)
        assert f"{port} is already in use" in line
        assert not (tmp_path / "sessions").exists()

    def test_a_wrong_flag(self):
        assert "--sped" in refusal("replay", "x.edf", "--sped", 2)

    @pytest.mark.parametrize("fault", ["channels", "rate"])
    def test_a_stream_that_does_not_fit(self, rig, model_file, sitting, fault):
        wrong = relabelled(sitting, ["O1", *sitting.layout.labels[1:]])
        outlet = sources.eeg(wrong) if fault == "channels" else sources.eeg(sitting, rate_hz=50)
        rig.source(outlet)
        service = rig.service("--model", model_file, "--stream", "amplifier", wait=False)
        assert service.process.wait(60) == 2
        last = service.log.read_text().splitlines()[-1]
        assert {"channels": "lacks the model's channels C3", "rate": "50 Hz, too low"}[
            fault
        ] in last

    def test_a_poor_calibration_warns_and_is_written(self, calibration, tmp_path):
        texts = ["a", "b"] * 16
        markers = tuple(m._replace(text=t) for m, t in zip(calibration.markers, texts, strict=True))
        file = save_xdf(replace(calibration, markers=markers), tmp_path / "poor.xdf")
        done = cli("train", file, "--class", "a=a", "--class", "b=b", "--out", tmp_path / "m.bci")
        assert "too poor to use" in done.stderr
        assert (tmp_path / "m.bci").exists()
