"""Each condition of the gate, broken alone in the real loop. Without its row, the hand moves."""

from functools import cache

import numpy as np
import pytest

from bci_stream.config import Settings
from bci_stream.safety import gate
from bci_stream.training.train import Plan, train
from tests.support.virtual import Amplifier, Bench, person, trained


def armed(model=None, **settings):
    bench = Bench(model, **{"min_confidence": 0.5} | settings)
    assert bench.ask("arm")["status"]["armed"]
    return bench


def as_the_window_closes(bench, happen):
    """Run a trial, with something happening in the very turn of the loop that decides it."""
    bench.trial(wait_s=1.2)
    inlet = bench.loop.connection.inlet
    read = inlet.read

    def read_after_it(*arguments):
        inlet.read = read
        happen()
        return read(*arguments)

    inlet.read = read_after_it
    bench.wait(0.3)


@cache
def self_paced(**changes):
    plan = Plan(["grasp=right"], preset="self-paced", idle="rest")
    quick = Settings(decoder={"bands": [[8, 30]], "segments": 1, "decisions_hz": 4} | changes)
    return train([person().record(["right"] * 12, rest_s=8)], plan, quick).model


def never_armed():
    with Bench() as bench:
        bench.trial()
    return bench, "disarmed"


def stop_in_the_last_instant():
    with armed() as bench:
        as_the_window_closes(bench, lambda: bench.send("disarm"))
    return bench, "disarmed"


def lease_ends_in_the_last_instant():
    with Bench(ttl_ms=5000, stall_s=5) as bench:
        bench.ask("arm", lease="page")
        as_the_window_closes(bench, lambda: bench.wait(1, paused=True))
    return bench, "lease has lapsed"


def another_amplifier_may_own_the_cues():
    with Bench() as bench:
        Amplifier(bench, "neighbour")
        bench.wait(2)
        bench.ask("arm")
        bench.trial()
    return bench, "may be another rig's"


def eeg_pauses_as_the_window_closes():
    with armed() as bench:
        bench.trial(wait_s=1.2)
        bench.amplifier.delay_s = 0.7
        bench.wait(1)
    return bench, "stale"


def marker_clock_is_ahead():
    with armed() as bench:
        bench.cues.clock_s = 2.0
        bench.trial(wait_s=3.5)
    return bench, "before the EEG that its stamp points to"


def cap_is_off_for_a_moment():
    with armed() as bench:
        bench.amplifier.spoil = "noise"
        bench.trial(wait_s=1.3)
    return bench, "not EEG"


def one_channel_is_large():
    with armed() as bench:
        bench.amplifier.spoil = np.array([1, 1, 1, 4.5])
        bench.trial()
    return bench, "possible artefact"


def channels_change_their_mixture():
    with armed(trained(alignment="recentre")) as bench:
        bench.amplifier.spoil = np.array([1, 0.4, 2, 1])
        bench.trial()
    return bench, "unlike the calibration"


def class_is_idle():
    with armed(trained(idle="left")) as bench:
        bench.trial("left")
    return bench, "the idle class"


def confidence_is_short():
    with armed(min_confidence=1) as bench:
        bench.trial()
    return bench, "confidence is under 1"


def other_hand_is_imagined():
    with armed(cued_only=True) as bench:
        bench.trial("left", intent="right")
    return bench, "not the class that was cued"


def attempt_goes_on():
    # Trained on whole attempts too, or so strong a one would soon be unfamiliar.
    with armed(self_paced(window_s=3, filled=2 / 3, overhang_s=0.5), refractory_s=0) as bench:
        bench.amplifier.intent = "right"
        bench.wait(6)
    del bench.messages[: bench.messages.index(bench.moves[0]) + 1]
    return bench, "has had its command"


def second_cue_follows_at_once():
    with armed(refractory_s=10) as bench:
        assert bench.trial()[0]["action"] == "left"
        bench.messages.clear()
        bench.trial("right")
    return bench, "refractory"


BREAKING = {
    "armed": never_armed,
    "no stop": stop_in_the_last_instant,
    "lease held": lease_ends_in_the_last_instant,
    "same source": another_amplifier_may_own_the_cues,
    "fresh window": eeg_pauses_as_the_window_closes,
    "cue placed surely": marker_clock_is_ahead,
    "signal is EEG": cap_is_off_for_a_moment,
    "no artefact": one_channel_is_large,
    "familiar": channels_change_their_mixture,
    "not idle": class_is_idle,
    "confident": confidence_is_short,
    "as cued": other_hand_is_imagined,
    "new attempt": attempt_goes_on,
    "rested": second_cue_follows_at_once,
}


def test_every_condition_has_its_case():
    assert list(BREAKING) == [condition.name for condition in gate.CONDITIONS]


@pytest.mark.parametrize("name", BREAKING)
def test_the_condition_alone_holds_the_command_back(name, monkeypatch):
    bench, words = BREAKING[name]()
    assert not bench.moves
    assert words in bench.of("decision")[0]["no_command"]
    others = tuple(condition for condition in gate.CONDITIONS if condition.name != name)
    monkeypatch.setattr(gate, "CONDITIONS", others)
    assert BREAKING[name]()[0].moves


def test_an_attempt_that_is_unfamiliar_for_a_while_commands_once():
    with armed(self_paced(), refractory_s=0) as bench:
        bench.amplifier.intent = "right"
        bench.wait(9)
    assert any("unlike" in (d["no_command"] or "") for d in bench.of("decision"))
    assert len(bench.moves) == 1


def test_a_self_paced_decision_names_what_it_commands():
    with armed(self_paced()) as bench:
        bench.amplifier.intent = "right"
        bench.wait(6)
    named = [d["action"] for d in bench.of("decision") if d["action"] or not d["no_command"]]
    assert named == [move["action"] for move in bench.moves] == ["grasp"]


@pytest.mark.parametrize(("cue", "moves"), [("right", 1), ("pause", 0)])
def test_self_paced_and_cued_only_commands_only_under_a_cue(cue, moves):
    with armed(self_paced(), cued_only=True) as bench:
        bench.wait(3)
        bench.trial(cue, intent="right", wait_s=5)
    assert len(bench.moves) == moves
