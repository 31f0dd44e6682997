"""A cue counts once however many sources give it, and two classes at once are no cue."""

from dataclasses import replace

import numpy as np
import pytest

from bci_stream.config import Settings
from bci_stream.dsp.epocher import CONTESTED
from bci_stream.dsp.repeats import Repeats
from bci_stream.evaluation.inspection import inspect
from bci_stream.evaluation.sessions import evaluate_session
from bci_stream.events import Marker
from bci_stream.recordings.xdf.reader import read_xdf
from bci_stream.store.sessions.xdf_writer import XdfWriter
from bci_stream.training.train import Plan, train
from tests.support.rig import CLASSES, assert_same, relabelled, save_xdf, trials
from tests.support.virtual import Bench, Cues

CODES = {"left": 1, "right": 2}


def with_trigger(recording, delay_s):
    """The cues as codes, both as markers and on a trigger channel."""
    trigger = np.zeros(len(recording.stamps))
    for time, text in recording.markers:
        start = np.searchsorted(recording.stamps, time + delay_s - 1e-6)
        trigger[start : start + 5] = CODES[text]
    markers = tuple(Marker(time, str(CODES[text])) for time, text in recording.markers)
    samples = np.column_stack([recording.samples, trigger])
    labels = (*recording.layout.labels, "Trigger")
    return replace(relabelled(recording, labels, samples), markers=markers)


def test_one_sources_own_cues_are_no_echoes():
    repeats = Repeats(0.25)
    given = [(0.0, "a"), (0.2, "a"), (0.4, "b"), (0.5, "b"), (0.8, "a"), (1.2, "b"), (3.0, "b")]
    assert [time for time, source in given if repeats.add(time, 0, source)[1]] == [0.0, 0.8, 3.0]


def test_a_files_echo_counts_once(sitting, model, tmp_path):
    path = tmp_path / "echo.xdf"
    with path.open("wb") as file:
        writer = XdfWriter(file)
        eeg = writer.add_signal(sitting.layout, sitting.samples.dtype)
        writer.write_samples(eeg, sitting.samples, sitting.stamps)
        for name, delay_s in (("reply", 0.4), ("game", 0.0)):
            markers = [Marker(time + delay_s, f"{name},{text}") for time, text in sitting.markers]
            writer.write_texts(writer.add_texts(name, "Markers"), markers)
    settings = Settings(marker_field="2")
    summary = inspect(read_xdf(path, settings), settings)
    assert summary["markers"] == {"left": 4, "right": 4}
    assert any("8 markers of reply echo those of game" in note for note in summary["notes"])
    # A model's own field is known only after the file is read.
    decided = trials(read_xdf(path, Settings()), model, marker_field="2")
    assert_same(decided, trials(sitting, model))


@pytest.mark.parametrize("delay_s", [-0.4, 0.4])
def test_a_trigger_and_a_stream_count_once(sitting, model, tmp_path, delay_s):
    coded = replace(model, task=replace(model.task, markers=(("1",), ("2",))))
    path = save_xdf(with_trigger(sitting, delay_s), tmp_path / "both.xdf")
    expected = trials(sitting, model, marker_offset_s=min(0, delay_s))
    assert_same(trials(read_xdf(path, Settings()), coded), expected)
    summary = inspect(read_xdf(path, Settings()), Settings())
    assert summary["markers"] == {"1": 4, "2": 4}
    assert any("echo" in note for note in summary["notes"])


@pytest.mark.parametrize("stamped_after_s", [0.4, -0.3])
def test_live_the_earlier_stamp_stands_and_the_session_agrees(tmp_path, stamped_after_s):
    with Bench(sessions=tmp_path) as bench:
        echo = Cues(bench, "echo")
        bench.wait(2)
        bench.ask("arm")
        stamps = []
        for cue in ("left", "right"):
            stamps.append(bench.now + min(0, stamped_after_s))
            bench.trial(cue, wait_s=max(0.1, stamped_after_s))
            echo.push([[cue]], np.array([bench.now + min(0, stamped_after_s - 0.1)]))
            bench.wait(2)
        assert any("same cues" in warning for warning in bench.status["warnings"])
    assert [decision["onset"] for decision in bench.of("decision")] == pytest.approx(stamps)
    (session,) = tmp_path.iterdir()
    assert_same(evaluate_session(session, Settings()).trials, bench.of("decision"))


def test_two_classes_at_one_moment_are_withheld():
    with Bench(armed=True) as bench:
        bench.cues.cue("right")
        assert [decision["reason"] for decision in bench.trial("left")] == [CONTESTED] * 2
        assert not bench.moves
        assert bench.trial("left")[0]["action"] == "left"


def test_two_classes_at_one_moment_are_not_trained_on(calibration):
    time, text = calibration.markers[5]
    rival = Marker(time + 0.02, "left" if text == "right" else "right")
    contested = replace(calibration, markers=(*calibration.markers, rival))
    trained = train([contested], Plan(CLASSES, preset="csp"), Settings())
    assert trained.dropped == {CONTESTED: 2}


def test_a_cue_that_was_stamped_ahead_does_not_swallow_the_true_one_at_its_stamp():
    repeats = Repeats(0.25)
    assert repeats.add(5.0, "left", "cues", arrived=2.0)[1]
    assert repeats.add(5.2, "left", "cues", arrived=5.2)[1]
    assert not repeats.add(5.3, "left", "cues", arrived=5.9)[1]
