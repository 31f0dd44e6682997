"""Arming follows its rules, and the gate refuses what is not known."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_stream.config import Settings
from bci_stream.console.sitting.screen import is_hit
from bci_stream.engine.engine import Engine
from bci_stream.evaluation.scoring import evaluate
from bci_stream.events import Decision
from bci_stream.reasons import MEANINGS, Code, Reason
from bci_stream.safety.arming import Arming, Mode
from bci_stream.safety.gate import UNKNOWN, Facts, refusals
from bci_stream.training.playback import play
from bci_stream.training.train import Plan, train
from tests.support.rig import CLASSES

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
    assert refusals(ALL_WELL) == {}
    (sentence,) = refusals(ALL_WELL._replace(**{fact: None})).values()
    assert sentence.startswith(UNKNOWN)


def test_an_age_that_is_no_number_is_stale():
    assert "stale" in refusals(ALL_WELL._replace(age_s=float("nan")))["fresh-window"]


def test_every_condition_that_fails_is_named_so_that_disarming_hides_no_artefact():
    refused = refusals(ALL_WELL._replace(armed=False, artefact_doubt="possible artefact: Pz"))
    assert refused == {"armed": "disarmed", "no-artefact": "possible artefact: Pz"}
    assert not is_hit({"label": "left", "cue": "left", "refusals": refused})
    assert is_hit({"label": "left", "cue": "left", "refusals": {"armed": "disarmed"}})


def test_every_code_has_its_meaning():
    assert MEANINGS.keys() == set(Code)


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
            assert [
                command.action for command in arming.disarm(Reason(Code.OPERATOR, "asked"))
            ] == ["stop"]
            armed = False
        elif step == "fault":
            assert len(arming.health(Reason(Code.NOISE, "a fault"))) == healthy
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
