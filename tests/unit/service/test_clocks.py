"""Late EEG and steps in either clock give the right window, or no command and the reason."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from bci_stream.config import Settings
from bci_stream.errors import UserError
from bci_stream.evaluation.scoring import evaluate
from bci_stream.events import Marker
from bci_stream.lsl.clocks import Clock
from bci_stream.recordings.read import read_recording
from bci_stream.store.sessions.xdf_writer import XdfWriter
from bci_stream.training.train import Plan, train
from tests.support import virtual
from tests.support.rig import CLASSES, assert_same, relabelled, save_xdf, span, trials
from tests.support.virtual import Amplifier, Bench


def age_s(delays, steps, lost=()):
    """The age that a clock gives the last sample. Changes are keyed by the tenth of a second."""
    clock = Clock(rate_hz=10)
    clock.offset_s = delay_s = stepped_s = 0.0
    on_the_way = []
    for tick in range(max([*delays, *steps]) + 130):
        now = tick / 10
        delay_s, stepped_s = delays.get(tick, delay_s), stepped_s + steps.get(tick, 0)
        if tick not in lost:
            on_the_way.append((now, now + stepped_s))
        if due := [stamp for sent, stamp in on_the_way if sent + delay_s <= now + 1e-6]:
            del on_the_way[: len(due)]
            age = now - clock.sample_times(np.array(due), now)[-1] + clock.delay_s
    return age


class TestDelayAndStep:
    @pytest.mark.parametrize("delay_s", [0, 0.7, 2, 4, 9])
    @pytest.mark.parametrize("step_s", [-700, -20, -4, -2, -0.7, 0.7, 2, 3, 4, 6, 700])
    def test_a_delay_outlasts_a_step_until_the_backlog_comes(self, delay_s, step_s):
        for order, between in product((-1, 1), (0, 1, 5, 19, 22, 45, 100)):
            at = 110 + order * between
            delays, steps = {110: delay_s}, {at: step_s}
            # Ahead, and within the silence that the delay makes: just like lost samples.
            hidden_s = step_s if between == 0 and 0 < step_s <= delay_s else 0
            assert age_s(delays, steps) == pytest.approx(delay_s - hidden_s, abs=0.05), at
            assert age_s(delays | {350: 0}, steps) == pytest.approx(0, abs=0.05), at

    @pytest.mark.parametrize("step_s", [-700, -4, 2, 4, 700])
    def test_a_delay_from_the_start_outlasts_a_step(self, step_s):
        assert age_s({0: 4}, {50: step_s}) == pytest.approx(4, abs=0.05)

    def test_a_step_that_passed_for_lost_samples_shows_when_the_delay_shrinks(self):
        assert age_s({10: 4, 100: 0.7}, {10: 3}) == pytest.approx(0.7, abs=0.05)

    def test_a_step_among_lost_samples_hides_no_delay(self):
        assert age_s({10: 0.7}, {52: 0.7}, lost=range(50, 60)) == pytest.approx(0.7, abs=0.05)

    def test_a_step_back_hides_no_step_ahead(self):
        assert age_s({20: 0.7}, {10: -6, 20: 3}) == pytest.approx(0.7, abs=0.05)

    @pytest.mark.parametrize("delays", [{0: 0}, {10: 4, 30: 0}, {10: 4, 100: 0}, {0: 4, 50: 0}])
    def test_lost_samples_leave_no_delay_behind(self, delays):
        assert age_s(delays, {}, lost=range(15, 25)) == pytest.approx(0, abs=0.05)


class TestLive:
    @pytest.mark.parametrize("step_s", [-20, 6])
    def test_late_eeg_whose_stamps_step_commands_only_once_it_has_caught_up(self, step_s):
        with Bench(armed=True, rearm=True) as bench:
            bench.amplifier.delay_s = 4
            bench.wait(5)
            bench.amplifier.clock_s = step_s
            bench.wait(10)
            bench.trial(wait_s=6)
            assert (bench.moves, bench.status["state"]) == ([], "lagging")
            bench.amplifier.delay_s = 0
            bench.wait(5)
            assert bench.trial("right")[0]["action"] == "right"

    @pytest.mark.parametrize(("pause_s", "commands"), [(0.3, True), (0.7, False), (1.8, False)])
    def test_a_commands_age_runs_from_its_last_sample(self, pause_s, commands):
        with Bench(armed=True, stall_s=2) as bench:
            bench.trial(wait_s=1.2)
            bench.amplifier.delay_s = pause_s
            bench.wait(pause_s + 0.1)
        assert bench.of("decision")[0]["label"] == "left"
        assert [round(move["age_ms"], -2) for move in bench.moves] == [400] * commands

    @pytest.mark.parametrize("from_the_start", [True, False])
    def test_steadily_late_eeg_never_commands_and_is_not_ready(self, from_the_start):
        with Bench(armed=True, rearm=True) as bench:
            if from_the_start:
                bench.amplifier.close()
                bench.wait(0.2)
                bench.amplifier = Amplifier(bench, "amp")
            bench.amplifier.delay_s = 4
            bench.wait(20)
            (decision,) = bench.trial(wait_s=6)
        assert (decision["action"], bench.status["state"]) == (None, "lagging")

    @pytest.mark.parametrize("step_s", [-30, -6, -2, -0.6, 0.6, 3, 6, 30])
    def test_after_a_step_in_the_eegs_stamps_the_window_is_right_again(self, step_s):
        with Bench(armed=True, rearm=True) as bench:
            bench.wait(8)
            bench.amplifier.clock_s = step_s
            bench.wait(10)
            cued_at = bench.now
            assert bench.trial("right")[0]["action"] == "right"
        closed_at = bench.moves[0]["onset"] - step_s
        assert closed_at - cued_at == pytest.approx(virtual.WINDOW_S[1], abs=0.05)
        assert any("rebased" in warning for warning in bench.status["warnings"])

    @pytest.mark.parametrize("step_s", [-6, -1, 1, 6])
    def test_a_step_in_the_markers_stamps_is_said_and_teaches_nothing(self, step_s):
        with Bench(armed=True, supervised=True, ttl_ms=10_000) as bench:
            bench.wait(8)
            bench.cues.clock_s = step_s
            (decision,) = bench.trial(wait_s=8)
        assert "check both clocks" in decision["no_command"]
        assert decision["no_command"] in bench.status["warnings"]
        assert len(bench.loop.engine.learner.decoder.members[0].trained.labels) == 40

    def test_a_backlog_does_not_hide_a_marker_clock_that_is_behind(self):
        with Bench(armed=True, stall_s=3) as bench:
            bench.amplifier.delay_s, bench.cues.clock_s = 2, -0.8
            bench.wait(1)
            bench.trial(wait_s=0.3)
            bench.amplifier.delay_s = 0
            bench.wait(1)
        assert "after the EEG" in bench.of("decision")[0]["no_command"]

    def test_a_marker_offset_is_no_clock_fault(self):
        with Bench(armed=True, marker_offset_s=1) as bench:
            assert bench.trial(wait_s=2.6)[0]["action"] == "left"

    def test_clocks_under_one_host_name_are_measured(self, monkeypatch):
        ahead = {"cues": 6.0, "amp": -4.0}
        monkeypatch.setattr(
            virtual._Inlet, "time_correction", lambda inlet, _: -ahead[inlet.outlet.name()]
        )
        with virtual.Lab(virtual.trained(), armed=True) as lab:
            cues, amplifier = virtual.Cues(lab, "cues"), Amplifier(lab, "amp")
            cues.clock_s, amplifier.clock_s = ahead.values()
            lab.wait(1)
            amplifier.intent = "left"
            cues.cue("left")
            lab.wait(1.4)
        assert [move["action"] for move in lab.moves] == ["left"]

    def test_a_sleep_of_this_computer_spoils_the_trial_and_disarms(self):
        with Bench(armed=True) as bench:
            bench.trial(wait_s=0.8)
            bench.slept_s = 3
            bench.wait(1)
        assert "slept" in bench.of("decision")[0]["reason"]
        assert (bench.status["state"], bench.status["armed"]) == ("ready", False)


def stepped(recording, eeg_s=0.0, markers_s=0.0):
    """With the clocks stepping between the fourth and the fifth trial."""
    index = span(recording, 3, 4.4, 5).start
    at = recording.stamps[index]
    markers = tuple(Marker(t + markers_s * (t > at), text) for t, text in recording.markers)
    stamps = recording.stamps + eeg_s * (np.arange(len(recording.stamps)) >= index)
    return replace(recording, stamps=stamps, markers=markers)


def save_as_it_came(recording, true, path):
    """As LabRecorder writes: each stream's newest samples, twice a second."""
    with path.open("wb") as file:
        writer = XdfWriter(file)
        eeg = writer.add_signal(recording.layout, recording.samples.dtype)
        cues = writer.add_texts("cues", "Markers")
        for start in range(0, len(true.stamps), 125):
            part = slice(start, start + 125)
            writer.write_samples(eeg, recording.samples[part], recording.stamps[part])
            due = [start <= 250 * marker.time < start + 125 for marker in true.markers]
            writer.write_texts(
                cues, [m for m, now in zip(recording.markers, due, strict=True) if now]
            )
        writer.finish()
    return path


