"""Each kind of decoder decides in a real service as it does offline. The EEG is simulated."""

import json
import subprocess
import sys
import zipfile

import pytest

from bci_stream.config import Settings
from bci_stream.evaluation.scoring import evaluate
from bci_stream.recordings.simulate import Participant
from bci_stream.store.models.file import load_model, save_model
from bci_stream.training.train import Plan, train
from tests.support import sources
from tests.support.rig import (
    CLASSES,
    UNHURRIED,
    accuracy,
    assert_same,
    cli,
    edited,
    refusal,
    save_xdf,
    span,
    trials,
)
from tests.unit.decoding.test_drift import self_paced_person
from tests.unit.decoding.test_networks import log_power, needs_torch, trained_with
from tests.unit.training.test_starters import NO_LOOKS, recorded, starter_of


@pytest.mark.slow
def test_a_papers_preset_runs_live_with_retraining(rig, calibration):
    participant = Participant(channels=8, rate_hz=250, seed=7, strength=0.4)
    later = participant.record(participant.cues(20))
    later = edited(later, (slice(5000, None), 0), lambda samples: 2 * samples)
    model = train([calibration], Plan(CLASSES, preset="s-csd-nsa"), Settings()).model
    save_model(model, rig.folder / "m.bci")
    service = rig.service("--model", "m.bci", *UNHURRIED)
    rig.source(sources.eeg(later), sources.cues(later), speed=30)
    assert_same(service.wait("decision", 20), trials(later, model))
    assert service.of("shift", stage="retrained")


@pytest.mark.slow
def test_live_is_as_offline_with_feedback_before_each_decision(rig, model_file):
    person = Participant(channels=8, rate_hz=250, seed=7, strength=0.35)
    later = person.record(person.cues(20))
    expected = trials(later, load_model(model_file), early=True)
    flags = ("--model", model_file, "--early")
    offline = cli("evaluate", save_xdf(later, rig.folder / "later.xdf"), *flags, "--json")
    assert json.loads(offline.stdout)["mean_decided_s"] < 3
    service = rig.service(*flags, "--feedback-hz", 16, *UNHURRIED)
    rig.source(sources.eeg(later), sources.cues(later), speed=20)
    live = service.wait("decision", len(expected))
    assert_same(live, expected)
    assert [row["decided_s"] for row in live] == [row["decided_s"] for row in expected]
    for decision in live:
        ticks = service.of("feedback", trial=decision["trial"])
        assert len(ticks) >= 15
        assert ticks[-1]["seq"] < decision["seq"]


@pytest.mark.slow
def test_an_own_network_runs_live_behind_the_checks(rig, calibration, sitting):
    model = trained_with(log_power(), calibration, rig.folder)
    save_model(model, rig.folder / "m.bci")
    (rig.folder / "own.onnx").unlink()
    with zipfile.ZipFile(rig.folder / "m.bci") as file:
        assert str(rig.folder).encode() not in file.read("model.json")
    spoilt = edited(sitting, (span(sitting, 3, 1, 2), 0), lambda samples: 40 * samples)
    expected = trials(spoilt, model)
    assert "artefact" in expected[3]["reason"]
    assert accuracy(expected) == 7 / 8
    service = rig.service("--model", "m.bci", "--arm", *UNHURRIED)
    rig.source(sources.eeg(spoilt), sources.cues(spoilt), speed=20)
    assert_same(service.wait("decision", 8), expected)


@pytest.mark.slow
@needs_torch
def test_deep_is_trained_on_a_cohort_tuned_to_a_person_and_runs_without_pytorch(rig, tmp_path):
    starter = starter_of([recorded(1), recorded(2)], "deep").model
    later = recorded(9, 16, rate_hz=250)
    assert accuracy(trials(later, starter)) > 0.8
    plan = Plan(CLASSES, preset="deep", history=[starter])
    model = train([recorded(9, 12, channels=7)], plan, NO_LOOKS).model
    for tuned, shared in zip(model.decoder.networks, starter.decoder.networks, strict=True):
        assert tuned.graph != shared.graph
        assert tuned.input.estimator.basis.shape == (7, 6)

    save_model(model, tmp_path / "m.bci")
    later = recorded(9, 16, channels=7, rate_hz=250)
    service = rig.service("--model", "m.bci", *UNHURRIED)
    rig.source(sources.eeg(later), sources.cues(later), speed=20)
    assert_same(service.wait("decision", 16), trials(later, model))

    path = save_xdf(later, tmp_path / "later.xdf")
    code = (
        "import atexit, sys; atexit.register(lambda: print('PyTorch:', 'torch' in sys.modules));"
        "from bci_stream.cli.app import main; main()"
    )
    command = [sys.executable, "-c", code, "evaluate", path, "--model", tmp_path / "m.bci"]
    printed = subprocess.check_output(command, text=True)
    assert "Accuracy 100.0%" in printed
    assert printed.endswith("PyTorch: False\n")


@pytest.mark.slow
def test_from_a_manifest_to_live_commands(rig):
    cohort, newcomer = [recorded(1), recorded(2)], recorded(9)
    lines = ['classes = { left = "left", right = "right" }']
    for i, recording in enumerate(cohort[:2]):
        save_xdf(recording, rig.folder / f"{i}.xdf")
        lines += [f"[people.p{i}]", f'train = ["{i}.xdf"]']
    (rig.folder / "cohort.toml").write_text("\n".join(lines))
    flags = ("--cohort", "cohort.toml", "--jobs", 1, "--set", "decoder.looks=0", "--out", "s.bci")
    summary = json.loads(cli("train", *flags, "--json", cwd=rig.folder).stdout)
    assert (summary["people"], len(summary["channels"]), summary["usable"]) == (2, 6, True)
    assert "manifest" in refusal("train", "0.xdf", *flags, cwd=rig.folder)
    assert "no test files" in refusal("benchmark", "cohort.toml", cwd=rig.folder)

    service = rig.service("--model", "s.bci", "--supervised", "--arm", *UNHURRIED)
    rig.source(sources.eeg(newcomer), sources.cues(newcomer), speed=25)
    expected = trials(newcomer, load_model(rig.folder / "s.bci"), supervised=True)
    assert_same(service.wait("decision", len(expected)), expected)
    assert service.of("status", state="waiting", reason="measuring this person's signal levels")
    assert service.of("command", action="left")


@pytest.mark.slow
def test_a_self_paced_model_runs_live(rig):
    _, model, later = self_paced_person()
    expected = evaluate([later], model, Settings())
    save_model(model, rig.folder / "paced.bci")
    service = rig.service("--model", "paced.bci", "--arm", *UNHURRIED)
    rig.source(sources.eeg(later), speed=10)
    assert_same(service.wait("decision", len(expected.windows)), expected.windows)
    assert len(service.of("command", action="grasp")) == len(expected.commands)
