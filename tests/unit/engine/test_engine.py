"""What must not change a decision, and that every cue gets exactly one."""

from concurrent.futures import Future
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_stream.config import Settings
from bci_stream.engine.engine import Engine
from bci_stream.engine.updates import run_now
from bci_stream.errors import UserError
from bci_stream.evaluation.scoring import evaluate
from bci_stream.events import Decision, Instruction, Marker, Shift
from bci_stream.recordings.simulate import Participant
from bci_stream.training.playback import play, recorded
from bci_stream.training.train import Plan, train
from tests.support.rig import CLASSES, assert_same, edited, span, trials


def opened(model, recording, submit=run_now, **settings):
    engine = Engine(Settings(**settings), submit, recorded)
    engine.load(model)
    engine.open(recording.layout.rate_hz, recording.layout.labels)
    return engine


def rows(events):
    return [event.model_dump() for event in events if isinstance(event, Decision)]


def fed(engine, recording, delay_s=0.0, size=50):
    """Feed a recording, each marker arriving `delay_s` after its time."""
    events, markers = [], list(recording.markers)
    for start in range(0, len(recording.stamps), size):
        part = slice(start, start + size)
        while markers and markers[0].time + delay_s <= recording.stamps[start]:
            events += engine.mark(markers.pop(0))
        events += engine.feed(recording.samples[part], recording.stamps[part])
    for marker in markers:
        events += engine.mark(marker)
    return [*events, *engine.advance()]


@pytest.fixture(scope="module")
def expected(model, sitting):
    return trials(sitting, model)


@pytest.fixture(scope="module")
def shifted():
    participant = Participant(channels=8, rate_hz=250, seed=7, strength=0.4)
    return participant.record(participant.cues(20), shift_at=4)


@settings(max_examples=12)
@given(
    sizes=st.lists(st.integers(1, 3000), min_size=1, max_size=8).filter(
        lambda s: sum(s) > 8 * len(s)
    )
)
def test_any_chunking_gives_the_same_decisions(model, sitting, expected, sizes):
    engine = opened(model, sitting)
    events = [event for marker in sitting.markers for event in engine.mark(marker)]
    edges = np.cumsum(np.resize(sizes, len(sitting.stamps)))
    edges = edges[edges < len(sitting.stamps)]
    for chunk in zip(
        np.split(sitting.samples, edges), np.split(sitting.stamps, edges), strict=True
    ):
        events += engine.feed(*chunk)
    assert_same(rows(events), expected, 1e-9)


def test_one_sample_at_a_time(model, sitting, expected):
    assert_same(trials(sitting, model, size=1), expected, 1e-9)


def test_the_test_cues_classes_change_nothing_unless_supervised(model, shifted):
    texts = np.random.default_rng(0).permutation([marker.text for marker in shifted.markers])
    markers = tuple(Marker(m.time, str(t)) for m, t in zip(shifted.markers, texts, strict=True))
    shuffled = replace(shifted, markers=markers)
    assert_same(trials(shuffled, model), trials(shifted, model), 0)
    told, misled = (trials(r, model, supervised=True) for r in (shifted, shuffled))
    assert told[0]["probabilities"] == misled[0]["probabilities"]
    assert told[-1]["probabilities"] != misled[-1]["probabilities"]


def test_later_samples_change_nothing(model, sitting, expected):
    cut = sitting.part(0, span(sitting, 4, 0, 3.5).stop)
    assert_same(trials(cut, model), expected[:5], 1e-9)
    assert trials(cut.part(0, -1), model)[-1]["reason"].startswith("the recording ends")


def test_the_last_sample_counts(model, sitting, expected):
    last = span(sitting, 0, 0, 3.5).stop - 1
    inside, outside = (edited(sitting, (i, 0), lambda x: x + 40) for i in (last, last + 1))
    assert trials(inside, model)[0]["probabilities"] != expected[0]["probabilities"]
    assert trials(outside, model)[0]["probabilities"] == expected[0]["probabilities"]


@pytest.mark.parametrize("delay_s", [-30, 0.3, 9])
def test_late_and_early_markers_decide_the_same(model, sitting, expected, delay_s):
    assert_same(rows(fed(opened(model, sitting), sitting, delay_s)), expected, 1e-9)


