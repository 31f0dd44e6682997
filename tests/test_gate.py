"""Arming follows its rules, and the gate refuses what is not known."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_stream.config import Settings
from bci_stream.engine.engine import Engine
from bci_stream.evaluation.scoring import evaluate
from bci_stream.events import Decision
from bci_stream.safety.arming import Arming, Mode
from bci_stream.safety.gate import UNKNOWN, Facts, refusal
from bci_stream.training.playback import play
from bci_stream.training.train import Plan, train
from tests.rig import CLASSES

ALL_WELL = Facts(
    stop_asked=False,
    lease_lapsed=False,
    source_doubt="",
    cue_doubt="",
    age_s=0.01,
    armed=True,
    ttl_s=0.5,
    noise_doubt="",
    artefact_doubt="",
    familiar=True,
    idle=False,
    confidence_doubt="",
    cued_only=True,
    as_cued=True,
    attempt_spent=False,
    since_command_s=5.0,
    refractory_s=1.0,
)


@pytest.mark.parametrize("fact", [name for name in Facts._fields if name != "cued_only"])
def test_a_fact_that_is_not_known_fails_its_condition(fact):
    assert refusal(ALL_WELL) is None
    assert refusal(ALL_WELL._replace(**{fact: None})).startswith(UNKNOWN)


def test_an_age_that_is_no_number_is_stale():
    assert "stale" in refusal(ALL_WELL._replace(age_s=float("nan")))


def test_an_engine_that_is_told_nothing_of_time_or_sources_never_commands(model, sitting):
    engine = Engine(Settings(armed=True))
    engine.load(model)
    events = play(engine, sitting.engine_input(Settings(), model.montage))
    reasons = {event.no_command for event in events if isinstance(event, Decision)}
    assert reasons == {f"{UNKNOWN}: no stop"}


@settings(max_examples=300)
@given(
    steps=st.lists(st.sampled_from(["arm", "disarm", "fault", "healthy"]), max_size=30),
    armed=st.booleans(),
    rearm=st.booleans(),
)
def test_arming_matches_the_rules_in_words(steps, armed, rearm):
    arming, healthy = Arming(armed, rearm, 500), False
    for step in steps:
        if step == "arm":
            arming.arm()
            armed = armed or healthy
        elif step == "disarm":
            assert [command.action for command in arming.disarm("asked")] == ["stop"]
            armed = False
        elif step == "fault":
            assert len(arming.health("a fault")) == healthy
            armed, healthy = armed and (rearm or not healthy), False
        else:
            assert arming.health(None) == []
            healthy = True
        assert (arming.armed, arming.mode is Mode.ARMED) == (armed, armed and healthy)


def test_evaluation_acts_as_if_armed_and_honours_each_condition(calibration, model, sitting):
    def commands(model, **settings):
        return [row["action"] for row in evaluate([sitting], model, Settings(**settings)).commands]

    cues = [marker.text for marker in sitting.markers]
    assert commands(model, min_confidence=0.5) == cues
    assert commands(model, min_confidence=1) == []
    assert commands(model, min_confidence=0.5, refractory_s=6) == cues[::2]
    idling = train([calibration], Plan(CLASSES, idle="left"), Settings(min_confidence=0.5)).model
    assert commands(idling) == ["right"] * 4
