"""A rest class learnt from the pauses between cues."""

from dataclasses import replace

import numpy as np
import pytest

from bci_stream.config import Settings
from bci_stream.engine.model import Task
from bci_stream.errors import UserError
from bci_stream.evaluation.scoring import evaluate
from bci_stream.events import Marker
from bci_stream.preset import preset_names
from bci_stream.recordings.read import read_all
from bci_stream.recordings.simulate import Participant
from bci_stream.store.models.file import load_model, save_model
from bci_stream.training.epoching.pauses import pauses_before
from bci_stream.training.train import Plan, train
from tests.support.rig import CLASSES, accuracy

PLAN = Plan(CLASSES, idle="rest")


def retold(recording, texts):
    markers = zip(recording.markers, texts, strict=True)
    return replace(recording, markers=tuple(m._replace(text=text) for m, text in markers))


def simulate(classes):
    """A calibration whose pauses are shorter than the window, then attempts, then no attempts."""
    simulated = Participant(8, 125, seed=3, strength=0.5)
    calibration = simulated.record(simulated.cues(40, classes), rest_s=3)
    attempts = simulated.record(simulated.cues(40, classes), rest_s=0.2)
    return calibration, attempts, retold(simulated.record(["-"] * 40, rest_s=0.2), ["left"] * 40)


@pytest.fixture(scope="module")
def person():
    return simulate(("left", "right"))


@pytest.mark.slow
@pytest.mark.parametrize("names", [("left", "right"), ("left",)])
def test_a_long_spell_of_either_leaves_attempts_and_rest_apart(names, tmp_path):
    calibration, attempts, nothing = simulate(names)
    classes = [f"{name}={name}" for name in names]
    trained = train([calibration], replace(PLAN, classes=classes), Settings())
    assert trained.warnings == []
    save_model(trained.model, tmp_path / "m.bci")
    result = evaluate([nothing, attempts, nothing], load_model(tmp_path / "m.bci"), Settings())
    before, during, after = np.bincount([row["file"] for row in result.commands], minlength=3)
    assert before + after <= 2
    assert during >= 36


def test_without_it_the_same_person_is_moved(person):
    calibration, _, nothing = person
    model = train([calibration], Plan(CLASSES), Settings()).model
    assert len(evaluate([nothing], model, Settings()).commands) >= 10


@pytest.mark.slow
@pytest.mark.parametrize(
    "preset", [name for name in preset_names() if name not in ("self-paced", "deep")]
)
def test_every_cued_preset_learns_it(person, preset):
    calibration, attempts, nothing = person
    trained = train([calibration], replace(PLAN, preset=preset), Settings(decoder={"looks": 0}))
    assert trained.summary()["trials"] == {"left": 20, "right": 20, "rest": 20}
    trials = evaluate([attempts, nothing], trained.model, Settings()).trials
    assert accuracy(trials[:40]) >= 0.8
    assert sum(trial["label"] == "rest" for trial in trials[40:]) >= 28


def test_history_with_pauses_joins_in(person):
    calibration, attempts, _ = person
    earlier, today = calibration.part(0, 17_750), calibration.part(17_500)
    model = train([today], replace(PLAN, history=[earlier]), Settings()).model
    assert accuracy(evaluate([attempts], model, Settings()).trials) >= 0.9


def test_telling_only_pauses_from_cues_is_no_better_than_chance():
    simulated = Participant(8, 125, seed=3, strength=0.5)
    one_hand = retold(simulated.record(["left"] * 40, rest_s=4), simulated.cues(40))
    summary = train([one_hand], PLAN, Settings()).summary()
    assert not summary["usable"]
    assert summary["chance"] > 0.6


def test_pauses_keep_clear_of_attempts_and_of_other_tasks(person):
    cues = [10.0, 17.0, 22.5, 40.0, 51.0]
    markers = [Marker(time, "left") for time in cues]
    markers += [Marker(time - 0.5, "beep") for time in cues]
    markers += [Marker(14.0, "well done"), Marker(33.0, "feet"), Marker(49.0, "left is next")]
    taken = replace(person[0], markers=tuple(markers)).engine_input(Settings())
    task = Task(("left", "rest"), (("left",), ()), (0.5, 3.5), 1)
    found = pauses_before(cues, taken, task, Settings())
    assert found == {10: (7, 10), 17: (15, 17), 40: (38, 40), 51: (46, 49)}


def test_a_calibration_without_pauses_is_refused(calibration):
    with pytest.raises(UserError, match=r"too short.*5\.75 s apart.*--class rest=MARKER"):
        train([calibration] * 3, PLAN, Settings())


@pytest.mark.slow
def test_real_idle_trials_seldom_command_on_another_day(shared):
    days = (sorted((shared / "data/xdf_three_class" / day).glob("*")) for day in ("day1", "day2"))
    earlier, later = (read_all(files, Settings()) for files in days)
    model = train(earlier, Plan(["left=2", "right=3"], idle="rest"), Settings()).model
    cueing_idle = replace(model.task, markers=(("2",), ("3",), ("1",)))
    trials = evaluate(later, replace(model, task=cueing_idle), Settings()).trials
    moved = [trial for trial in trials if trial["no_command"] is None]
    assert sum(trial["truth"] == "rest" for trial in moved) <= 10
    assert sum(trial["truth"] == trial["label"] for trial in moved) >= 60
