"""The engine knows what the device is doing, and the service knows whether it can do anything."""

from concurrent.futures import Executor, Future
from dataclasses import replace

import numpy as np
import pytest

from bci_stream import limits
from bci_stream.config import Settings
from bci_stream.dsp.movements import MOVING, moving_for
from bci_stream.evaluation.scoring import evaluate
from bci_stream.evaluation.sessions import evaluate_session
from bci_stream.recordings.simulate import Participant
from bci_stream.training.epoching.prepare import in_one_montage, prepare
from bci_stream.training.train import Plan, train
from tests.support.rig import assert_same, edited, span
from tests.support.virtual import Bench, Stimulator


def stops(lab):
    return [command["reason"] for command in lab.of("command") if command["action"] == "stop"]


@pytest.mark.parametrize("artefact", [50.0, 0.0], ids=["pulses", "blanked"])
def test_a_burst_is_no_fault_starts_no_attempt_and_teaches_nothing(tmp_path, artefact):
    with Bench(sessions=tmp_path, armed=True, supervised=True) as lab:
        stimulator = Stimulator(lab, hold_s=3, artefact=artefact)
        lab.wait(0.3)
        lab.trial()
        assert lab.status["moving"]
        assert [decision["reason"] for decision in lab.trial()] == [MOVING]
        lab.wait(3.2)
        assert not lab.status["moving"]
        assert lab.trial("right")[0]["action"] == "right"
        assert (len(stimulator.bursts), stops(lab)) == (2, [])
        assert len(lab.loop.engine.learner.decoder.members[0].trained.labels) == 40 + 2
    (folder,) = tmp_path.iterdir()
    again = evaluate_session(folder, Settings()).trials
    assert_same(again, lab.of("decision"), 1e-9)
    assert again[1]["reason"] == MOVING


def test_a_movement_that_never_ends_becomes_a_fault():
    with Bench(armed=True) as lab:
        Stimulator(lab, hold_s=600)
        lab.wait(0.3)
        lab.trial()
        lab.wait(limits.MOVEMENT_S - 1)
        assert stops(lab) == []
        lab.wait(4)
        assert "times the calibration's size" in stops(lab)[0]


@pytest.mark.parametrize(
    ("upset", "words"),
    [
        (lambda lab, device: lab.send("disarm"), "by the operator"),
        (lambda lab, device: lab.amplifier.close(), "is gone"),
        (lambda lab, device: setattr(lab.amplifier, "dropping", True), "stopped sending"),
        (lambda lab, device: device.unplug(), "device is lost"),
    ],
)
def test_stop_a_lost_stream_and_a_lost_device_act_during_a_movement(upset, words):
    with Bench(armed=True) as lab:
        device = Stimulator(lab, hold_s=10)
        lab.wait(0.3)
        lab.trial()
        assert lab.status["moving"]
        upset(lab, device)
        lab.wait(limits.DEVICE_SILENT_S + 0.2)
        assert words in stops(lab)[0]


def test_a_device_that_does_not_announce_itself_is_given_its_movement_s():
    with Bench(armed=True, movement_s=1) as lab:
        reasons = [lab.trial()[0]["reason"] for _ in range(4)]
    assert reasons == [None, MOVING, MOVING, None]


@pytest.mark.slow
def test_being_moved_is_no_self_paced_attempt():
    person = Participant(8, 125, seed=3, strength=0.7)
    calibration = person.record(person.cues(30, ("right", "rest")), rest_s=5)
    plan = Plan(("grasp=right", "rest=rest"), preset="self-paced", idle="rest")
    model = train([calibration], plan, Settings()).model
    moved = person.record(["-", "-", "right", "-", "-"], rest_s=0.2)
    began_s = moved.markers[2].time

    def commands_since(recording):
        commands = evaluate([recording], model, Settings()).commands
        return [command for command in commands if began_s < command["onset"] < began_s + 9]

    assert commands_since(moved)
    told = replace(moved, journal=((span(moved, 2, 0, 4).start, moving_for(5.5)),))
    assert not commands_since(told)