def test_a_marker_that_is_too_late_is_withheld(model, sitting):
    decisions = rows(fed(opened(model, sitting), sitting, delay_s=20))
    assert len(decisions) == len(sitting.markers)
    assert "too late" in decisions[0]["reason"]


def test_overlapping_trials_each_get_a_decision_whatever_the_chunks(model, sitting):
    texts = ("left", "right") * 10
    overlapping = replace(
        sitting, markers=tuple(Marker(2 + i * 0.3, t) for i, t in enumerate(texts))
    )
    decisions = trials(overlapping, model)
    assert [decision["truth"] for decision in decisions] == list(texts)
    assert_same(trials(overlapping, model, size=7), decisions, 1e-9)


def test_a_cue_counted_twice_is_one_trial(model, sitting, expected):
    echoes = [Marker(m.time + i / 10, m.text) for m in sitting.markers for i in range(12)]
    assert_same(trials(replace(sitting, markers=tuple(echoes)), model), expected, 0)


def test_a_decision_is_out_before_the_decoder_adapts(model, sitting):
    engine = opened(model, sitting)
    before = engine.learner.decoder
    events = play(engine, sitting.engine_input(Settings(), model.montage))
    assert isinstance(next(events), Decision)
    assert engine.learner.decoder is before
    list(events)
    assert engine.learner.decoder is not before


def test_a_slow_retraining_takes_effect_at_the_same_trial(model, shifted):
    offline = evaluate([shifted], model, Settings())
    assert "retrained" in [shift.stage for shift in offline.shifts]
    jobs = []
    engine = opened(model, shifted, lambda job: jobs.append((job, Future())) or jobs[-1][1])
    events = [event for marker in shifted.markers for event in engine.mark(marker)]
    for start in range(0, len(shifted.stamps), 250):
        events += engine.feed(
            shifted.samples[start : start + 250], shifted.stamps[start : start + 250]
        )
        if engine.waiting:
            job, future = jobs[-1]
            future.set_result(job())
    assert_same(rows(events), offline.trials, 1e-9)
    assert [event for event in events if isinstance(event, Shift)][-1].trial == offline.shifts[
        -1
    ].trial


def test_a_failed_retraining_keeps_the_working_decoder(model, shifted):
    engine = opened(model, shifted, lambda job: run_now(lambda: 1 / 0))
    events = fed(engine, shifted)
    (failure,) = [e for e in events if isinstance(e, Shift) and e.stage == "failed"]
    assert "ZeroDivisionError" in failure.reason
    assert all(decision["label"] for decision in rows(events)[failure.trial :])


def test_freeze_reset_and_truth(model, sitting):
    engine = opened(model, sitting)
    size = len(model.decoder.members[0].trained.labels)
    first = rows(fed(engine, sitting))
    list(engine.apply(Instruction(kind="truth", text="left", trial=6)))
    assert len(engine.learner.decoder.members[0].trained.labels) == size + 1
    with pytest.raises(UserError, match="learnt already"):
        list(engine.apply(Instruction(kind="truth", text="left", trial=6)))
    list(engine.apply(Instruction(kind="reset")))
    engine.open(250, sitting.layout.labels)
    assert_same(rows(fed(engine, sitting)), first, 0)
    list(engine.apply(Instruction(kind="freeze")))
    frozen = engine.learner.decoder
    engine.open(250, sitting.layout.labels)
    assert len(rows(fed(engine, sitting))) == len(first)
    assert engine.learner.decoder is frozen


def test_the_training_set_is_bounded(calibration, shifted):
    model = train([calibration], Plan(CLASSES), Settings(decoder={"max_trials": 36})).model
    engine = opened(model, shifted, supervised=True)
    fed(engine, shifted)
    assert {len(m.trained.labels) for m in engine.learner.decoder.members} == {36}


def test_a_marker_offset_moves_the_window(model, sitting, expected):
    early = replace(sitting, markers=tuple(Marker(m.time - 1, m.text) for m in sitting.markers))
    assert_same(trials(early, model, marker_offset_s=1.0), expected, 1e-9)
