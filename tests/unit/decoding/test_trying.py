"""The hand moves because the person tried, whatever the decoder learns."""

import random
from dataclasses import replace

import numpy as np
import pytest

from bci_stream.config import Settings
from bci_stream.console.sitting.service_setup import threshold_for
from bci_stream.decoding.decoder import Decoder
from bci_stream.engine.engine import Engine
from bci_stream.engine.learner import AT_CHANCE
from bci_stream.engine.rest_reference import LIKE_REST
from bci_stream.engine.track_record import Score
from bci_stream.errors import UserError
from bci_stream.evaluation.report import render_report
from bci_stream.evaluation.scoring import evaluate
from bci_stream.recordings.read import read_all
from bci_stream.recordings.simulate import Participant
from bci_stream.store.models.file import load_model, save_model
from bci_stream.therapy.protocols.protocol import Protocol, load_protocol
from bci_stream.therapy.reports.summary import summarise
from bci_stream.training.playback import play
from bci_stream.training.train import Plan, train
from tests.support.rig import assert_same, edited, span
from tests.support.virtual import Bench, trained, trained_with_rest
from tests.unit.decoding.test_rest import retold

CUES = ("right", "rest")
PLAN = Plan(("grasp=right", "rest=rest"), idle="rest")
THERAPY = {"early": True, "cued_only": True, "supervised": True}


class Patient:
    """A simulated person of middling skill, with a sitting of attempts and one of nothing."""

    def __init__(self, strength):
        person = Participant(6, 125, seed=5, strength=strength)
        self.calibration = person.record(person.cues(48, CUES), rest_s=0.2)
        self.model = train([self.calibration], PLAN, Settings()).model
        self.trying = person.record(person.cues(40, CUES), rest_s=0.2)
        self.resting = retold(person.record(["-"] * 80, rest_s=0.2), person.cues(80, CUES))

    def moved(self, *files, **settings):
        """For each file, the share of its cues to move that command."""
        rows = evaluate(files, self.model, Settings(**THERAPY | settings)).trials
        cues = [row for row in rows if row["truth"] == "grasp"]
        return [
            np.mean([bool(row["action"]) for row in cues if row["file"] == file])
            for file in range(len(files))
        ]


@pytest.fixture(scope="module")
def patient():
    return Patient(0.25)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"min_confidence": 0.7}, {"supervised": False}])
def test_doing_nothing_is_not_rewarded_and_movements_come_back(patient, settings, monkeypatch):
    """Forty cues are good to about six points, so compare with the same EEG unguarded."""
    files = patient.trying, patient.resting, patient.trying
    before, idle, after = patient.moved(*files, **settings)
    # Without the anchor, run correction would take its place.
    monkeypatch.setattr(Decoder, "corrects_runs", False)
    _, rewarded, _ = patient.moved(*files, **settings, rest_anchor=False)
    assert idle <= 0.6 * rewarded
    assert after >= 0.75 * before >= 0.5


@pytest.mark.slow
@pytest.mark.parametrize("cue", CUES)
def test_nor_is_it_rewarded_after_a_run_of_one_cue(patient, cue):
    run = retold(patient.resting, [cue] * 80).part(0, 21_250)
    rows = evaluate([run, patient.resting.part(21_250)], patient.model, Settings(**THERAPY)).trials
    assert np.mean([bool(row["action"]) for row in rows if row["truth"] == "grasp"]) <= 0.15


@pytest.mark.parametrize("given", [{"early": True}, {"cued_only": True, "false_rate": 0.1}])
def test_without_supervision_no_cue_changes_a_decision(patient, given):
    """Given both, earlier rest cues set the threshold, and with it which look decides."""
    shuffled = retold(patient.trying, random.Random(0).choices(CUES, k=40))
    settings = Settings(**given)
    cued, other = (evaluate([own], patient.model, settings) for own in (patient.trying, shuffled))
    assert_same(cued.trials, other.trials, 0)


@pytest.mark.slow
def test_a_false_rate_gives_a_weak_performer_more_movements_at_that_cost():
    weak = Patient(0.12)
    (fixed,), (eased,) = (weak.moved(weak.trying, **s) for s in ({}, {"false_rate": 0.25}))
    assert eased >= fixed + 0.1
    for share in (0.1, 0.25):
        assert weak.moved(weak.resting, false_rate=share)[0] <= share + 0.05