def evaluated(path, model):
    return evaluate([read_recording(path, Settings())], model, Settings(min_confidence=0.5))


class TestFiles:
    @pytest.mark.parametrize("step_s", [-8, -2, 3, 8])
    def test_cues_after_a_step_in_the_eegs_stamps_do_not_command(
        self, model, sitting, tmp_path, step_s
    ):
        result = evaluated(save_xdf(stepped(sitting, step_s), tmp_path / "a.xdf"), model)
        assert [trial["action"] for trial in result.trials[:3]] == [
            m.text for m in sitting.markers[:3]
        ]
        assert not any(trial["action"] for trial in result.trials[4:])
        assert any("the EEG's stamps step" in note for note in result.notes)

    @pytest.mark.parametrize("step_s", [-3, 3])
    @pytest.mark.parametrize("clock", ["eeg_s", "markers_s"])
    def test_the_order_of_writing_shows_a_step_in_either_clock(
        self, model, sitting, tmp_path, clock, step_s
    ):
        path = save_as_it_came(stepped(sitting, **{clock: step_s}), sitting, tmp_path / "a.xdf")
        result = evaluated(path, model)
        assert all(trial["action"] for trial in result.trials[:3])
        assert not any(trial["action"] for trial in result.trials[4:])
        assert any("where it was recorded" in note for note in result.notes)

    def test_a_step_in_both_clocks_is_no_fault(self, model, sitting, tmp_path):
        path = save_as_it_came(stepped(sitting, 3, 3), sitting, tmp_path / "a.xdf")
        assert all(trial["action"] for trial in evaluated(path, model).trials)

    def test_lost_samples_are_no_step(self, model, sitting, tmp_path):
        lost = span(sitting, 3, 3.8, 4.8)
        drifting = sitting.samples + 50 * sitting.stamps[:, None]  # as electrodes' offsets do
        samples, stamps = (np.delete(rows, lost, 0) for rows in (drifting, sitting.stamps))
        path = save_xdf(replace(sitting, samples=samples, stamps=stamps), tmp_path / "a.xdf")
        assert all(trial["action"] for trial in evaluated(path, model).trials[5:])

    def test_a_trigger_is_doubted_only_where_its_time_occurs_twice(self, model, sitting):
        trigger = np.zeros(len(sitting.stamps))
        for trial, marker in enumerate(sitting.markers):
            trigger[span(sitting, trial, 0, 0.1)] = 1 + (marker.text == "right")
        labels, samples = (*sitting.layout.labels, "Trigger"), np.c_[sitting.samples, trigger]
        triggered = relabelled(replace(stepped(sitting, -2), markers=()), labels, samples)
        coded = replace(model, task=replace(model.task, markers=(("1",), ("2",))))
        decisions = trials(triggered, coded)
        assert "step 2.0 s back" in decisions[4]["reason"]
        assert_same(decisions[5:], trials(sitting, model)[5:], 0.2)

    def test_training_takes_no_misplaced_cue(self, calibration, tmp_path):
        path = save_xdf(stepped(calibration, -2), tmp_path / "a.xdf")
        with pytest.raises(UserError, match=r"too few usable.*stamps step 2\.0 s back"):
            train([read_recording(path, Settings())], Plan(CLASSES), Settings())


def test_a_fast_replays_markers_stay_put_though_its_first_pull_is_far_ahead():
    clock = Clock(250, paced=False)
    clock.set_offset(0.0)
    clock.sample_times(100 + np.arange(20 * 250) / 250, now=100.5)
    assert clock.on_eeg_clock(102.0, arrived=100.1, source="replay-markers") == 102.0
