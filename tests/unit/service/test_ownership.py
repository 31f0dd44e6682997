"""An arming belongs to one amplifier and its own markers."""

import numpy as np
import pytest

from bci_stream.sources.markers import TriggerChannel
from bci_stream.sources.streams import CONSOLE_CUES, console_id
from tests.support.virtual import Amplifier, Bench, Cues, Outlet


def actions(decisions):
    return [decision["action"] for decision in decisions if decision["action"]]


class TestAmplifier:
    def test_rearm_follows_the_same_one_through_a_restart(self):
        with Bench(armed=True, rearm=True) as bench:
            bench.amplifier.close()
            bench.wait(0.5)
            bench.amplifier = Amplifier(bench, "amp")
            bench.wait(1)
            assert actions(bench.trial()) == ["left"]

    @pytest.mark.parametrize("beside_s", [0.3, 5])
    @pytest.mark.parametrize("named", [None, "amp"])
    def test_a_twin_that_ran_beside_it_is_not_taken(self, beside_s, named):
        with Bench(armed=True, rearm=True, stream=named) as bench:
            ours, bench.amplifier = bench.amplifier, Amplifier(bench, "amp")
            bench.wait(beside_s)
            ours.close()
            bench.wait(15)
            assert not actions(bench.trial())
            assert "ran beside it" in bench.status["reason"]
            bench.ask("connect", stream="amp")
            bench.wait(1)
            assert (bench.status["state"], bench.status["armed"]) == ("ready", False)

    @pytest.mark.parametrize("change", ["name", "host", "ours is only silent"])
    def test_any_other_is_taken_disarmed(self, change):
        with Bench(armed=True, rearm=True) as bench:
            bench.amplifier.dropping = True
            bench.amplifier.open = change == "ours is only silent"
            bench.wait(1)
            bench.amplifier = Amplifier(bench, "other" if change == "name" else "amp")
            bench.amplifier.facts["hostname"] = "next door" if change == "host" else "lab"
            bench.wait(1)
            assert bench.trial()[0]["no_command"] == "disarmed"

    def test_choosing_an_absent_one_lets_go_of_the_old(self):
        with Bench(armed=True) as bench:
            assert (
                "waiting for the LSL stream b"
                in bench.ask("connect", stream="b")["status"]["reason"]
            )
            bench.wait(3)
            assert "Cannot arm" in bench.ask("arm")
            assert not bench.trial()


class TestMarkers:
    @pytest.mark.parametrize("ours", ["cues", "amp-markers", "amp events"])
    @pytest.mark.parametrize("theirs", ["cues", "amp-markers", "b-markers", "B_Events", "Unity"])
    @pytest.mark.parametrize("their_amplifier", [None, "b", "amp"])
    def test_a_neighbours_never_command(self, ours, theirs, their_amplifier):
        with Bench(markers_name=ours, armed=True) as bench:
            bench.wait(1)
            neighbours = Cues(bench, theirs)
            if their_amplifier:
                Amplifier(bench, their_amplifier)
            bench.wait(3)
            assert not actions(bench.trial(cues=neighbours))
            # A stream that is named after ours displaces the others, and waits for the operator.
            displaced = theirs == "amp-markers" != ours and their_amplifier != "amp"
            assert actions(bench.trial()) == ([] if displaced else ["left"])

    @pytest.mark.parametrize(("named", "moves"), [(None, []), ("cues", ["left"])])
    def test_beside_another_amplifier_they_must_be_named(self, named, moves):
        with Bench(markers=named) as bench:
            Amplifier(bench, "b")
            bench.wait(3)
            bench.ask("arm")
            assert actions(bench.trial()) == moves
            assert any("--markers" in w for w in bench.status["warnings"]) == (not moves)

    def test_a_companion_hides_the_cue_program_only_once_it_has_spoken(self):
        with Bench() as bench:
            companion = Cues(bench, "amp-markers")
            bench.wait(3)
            bench.ask("arm")
            assert actions(bench.trial()) == ["left"]
            companion.cue("button")
            bench.wait(3)
            assert not bench.trial()
            assert any("cues is passed over" in own for own in bench.status["warnings"])

    def test_two_streams_that_give_different_cues_are_both_in_doubt(self):
        with Bench() as bench:
            second = Cues(bench, "more cues")
            bench.wait(3)
            bench.ask("arm")
            second.cue("left")
            assert actions(bench.trial("left")) == ["left"]
            assert actions(bench.trial("right")) == ["right"]
            assert not actions(bench.trial("left", cues=second) + bench.trial("left"))

    def test_a_cue_program_may_start_late_and_restart(self):
        with Bench(armed=True) as bench:
            for _ in range(2):
                bench.cues.close()
                bench.wait(3)
                bench.cues = Cues(bench, "cues")
                bench.wait(3)
                assert actions(bench.trial()) == ["left"]

    @pytest.mark.parametrize("named", [None, "cues"])
    def test_only_its_own_console_is_heard(self, named):
        with Bench(armed=True, markers=named) as bench:
            theirs = Cues(bench, CONSOLE_CUES, console_id("another session"))
            ours = Cues(bench, CONSOLE_CUES, console_id(bench.status["session"]))
            bench.wait(3)
            assert not bench.trial(cues=theirs)
            assert actions(bench.trial(cues=ours)) == ["left"]


@pytest.mark.parametrize("size", [1, 2, 3, 100])
def test_a_triggers_passing_value_is_no_marker(size):
    values = np.array([0, 1, 3, 3, 2, 0, 1, 0, 0, 2, 2, 3, 1, 1, 0, 0], float)
    read, stamps = TriggerChannel(0xFFFF), np.arange(16.0)
    markers = [m for i in range(0, 16, size) for m in read(values[i:][:size], stamps[i:][:size])]
    assert markers == [(2, "3"), (6, "1"), (9, "2"), (12, "1")]


@pytest.mark.parametrize(
    "odd",
    [
        {"channel_count": 0},
        {"nominal_srate": float("nan")},
        {"nominal_srate": 1e12},
        {"nominal_srate": 1e12, "type": "Markers"},
        {"channel_format": 0},
    ],
    ids=str,
)
def test_no_odd_stream_ends_the_service(odd):
    with Bench() as bench:
        bench.amplifier.close()
        bench.wait(1)
        Outlet(bench, "odd", "EEG", 4, 100).facts.update(odd)
        bench.wait(3)
    assert bench.status["state"] == "waiting"