@pytest.mark.slow
def test_an_early_hit_is_trained_on_up_to_its_command():
    person = Participant(8, 125, seed=3, strength=0.6)
    sitting = person.record(person.cues(40, ("right", "rest")))
    hits = [trial for trial, marker in enumerate(sitting.markers) if marker.text == "right"]
    journal = tuple((span(sitting, hit, 1.55, 2).start, moving_for(2.5)) for hit in hits)
    for hit in hits:
        sitting = edited(sitting, span(sitting, hit, 1.6, 3.6), lambda eeg: 100 * eeg)
    sitting = replace(sitting, journal=journal)
    settings = Settings(unit=1)
    trained = train([sitting], Plan(("grasp=right", "rest=rest"), idle="rest"), settings)
    assert trained.summary()["trials"] == {"grasp": 20, "rest": 20}
    assert trained.model.score.usable
    # Both classes are cut short, or the cut itself would tell them apart.
    model = trained.model
    files = in_one_montage([sitting], settings)
    epochs = prepare(files, model.task, model.decoder.recipe, model.decoder.bands, settings).epochs
    is_cut = np.array([len(np.unique(epoch[0, :, 0])) < 200 for epoch in epochs.signals])
    assert np.bincount(epochs.labels[is_cut]).min() >= 18


def test_a_lost_device_cannot_be_armed_until_one_is_back_or_it_is_done_without():
    with Bench() as lab:
        device = Stimulator(lab)
        lab.wait(0.3)
        device.unplug()
        lab.wait(2)
        assert "stimulator is lost" in lab.ask("arm")
        hand = Stimulator(lab, name="hand")
        lab.wait(0.3)
        assert lab.ask("arm")["status"]["armed"]
        hand.unplug()
        lab.wait(2)
        assert lab.ask("arm", without_device=True)["status"]["armed"]


@pytest.mark.parametrize(("actions", "lacking"), [(["left"], "right"), (["grasp"], "left, right")])
def test_a_class_without_an_action_is_named(actions, lacking):
    with Bench() as lab:
        Stimulator(lab, actions=actions)
        lab.wait(0.3)
        assert f"the device has no action for {lacking}" in lab.status["warnings"]
        assert ("Cannot arm" in lab.ask("arm")) == (actions == ["grasp"])


class SlowWorker(Executor):
    def __init__(self):
        self.jobs = []

    def submit(self, job):
        self.jobs.append((job, Future()))
        return self.jobs[-1][1]

    def work(self):
        job, result = self.jobs.pop(0)
        result.set_result(job())


def test_heartbeats_and_stops_go_on_while_a_trial_is_prepared_and_adapted_to():
    settings = {"armed": True, "supervised": True, "feedback_hz": 10, "stall_s": 5, "ttl_ms": 5000}
    with Bench(**settings) as quick:
        expected = [*quick.trial(wait_s=4), *quick.trial("right", wait_s=4)]
    with Bench(trial_worker=(worker := SlowWorker()), **settings) as lab:
        for cue in ("left", "right"):
            lab.trial(cue, wait_s=0)
            lab.amplifier.intent = cue
            for tick in range(40):  # each job takes 0.4 s
                lab.wait(0.1)
                if worker.jobs and tick % 4 == 3:
                    worker.work()
        assert np.diff([status["at"] for status in lab.of("status")]).max() < 0.21
        assert stops(lab) == []
        assert_same(lab.of("decision"), expected, 1e-9)
        assert len(lab.of("feedback")) == len(quick.of("feedback")) > 0
        lab.trial()
        assert worker.jobs
        assert not lab.ask("disarm")["status"]["armed"]


def test_a_truth_that_comes_during_adaptation_is_learnt_after_it():
    with Bench(trial_worker=(worker := SlowWorker())) as lab:
        lab.trial()
        worker.work()  # the trial is prepared
        lab.wait(0.1)
        answer = lab.send("truth", label="left")
        lab.wait(0.3)
        assert not answer.done()
        before = len(lab.loop.engine.learner.decoder.lead.trained.labels)
        worker.work()  # and adapted to
        lab.wait(0.2)
        assert answer.result(0)
        assert len(lab.loop.engine.learner.decoder.lead.trained.labels) == before + 1


def test_heartbeats_go_on_while_a_cue_is_learnt_and_the_next_trial_waits_for_it():
    with Bench(armed=True, supervised=True) as quick:
        expected = [*quick.trial(wait_s=4), *quick.trial("right")]
    with Bench(armed=True, supervised=True, worker=(worker := SlowWorker())) as lab:
        lab.trial(wait_s=4)
        beats = [status["at"] for status in lab.of("status")]
        assert (len(worker.jobs), stops(lab)) == (1, [])
        assert np.diff(beats).max() < 0.21
        assert lab.trial("right", wait_s=1.3) == []
        worker.work()
        lab.wait(0.3)
        assert_same(lab.of("decision"), expected, 1e-9)
        worker.work()
