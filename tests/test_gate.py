"""No command leaves outside the allowed state, whatever the order of events."""

from contextlib import suppress

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_stream.config import Settings
from bci_stream.control.gate import Gate
from bci_stream.engine import Engine
from bci_stream.errors import UserError
from bci_stream.evaluation.scoring import evaluate
from bci_stream.evaluation.training import Plan, train
from bci_stream.events import Command, Decision, Instruction, Marker
from tests.rig import CLASSES

STEPS = st.lists(
    st.sampled_from(["arm", "disarm", "fault", "healthy", "ask", "ask", "doubt"]), max_size=40
)


@settings(max_examples=500)
@given(steps=STEPS, armed=st.booleans(), rearm=st.booleans())
def test_the_gate_matches_the_rules_in_words(steps, armed, rearm):
    gate, healthy, last = Gate(armed, rearm, 500), False, -99
    for now, step in enumerate(steps):
        if step == "arm":
            gate.arm()
            armed = armed or healthy
        elif step == "disarm":
            assert [command.action for command in gate.disarm("asked")] == ["stop"]
            armed = False
        elif step == "fault":
            assert len(gate.health("a fault")) == healthy
            armed, healthy = armed and (rearm or not healthy), False
        elif step == "healthy":
            assert gate.health(None) == []
            healthy = True
        else:
            allowed = armed and healthy and step == "ask" and now - last >= 3
            assert (
                gate.request("left", now, 3, None if step == "ask" else "unsure") is None
            ) == allowed
            last = now if allowed else last
        assert gate.armed == armed


INSTRUCTIONS = ["arm", "arm", "disarm", "hold", "release", "release", "freeze", "reset", "give-up"]


@settings(max_examples=40)
@given(
    steps=st.lists(
        st.sampled_from([*INSTRUCTIONS, *["eeg"] * 9, "nan", "flat"]), min_size=25, max_size=40
    )
)
def test_the_engine_commands_only_when_armed_fresh_and_confident(model, sitting, steps):
    engine = Engine(Settings(armed=True))
    engine.load(model)
    engine.open(250, sitting.layout.labels)
    for marker in (*sitting.markers, Marker(np.nan, "left")):
        list(engine.mark(marker))
    armed, held, at, decision = True, False, 0, None
    for step in steps:
        events = []
        if step in INSTRUCTIONS:
            with suppress(UserError):
                events = list(engine.apply(Instruction(kind=step, text="a reason")))
                armed = {"arm": True, "disarm": False}.get(step, armed)
                held = {"hold": True, "release": False}.get(step, held)
        elif at < len(sitting.stamps):
            part, at = slice(at, at + 600), at + 600
            factor = {"eeg": 1, "nan": np.nan, "flat": 0}[step]
            events = list(engine.feed(sitting.samples[part] * factor, sitting.stamps[part]))
        for event in events:
            if isinstance(event, Decision):
                decision = event
            elif isinstance(event, Command) and event.action == "stop":
                armed = False
            elif isinstance(event, Command):
                assert (armed, held, step) == (True, False, "eeg")
                assert decision.probabilities[event.action] >= 0.7


def test_evaluation_acts_as_if_armed_and_honours_each_condition(calibration, model, sitting):
    def commands(model, **settings):
        return [row["action"] for row in evaluate([sitting], model, Settings(**settings)).commands]

    cues = [marker.text for marker in sitting.markers]
    assert commands(model, min_confidence=0.5) == cues
    assert commands(model, min_confidence=1) == []
    assert commands(model, min_confidence=0.5, refractory_s=6) == cues[::2]
    idling = train([calibration], Plan(CLASSES, idle="left"), Settings(min_confidence=0.5)).model
    assert commands(idling) == ["right"] * 4
