"""Protocols, and the sequence that runs one, without any I/O."""

import json
import random
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_stream.console.sitting.service_setup import threshold_for
from bci_stream.errors import UserError
from bci_stream.store.sessions.journal import JOURNAL, Entry, Progress, read_entries
from bci_stream.therapy.protocols.protocol import Protocol, list_protocols, load_protocol
from bci_stream.therapy.protocols.sequence import Do, Input, Phase, Sequence, as_it_stands

TWO = Protocol(classes=("left", "right"), runs=2, trials=1)
TASK = {
    "classes": ["rest", "grasp"],
    "markers": [["772"], ["770"]],
    "window_s": [0.5, 3.5],
    "self_paced": False,
}


def test_the_built_in_protocols_are_balanced_and_have_all_their_words():
    rows = list_protocols(None)
    assert [row["name"] for row in rows] == ["affected-hand", "left-right", "self-paced"]
    for row in rows:
        protocol = load_protocol(row["name"])
        assert all(" " in protocol.words.for_cue(cue) for cue in protocol.classes)
        assert 5 < row["minutes"] < 20
        for run in protocol.order(True, random.Random(0)):
            assert Counter(run) == dict.fromkeys(protocol.classes, protocol.calibration_trials)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("classes = [", "not valid TOML"),
        ('classes = ["left", "right"]\ntrails = 3', "Did you mean 'trials'"),
        ('classes = ["left", "cross"]', "none may be named"),
        ('classes = ["left", "a=b"]', "classes.1"),
        ('classes = ["left", "right"]\nself_paced = true', "needs the class rest"),
        ('classes = ["left", "right"]\ncue_s = 3', "at least 3.5"),
        ('classes = ["left", "right"]\nwords.cues.lfet = "x"', "lfet"),
    ],
)
def test_a_broken_protocol_is_listed_with_its_mistake(tmp_path, text, words):
    (tmp_path / "protocols").mkdir()
    (tmp_path / "protocols/mine.toml").write_text(text)
    *built_in, mine = list_protocols(tmp_path)
    assert words in mine["error"]
    assert not any("error" in row for row in built_in)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"classes": ["left", "right"]}, "knows left, right"),
        ({"self_paced": True}, "model is self-paced"),
        ({"window_s": [0.5, 4.5]}, "4.5 s after the cue"),
        ({"markers": [[], ["770"]]}, "rest from pauses"),
    ],
)
def test_a_model_that_does_not_fit_is_refused(change, words):
    protocol = load_protocol("affected-hand")
    protocol.check_model(TASK)
    with pytest.raises(UserError, match=words):
        protocol.check_model(TASK | change)


def run_until(sequence, phase):
    """Let time pass, with a screen that draws at once. Gives the phases and what was done."""
    phases, deeds = [], []
    while sequence.phase is not phase:
        drawing = sequence.phase is Phase.DRAWING
        effects = sequence.take(Input.DRAWN, 0) if drawing else sequence.tick(sequence.due)
        phases.append(sequence.phase.value)
        deeds += [effect.do for effect in effects]
    return phases, deeds


def test_a_break_comes_between_runs_and_only_the_end_disarms():
    sequence = Sequence("two", TWO, False, [["left"], ["right"]])
    sequence.take(Input.RESUME, 0)
    phases, deeds = run_until(sequence, Phase.FINISHED)
    trial = ["cross", "drawing", "cue", "result", "gap"]
    assert phases == [*trial, "break", "ready", *trial, "finished"]
    assert deeds == [*[Do.MARK_CROSS, Do.MARK_CUE, Do.COUNT] * 2, Do.DISARM, Do.FINISH]


def test_a_cue_that_is_not_drawn_is_never_marked():
    sequence = Sequence("two", TWO, False, [["left"]])
    sequence.take(Input.RESUME, 0)
    run_until(sequence, Phase.DRAWING)
    assert [effect.do for effect in sequence.tick(sequence.due)] == [Do.DISARM, Do.PAUSE]
    assert "did not draw" in sequence.why
    assert sequence.take(Input.DRAWN, 99) == []


