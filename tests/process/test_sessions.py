"""Session folders, checkpoints and restarts."""

import json
import signal
import subprocess
import sys

import numpy as np
import pytest
import pyxdf

from bci_stream.recordings.simulate import Participant
from bci_stream.store.models.file import load_model
from bci_stream.store.sessions.folder import new_folder
from tests.support import sources
from tests.support.rig import ROOT, UNHURRIED, assert_same, cli, trials, until


@pytest.fixture(scope="module")
def long_sitting():
    participant = Participant(channels=8, rate_hz=250, seed=7, strength=0.4)
    return participant.record(participant.cues(24))


@pytest.mark.slow
def test_without_a_model_it_records_a_calibration(rig, calibration, model, sitting):
    service = rig.service()
    source = rig.source(sources.eeg(calibration), sources.cues(calibration), speed=40)
    source.done.wait(60)
    service.next("status", state="stalled")
    assert service.end() == 0
    assert not service.of("decision")
    (folder,) = rig.sessions
    eeg, markers, _ = pyxdf.load_xdf(folder / "eeg-001.xdf", dejitter_timestamps=False)[0]
    np.testing.assert_array_equal(eeg["time_series"], calibration.samples)
    assert [row[0] for row in markers["time_series"]] == [m.text for m in calibration.markers]
    cli(
        "train",
        folder,
        "--class",
        "left=left",
        "--class",
        "right=right",
        "--out",
        rig.folder / "m.bci",
    )
    assert_same(trials(sitting, load_model(rig.folder / "m.bci")), trials(sitting, model), 1e-4)


@pytest.mark.slow
def test_evaluating_a_session_reproduces_it_with_all_that_happened(
    rig, model_file, long_sitting, sitting
):
    service = rig.service("--model", model_file, "--set", "stall_s=0.4")
    source = rig.source(sources.eeg(long_sitting), sources.cues(long_sitting), speed=15)
    service.wait("decision", 3)
    service.ask("truth", label="left", trial=1)
    service.ask("freeze")
    service.wait("decision", 7)
    service.ask("thaw")
    source.pause.set()
    service.next("status", state="stalled")
    source.pause.clear()
    service.wait("decision", 16)
    service.ask("reset")
    service.wait("decision", 24)
    source.close()
    rig.source(sources.eeg(sitting), sources.cues(sitting))
    decisions = service.wait("decision", 32)
    assert service.end() == 0
    (folder,) = rig.sessions
    assert_same(decisions, json.loads(cli("evaluate", folder, "--json").stdout)["trials"], 1e-6)
    again = json.loads(cli("evaluate", folder, "--model", model_file, "--json").stdout)
    assert_same(decisions, again["trials"], 1e-6)
    logged = [json.loads(line) for line in (folder / "messages.jsonl").read_text().splitlines()]
    service.wait("status", state="stopped")
    assert logged[-len(service.messages) :] == service.messages
    assert json.loads((folder / "session.json").read_text())["settings"]["stall_s"] == 0.4


@pytest.mark.slow
def test_a_restart_resumes_while_the_stream_runs_and_a_checkpoint_starts_the_next_day(
    rig, model_file, long_sitting, sitting
):
    def adapted(name):
        return load_model(rig.sessions[-1] / name).decoder.adapted

    first = rig.service("--model", model_file, "--arm")
    source = rig.source(sources.eeg(long_sitting), sources.cues(long_sitting), speed=5)
    first.wait("decision", 3)
    until(lambda: adapted("checkpoint.bci") >= 3)
    first.end(signal.SIGKILL)
    kept = adapted("checkpoint.bci")
    second = rig.service("--model", model_file)
    assert not second.wait("status", state="ready")[0]["armed"]
    second.end()
    assert adapted("model-001.bci") == kept
    source.close()

    checkpoint = rig.sessions[-1] / "checkpoint.bci"
    for flags, start in (
        (("--model", model_file, "--resume", "always"), checkpoint),
        (("--model", checkpoint), checkpoint),
        (("--model", model_file), model_file),
    ):
        service = rig.service(*flags, *UNHURRIED)
        source = rig.source(sources.eeg(sitting), sources.cues(sitting), speed=40)
        assert_same(service.wait("decision", 8), trials(sitting, load_model(start)), 1e-6)
        service.end()
        source.close()


def test_a_folder_is_never_reused(tmp_path):
    folders = [new_folder(tmp_path) for _ in range(5)]
    assert sorted(set(folders)) == folders


def run_script(name, *flags):
    command = [sys.executable, "-m", f"scripts.endurance.{name}", *map(str, flags)]
    return subprocess.run(command, capture_output=True, text=True, timeout=200, cwd=ROOT)


@pytest.mark.slow
def test_a_few_kills_lose_next_to_nothing():
    done = run_script("kills", "--kills", 3)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.slow
def test_a_short_soak_gives_every_cue_one_decision():
    done = run_script("soak", "--hours", 1, "--trials", 120)
    assert "120 cues, 120 decisions" in done.stdout, done.stderr