@pytest.mark.parametrize(
    ("settings", "least"),
    [({"false_rate": 0.5}, 0.5), ({"false_rate": 0.5, "min_confidence": 0.8}, 0.8)],
)
def test_the_threshold_stays_over_even_odds_and_over_one_that_is_given(patient, settings, least):
    rows = evaluate([patient.trying], patient.model, Settings(**THERAPY | settings)).trials
    assert min(row["threshold"] for row in rows) == least


def test_a_false_rate_needs_a_rest_class():
    with pytest.raises(UserError, match="no rest class"):
        Engine(Settings(false_rate=0.1)).load(trained())


def test_a_preset_that_cannot_be_anchored_says_so(patient):
    model = train([patient.calibration], replace(PLAN, preset="pmean"), Settings()).model
    assert "without regard to rest" in evaluate([patient.trying], model, Settings()).notes[0]


@pytest.mark.slow
def test_an_evaluation_warns_only_when_attempts_look_like_rest(patient):
    tried, idled = (
        evaluate([own], patient.model, Settings(**THERAPY))
        for own in (patient.trying, patient.resting)
    )
    assert (tried.notes, tried.summary()["attempts"]["moved"]) == ([], len(tried.commands))
    assert [AT_CHANCE in note for note in idled.notes] == [True, False]
    assert "could not be told from rest" in idled.notes[1]
    assert "False triggers at rest" in render_report(idled)


def test_live_the_status_and_the_sittings_report_count_and_warn(tmp_path):
    with Bench(trained_with_rest(), sessions=tmp_path, armed=True, **THERAPY) as lab:
        lab.trial("right"), lab.trial("rest"), lab.trial("rest", intent="right")
        count = {"attempts": 1, "moved": 1, "rests": 2, "rests_moved": 0.5, "like_rest": 0}
        assert (lab.status["attempts"], LIKE_REST in lab.status["warnings"]) == (count, False)
        for cue in ("left", "right", "rest") * 8:
            lab.trial(cue, intent="nothing")
        assert LIKE_REST in lab.status["warnings"]
        count = lab.status["attempts"]
    summary = summarise(*tmp_path.iterdir())
    assert summary.against_rest.model_dump() == count
    assert "could not be told from rest" in summary.notes[0]


def test_during_a_sitting_the_later_of_threshold_and_false_rate_holds():
    with Bench(trained_with_rest()) as lab:
        assert lab.ask("set", changes={"min_confidence": 0.95})["task"]["threshold"] == 0.95
        task = lab.ask("set", changes={"false_rate": 0.5})["task"]
        assert (task["false_rate"], task["threshold"]) == (0.5, 0.5)
        task = lab.ask("set", changes={"min_confidence": 0.6})["task"]
        assert (task["false_rate"], task["threshold"]) == (None, 0.6)


@pytest.mark.parametrize("name", ["affected-hand", "left-right"])
def test_the_built_in_protocols_use_a_false_rate_where_the_model_has_rest(name):
    protocol, fixed = load_protocol(name), {"min_confidence": 0.7}
    assert threshold_for(protocol, {"idle": "rest"}, {}) == {"false_rate": 0.1}
    assert threshold_for(protocol, {"idle": None}, {"false_rate": 0.25}) == fixed
    assert threshold_for(protocol, {"idle": "rest"}, {"min_confidence": 0.7}) == fixed
    with pytest.raises(ValueError, match="needs cued runs with rest"):
        Protocol(classes=("left", "right"), false_rate=0.1)


def test_a_checkpoint_remembers_that_the_person_had_stopped(patient, tmp_path):
    def decisions(engine, recording):
        events = play(engine, recording.engine_input(Settings()))
        return [event.model_dump() for event in events if hasattr(event, "label")]

    engine, resumed = Engine(Settings(**THERAPY)), Engine(Settings(**THERAPY))
    engine.load(patient.model)
    decisions(engine, patient.resting.part(0, 10_750))
    save_model(engine.learner.checkpoint(), tmp_path / "checkpoint.bci")
    resumed.load(replace(load_model(tmp_path / "checkpoint.bci"), mid_sitting=True))
    assert LIKE_REST in resumed.warnings()
    assert_same(decisions(resumed, patient.trying), decisions(engine, patient.trying), 1e-6)


def test_a_tense_jaw_is_named_while_it_is_learnt(patient):
    noise, tense = np.random.default_rng(0), patient.resting
    for trial, marker in enumerate(tense.markers):
        if marker.text == "right":
            tense = edited(
                tense,
                span(tense, trial, 0.4, 3.5),
                lambda eeg: eeg + np.diff(noise.normal(0, 3, (len(eeg) + 2, 6)), 2, axis=0),
            )
    assert "muscle could explain" in str(
        evaluate([tense], patient.model, Settings(**THERAPY)).notes
    )