def test_a_self_paced_run_keeps_its_time_and_its_break_waits():
    protocol = load_protocol("self-paced")
    sequence = Sequence("free", protocol, False, protocol.order(False, random.Random()))
    sequence.take(Input.RESUME, 0)
    sequence.tick(protocol.introduction_s)
    sequence.take(Input.PAUSE, protocol.introduction_s + 100)
    sequence.take(Input.RESUME, 500)
    sequence.tick(500)
    assert sequence.due == 580
    assert run_until(sequence, Phase.BREAK)[1] == [Do.DISARM, Do.COUNT]
    assert sequence.tick(1e9) == []
    assert sequence.phase is Phase.BREAK


@given(st.lists(st.sampled_from(["on"] * 8 + ["PAUSE", "RESUME", "REPEAT", "END"]), min_size=30))
def test_whatever_happens_each_trial_stands_once_in_the_recording(happenings):
    order = [["left", "right"], ["right", "left"]]
    sequence, standing, latest_stands = Sequence("two", TWO, True, order), [], False
    for happening in [*happenings, "RESUME", *["on"] * 40]:
        was_going = sequence.is_going
        if happening != "on":
            effects = sequence.take(Input[happening], 0)
        elif sequence.phase is Phase.DRAWING:
            effects = sequence.take(Input.DRAWN, 0)
        else:
            effects = sequence.tick(1e6) if was_going else []
            sequence.due = 0
        if was_going and not sequence.is_going:
            assert effects[0].do is Do.DISARM
        for effect in effects:
            if effect.do is Do.MARK_CUE:
                standing.append(effect.cue)
                latest_stands = True
            elif effect.do in (Do.SPOIL, Do.VOID):
                assert latest_stands
                assert standing.pop() == effect.cue
                latest_stands = False
    assert sequence.phase is Phase.FINISHED
    assert standing == [*order[0], *order[1]]


def test_progress_is_rebuilt_from_a_journal_with_a_torn_line(tmp_path):
    start = {"protocol": "two", "calibrating": True, "side": "left", "keys": TWO.model_dump()}
    lines = [
        {"event": "start", "order": [["left", "right"], ["right", "left"]]} | start,
        {"event": "trial", "file": "eeg-002.xdf"},
        {"event": "trial", "file": "eeg-003.xdf"},
        {"event": "spoilt", "finished": True},
        {"event": "trial", "file": "eeg-004.xdf"},
        {"event": "cue"},
    ]
    lines = [json.dumps({"v": 1, "time": 0} | line) for line in lines]
    (tmp_path / JOURNAL).write_text("\n".join(lines) + '\n[]\n{"event": "tri')
    progress = Progress()
    for entry in filter(None, read_entries(tmp_path)):
        progress.add(entry)
    sequence = as_it_stands(progress, is_presented=False)
    assert (sequence.done, sequence.phase, progress.is_cue_shown) == (2, Phase.PAUSED, True)
    assert progress.calibration_files == ["eeg-002.xdf", "eeg-004.xdf"]


def test_words_that_are_left_out_have_defaults_and_empty_ones_stay_empty():
    words = Protocol(classes=("left", "big_toe"), words={"hit": ""}).words
    assert (words.stop, words.hit, words.for_cue("big_toe")) == ("Stop", "", "Big toe")


def test_a_threshold_that_a_guess_would_pass_is_not_used():
    protocol = Protocol(classes=("left", "right"), threshold=0.2)
    assert threshold_for(protocol, {"idle": None}, {})["min_confidence"] == 0.7


def test_a_calibration_that_adds_a_run_keeps_the_earlier_trials():
    def files(adds):
        progress = Progress()
        for own, file in ((False, "first"), (adds, "second")):
            progress.add(Entry(time=0, event="start", calibrating=True, adds=own))
            progress.add(Entry(time=0, event="trial", file=file))
        return progress.calibration_files

    assert (files(True), files(False)) == (["first", "second"], ["second"])
