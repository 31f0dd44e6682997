"""Deciding early, and feedback, on simulated EEG."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from bci_stream.config import Settings
from bci_stream.engine.engine import Engine
from bci_stream.errors import UserError
from bci_stream.events import Command, Decision, Feedback, Instruction
from bci_stream.recordings.simulate import Participant
from bci_stream.store.models.file import load_model, save_model
from bci_stream.training.playback import play, recorded
from bci_stream.training.train import Plan, train
from tests.support.rig import (
    CLASSES,
    ROOT,
    accuracy,
    assert_same,
    edited,
    refusal,
    span,
    trials,
)

VERSION_1 = ROOT / "tests/stored" / "version-1"
CALIBRATION_TRIALS = 120


@pytest.fixture(scope="module")
def model():
    """From a long calibration, since the looks are cautious after a short one."""
    person = Participant(channels=8, rate_hz=250, seed=7, strength=0.4)
    return train([person.record(person.cues(CALIBRATION_TRIALS))], Plan(CLASSES), Settings()).model


@pytest.fixture(scope="module")
def model_file(model, tmp_path_factory):
    save_model(model, path := tmp_path_factory.mktemp("early") / "simulated.bci")
    return path


@pytest.fixture(scope="module")
def later():
    """Weaker than the calibration, so that some trials need the whole window."""
    person = Participant(channels=8, rate_hz=250, seed=7, strength=0.25)
    return person.record(person.cues(20))


@pytest.fixture(scope="module")
def expected(model, later):
    return trials(later, model, early=True)


def played(model, recording, size=None, **settings):
    engine = Engine(Settings(armed=True, rearm=True, **settings), gate_inputs=recorded)
    engine.load(model)
    run = recording.engine_input(Settings(), model.montage)
    return engine, list(play(engine, run, size=size))


def of(kind, events):
    return [event for event in events if isinstance(event, kind)]


def test_each_cue_gets_one_decision_as_soon_as_a_look_is_sure(model, later, expected):
    assert [row["truth"] for row in expected] == [marker.text for marker in later.markers]
    assert accuracy(expected) >= 0.8
    thresholds = {look.end_s: look.threshold for look in model.looks}
    assert list(thresholds) == [1.5, 2.0, 2.5]
    assert {1.5, 3.496} <= {row["decided_s"] for row in expected} <= {*thresholds, 3.496}
    for row in expected:
        assert max(row["probabilities"].values()) >= thresholds.get(row["decided_s"], 0)


def test_it_is_off_by_default_and_never_stops_short_of_min_confidence(model, later):
    assert {row["decided_s"] for row in trials(later, model)} == {3.496}
    unreachable = trials(later, model, early=True, min_confidence=1.0)
    assert {row["decided_s"] for row in unreachable} == {3.496}


def test_chunks_and_a_file_change_nothing(model_file, later, expected):
    again = trials(later, load_model(model_file), size=7, early=True)
    assert_same(again, expected, 1e-6)
    assert [row["decided_s"] for row in again] == [row["decided_s"] for row in expected]


@pytest.mark.slow
@pytest.mark.parametrize("supervised", [False, True])
def test_what_follows_a_decision_is_never_learnt_from(model, later, supervised):
    """As if the device shook the electrodes. The filters ring a little into the next trial."""
    still = trials(later, model, early=True, supervised=supervised)
    shaken = later
    for number, row in enumerate(still):
        after = span(later, number, row["decided_s"] + 0.003, 3.6)
        shaken = edited(shaken, (after, 0), lambda samples: 2.5 * samples)
    assert_same(trials(shaken, model, early=True, supervised=supervised), still, 2e-3)


def test_an_artefact_at_a_look_does_not_decide(model, later, expected):
    first = next(i for i, row in enumerate(expected) if row["decided_s"] == 1.5)
    spoilt = edited(later, (span(later, first, 0.8, 1.4), 0), lambda samples: 40 * samples)
    row = trials(spoilt, model, early=True)[first]
    assert (row["label"], row["decided_s"]) == (None, 3.496)


def test_decoders_that_are_not_reached_keep_up_with_a_change(model, later):
    louder = edited(later, (slice(None), 0), lambda samples: 2 * samples)
    engine, events = played(model, louder, early=True)
    assert sum(decision.decided_s > 3 for decision in of(Decision, events)) < 12
    last = engine.learner.decoder.prepare(2.0 ** (np.arange(8) == 0) * model.baseline.typical, 125)
    assert last.novelty < 1.2


def test_a_checkpoint_keeps_the_looks_and_a_reset_forgets(model, later, tmp_path):
    engine, _ = played(model, later, early=True, supervised=True)
    save_model(engine.learner.checkpoint(), tmp_path / "checkpoint.bci")
    kept = load_model(tmp_path / "checkpoint.bci").looks[0].decoder
    assert len(kept.members[0].trained.labels) == CALIBRATION_TRIALS + 20
    list(engine.apply(Instruction(kind="reset")))
    assert len(engine.learner.looks[0].decoder.members[0].trained.labels) == CALIBRATION_TRIALS


def test_a_window_too_short_for_a_look_is_decided_at_its_end(calibration, sitting):
    model = train([calibration], Plan(CLASSES, (0.2, 1.4), "csp"), Settings()).model
    assert {row["decided_s"] for row in trials(sitting, model, early=True)} == {1.396}


def test_a_model_without_looks_says_so(tmp_path):
    line = refusal("run", "--model", VERSION_1 / "dsa.bci", "--early", cwd=tmp_path)
    assert "must be trained again" in line
    with pytest.raises(UserError, match="self-paced"):
        Engine(Settings(early=True)).load(load_model(VERSION_1 / "self-paced.bci"))


class TestFeedback:
    @pytest.mark.parametrize("early", [False, True])
    def test_it_changes_no_decision_and_no_command(self, model, sitting, early):
        _, quiet = played(model, sitting, early=early)
        _, shown = played(model, sitting, early=early, feedback_hz=16)
        assert not of(Feedback, quiet)
        assert of(Decision | Command, shown) == of(Decision | Command, quiet)

    def test_it_is_steady_smooth_and_heads_for_the_decision(self, model, sitting):
        _, events = played(model, sitting, feedback_hz=16)
        by_trial = [list(own) for _, own in groupby(of(Feedback, events), lambda f: f.trial)]
        for decision, ticks in zip(of(Decision, events), by_trial, strict=True):
            elapsed_s = np.array([tick.elapsed_s for tick in ticks])
            assert 0.5 < elapsed_s[0] < 0.6 < 3.4 < elapsed_s[-1] <= 3.5
            assert np.diff(elapsed_s) == pytest.approx(0.064)
            bar = np.array([tick.probabilities[decision.label] for tick in ticks])
            assert np.abs(np.diff(bar)).max() < 0.15
            assert bar[0] == 0.5 < bar[-1]

    def test_chunks_change_nothing(self, model, sitting):
        few, many = (played(model, sitting, size, feedback_hz=5)[1] for size in (3, 500))
        for ours, theirs in zip(of(Feedback, few), of(Feedback, many), strict=True):
            assert (ours.trial, ours.elapsed_s) == (theirs.trial, theirs.elapsed_s)
            assert ours.probabilities == pytest.approx(theirs.probabilities)

    def test_an_artefact_lets_the_bar_fall_back(self, model, sitting):
        spoilt = edited(sitting, (span(sitting, 1, 1.5, 2.0), 0), lambda samples: 40 * samples)
        _, events = played(replace(model, looks=None), spoilt, feedback_hz=16)
        last = [tick for tick in of(Feedback, events) if tick.trial == 1][-1]
        assert last.probabilities["left"] == pytest.approx(0.5, abs=0.02)

    def test_over_sixteen_a_second_is_refused(self):
        assert "feedback_hz" in refusal("run", "--feedback-hz", 17)