@pytest.mark.slow
def test_real_people_who_rest_are_moved_half_as_often_or_less(shared):
    moved = {True: 0, False: 0}
    for person in ("sub-02", "sub-09"):
        runs = read_all(sorted((shared / "data/grasp" / person).glob("*.edf")), Settings())
        grasp, rest = "OVTK_GDF_Right", "OVTK_GDF_Tongue"
        model = train(runs[:2], Plan((f"grasp={grasp}", f"rest={rest}"), idle="rest"), Settings())
        idle = [replace(r, markers=[m for m in r.markers if m.text == rest]) for r in runs[2:]]
        idle = [retold(r, ([grasp, rest, rest, grasp] * 9)[: len(r.markers)]) for r in idle]
        for anchor in moved:
            result = evaluate(idle, model.model, Settings(**THERAPY, rest_anchor=anchor))
            moved[anchor] += result.against_rest.moved + result.against_rest.rests_moved
    assert moved[True] <= moved[False] / 2


def test_a_false_rate_replaces_a_confidence_from_the_settings_and_says_where_it_cannot():
    with Bench(trained_with_rest(), min_confidence=0.99, cued_only=True) as lab:
        task = lab.ask("set", changes={"false_rate": 0.25})["task"]
        assert task["threshold"] == 0.5
        normal, *_, easiest = task["levels"][1:]
        assert (easiest["is_chosen"], normal["is_chosen"]) == (True, False)
        assert "no easier than" in easiest["words"]
        both = lab.ask("set", changes={"false_rate": 0.25, "min_confidence": 0.9})
        assert "no false rate eases it under 0.9" in str(both["status"]["warnings"])
        guess = lab.ask("set", changes={"min_confidence": 1 / 3})
        assert "a mere guess passes" in str(guess["status"]["warnings"])


def test_giving_the_usual_confidence_changes_nothing(patient):
    given, usual = (
        evaluate([patient.trying], patient.model, Settings(**THERAPY | own)).trials
        for own in ({"min_confidence": 0.7}, {})
    )
    assert [row["threshold"] for row in given] == [row["threshold"] for row in usual]


def test_only_what_would_command_ends_a_trial_early(patient):
    rows = evaluate([patient.trying], patient.model, Settings(**THERAPY, false_rate=0.05)).trials
    early = [row for row in rows if row["decided_s"] < 3.4]
    assert len(early) >= 5
    assert all(row["action"] or row["rest_would_move"] for row in early)


def after_sitting(model, recording):
    engine = Engine(Settings(**THERAPY))
    engine.load(model)
    list(play(engine, recording.engine_input(Settings())))
    return engine.learner.checkpoint()


@pytest.mark.slow
def test_a_model_is_judged_on_its_recent_trials_whatever_it_began_as(patient, tmp_path):
    def attempts_learnt(model):
        return (model.looks[0].decoder.lead.trained.labels == 0).sum()

    failed = replace(patient.model, score=Score(24, 0.5, 0.67))
    save_model(after_sitting(failed, patient.trying), tmp_path / "checkpoint.bci")
    proven = load_model(tmp_path / "checkpoint.bci")
    assert proven.score.usable
    idled, on_trust = (after_sitting(own, patient.resting) for own in (proven, failed))
    assert attempts_learnt(on_trust) - attempts_learnt(failed) >= 36
    assert attempts_learnt(idled) - attempts_learnt(proven) <= 18
    assert (idled.score.usable, idled.track_record.is_proven) == (False, True)


@pytest.mark.parametrize(("name", "rests"), [("affected-hand", 6), ("left-right", 6)])
def test_a_protocol_cues_its_share_of_rest_throughout_and_calibrates_evenly(name, rests):
    protocol = load_protocol(name)
    assert protocol.window_s[1] == protocol.cue_s < protocol.longest_cue_s
    for run in protocol.order(False, random.Random(0)):
        assert (len(run), run.count("rest")) == (rests / protocol.rest_share, rests)
        assert [run[start : start + 8].count("rest") for start in (0, 8, 16)] == [2, 2, 2]
    calibration, *_ = protocol.order(True, random.Random(0))
    assert calibration.count("rest") * len(protocol.classes) == len(calibration)
