"""Bad signal is withheld with its reason, never teaches, and is recovered from."""

from dataclasses import replace

import numpy as np
import pytest

from bci_stream.config import Settings
from bci_stream.engine.engine import Engine
from bci_stream.evaluation.scoring import evaluate
from bci_stream.events import Command
from bci_stream.recordings.simulate import Participant
from bci_stream.safety.quality import WindowCheck
from bci_stream.training.playback import play, recorded
from bci_stream.training.train import Plan, train
from tests.support.rig import CLASSES, accuracy, assert_same, edited, relabelled, span, trials


def without(recording, part):
    samples, stamps = (
        np.delete(rows, part, axis=0) for rows in (recording.samples, recording.stamps)
    )
    return replace(recording, samples=samples, stamps=stamps)


def burst(samples):
    return samples + np.random.default_rng(0).normal(0, 2000, samples.shape)


FAULTS = {
    "NaN: Cz": lambda r: edited(r, (span(r, 2, 1, 2).start, 2), np.nan),
    "NaN: C4": lambda r: edited(r, (span(r, 2, 0, 3.5).stop - 1, 1), np.inf),
    "flat: C3": lambda r: edited(r, (span(r, 2, 1, 2), 0), 3.0),
    "railed: C3": lambda r: edited(r, (span(r, 2, 1, 2), 0), 187_500.0),
    "railed: C4": lambda r: edited(r, (span(r, 2, 0.5, 3.5), 1), lambda x: np.clip(x, -9, 9)),
    "artefact: FC3": lambda r: edited(r, (span(r, 2, 1, 1.3), 3), burst),
    "artefact: FC4": lambda r: edited(r, (span(r, 2, 3.4, 3.5), 4), lambda x: 5 * burst(x)),
    "lost samples: 0.40": lambda r: without(r, span(r, 2, 2, 2.4)),
    "lost samples: 0.30": lambda r: without(r, span(r, 2, 3.45, 3.75)),
}


@pytest.mark.parametrize("reason", FAULTS)
def test_a_bad_window_is_withheld_and_teaches_nothing(model, sitting, reason):
    decisions = trials(FAULTS[reason](sitting), model)
    withheld = decisions.pop(2)
    assert (withheld["label"], withheld["probabilities"]) == (None, None)
    assert withheld["reason"].startswith(reason)
    uncued = replace(sitting, markers=sitting.markers[:2] + sitting.markers[3:])
    assert_same(decisions, trials(uncued, model), 0.01)


@pytest.mark.parametrize("gap_s", [(0.1, 2.0), (-0.5, 4.5)], ids=["after the cue", "around it"])
def test_a_gap_outside_the_window_that_would_misplace_it_is_a_loss(model, sitting, gap_s):
    decisions = trials(without(sitting, span(sitting, 2, *gap_s)), model)
    assert decisions[2]["reason"].startswith("lost samples")
    assert decisions[3]["label"] == decisions[3]["truth"]


def test_a_doubtful_window_decides_but_does_not_command(model, sitting):
    decision = trials(edited(sitting, (span(sitting, 3, 0.5, 3.5), 7), lambda x: 4 * x), model)[3]
    assert decision["label"]
    assert decision["no_command"] == "possible artefact: Pz"


@pytest.mark.parametrize("value", [0.0, np.nan, 187_500.0])
def test_decoding_goes_on_without_a_dead_channel(model, sitting, value):
    dying = edited(sitting, (slice(span(sitting, 2, 4, 5).start, None), 3), value)
    decisions = trials(dying, model)
    assert [d["left_out"] for d in decisions] == [()] * 3 + [("FC3",)] * 5
    assert [d["label"] for d in decisions] == [d["truth"] for d in decisions]


def test_a_loose_electrode_is_left_out_after_a_while(model, sitting):
    decisions = trials(edited(sitting, (slice(1500, None), 7), burst), model)
    assert decisions[1]["reason"] == "artefact: Pz"
    assert (decisions[-1]["left_out"], decisions[-1]["label"]) == (("Pz",), decisions[-1]["truth"])


@pytest.mark.parametrize(
    ("reason", "spoil"),
    [
        ("too few channels work", lambda r: edited(r, (slice(3000, None), slice(4)), 0.0)),
        ("times the calibration's size", lambda r: edited(r, slice(3000, None), lambda x: 40 * x)),
        ("200 Hz is delivered of the 250", lambda r: replace(r, stamps=r.stamps * 1.25)),
        (
            "wrong rate: 12",
            lambda r: without(r, np.arange(len(r.stamps)) % 20 < 10),
        ),
    ],
)
def test_a_lasting_fault_stops_the_device_and_disarms(model, sitting, reason, spoil):
    engine = Engine(Settings(armed=True), gate_inputs=recorded)
    engine.load(model)
    events = list(play(engine, spoil(sitting).engine_input(Settings(unit="uV"), model.montage)))
    assert [event for event in events if isinstance(event, Command)][-1].action == "stop"
    assert reason in engine.fault
    assert not engine.arming.armed


def test_average_reference_and_duplicates_work_in_the_real_rank(calibration, sitting):
    def spoiled(recording):
        centred = recording.samples - recording.samples.mean(axis=1, keepdims=True)
        return relabelled(
            recording, [*recording.layout.labels, "Oz"], np.c_[centred, centred[:, 0]]
        )

    for preset in ("default", "csp"):
        trained = train([spoiled(calibration)], Plan(CLASSES, preset=preset), Settings())
        assert trained.left_out == {"Oz": "a duplicate"}
        assert trained.model.decoder.members[0].estimator.basis.shape == (8, 7)
        assert accuracy(trials(spoiled(sitting), trained.model)) > 0.8


def test_one_sided_output_is_warned_of(model):
    participant = Participant(channels=8, rate_hz=250, seed=7, strength=0.6)
    run = participant.record(["left"] * 16, rest_s=0.2)
    assert "one-sided" in evaluate([run], model, Settings(adapt=False)).notes[-1]


def test_a_recurring_jolt_stays_doubted_but_a_lasting_rise_becomes_usual():
    random = np.random.default_rng(0)

    def doubts(spoil):
        check = WindowCheck(np.ones(4), ("C3", "Cz", "C4", "Pz"), 250, Settings())
        windows = random.normal(size=(12, 400, 4))
        spoil(windows[:, :, 3])
        return [bool(check.judge(own, own, 3.0 * i).doubt) for i, own in enumerate(windows)]

    def jolt(channel):
        channel[:, 200:220] += 18

    def rise(channel):
        channel *= 4

    assert all(doubts(jolt))
    assert doubts(rise) == [True] + [False] * 11
