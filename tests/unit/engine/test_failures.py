"""A decoder that is weak, or whose arithmetic fails, never ends the engine."""

from dataclasses import replace

import numpy as np
import pytest

from bci_stream.config import Settings
from bci_stream.decoding.calibration import scaled
from bci_stream.decoding.methods.alignments.recentre import Recentring
from bci_stream.evaluation.scoring import evaluate
from tests.support.rig import assert_same
from tests.support.virtual import Bench, person, trained_with_rest


@pytest.fixture(scope="module")
def attempts():
    simulated = person()
    return simulated.record(simulated.cues(24, ("left", "right", "rest")), rest_s=0.2)


def test_a_starter_with_a_weight_near_zero_keeps_its_centre(attempts):
    model = trained_with_rest()
    unmeasured = replace(model.decoder.imbalance, one_class_variance=None)
    weak = scaled(replace(model.decoder, imbalance=unmeasured), 1e-3)
    result = evaluate([attempts], replace(model, decoder=weak), Settings(supervised=True))
    assert [shift for shift in result.shifts if shift.stage == "failed"] == []
    assert sum(trial["label"] == trial["truth"] for trial in result.trials) >= 20


def with_whitener(decoder, value):
    def broken(member):
        whitener = np.full_like(member.alignment.whitener, value)
        return replace(member, alignment=replace(member.alignment, whitener=whitener))

    return replace(decoder, members=tuple(map(broken, decoder.members)))


@pytest.mark.parametrize("value", [np.nan, np.inf, 0.0, 1e200])
def test_a_broken_decoder_withholds_says_why_and_goes_back_to_its_last_good_state(value):
    with Bench(trained_with_rest(), armed=True, feedback_hz=10) as lab:
        lab.trial()
        learner = lab.loop.engine.learner
        good = learner.decoder
        lab.trial("right")
        learner.decoders = learner.decoders.replacing(None, with_whitener(learner.decoder, value))
        (withheld,) = lab.trial()
        assert (withheld["label"], withheld["reason_code"]) == (None, "failed")
        assert "last good state" in withheld["reason"]
        assert learner.decoder is good
        assert lab.trial()[0]["action"] == "left"


def test_a_decoder_that_keeps_failing_goes_back_to_its_beginning(monkeypatch):
    with Bench(trained_with_rest(), armed=True) as lab:
        lab.trial(), lab.trial("right")
        with monkeypatch.context() as patch:
            patch.setattr(Recentring, "novelty", lambda *_: np.linalg.inv(np.zeros((2, 2))))
            reasons = [lab.trial()[0]["reason"] for _ in range(3)]
        assert ["before the sitting" in reason for reason in reasons] == [False, False, True]
        assert "Singular matrix" in reasons[0]
        assert lab.loop.engine.learner.decoder.adapted == 0
        assert lab.trial()[0]["action"] == "left"


def test_an_adaptation_that_diverges_is_left_out(monkeypatch):
    def diverge(own, *_):
        return replace(own, whitener=np.inf * own.whitener)

    with Bench(trained_with_rest(), adapt=False) as lab:
        frozen = [*lab.trial(), *lab.trial("right")]
    with Bench(trained_with_rest()) as lab:
        before = lab.loop.engine.learner.decoder
        monkeypatch.setattr(Recentring, "adapt", diverge)
        assert_same([*lab.trial(), *lab.trial("right")], frozen, 1e-9)
        assert [shift["stage"] for shift in lab.of("shift")] == ["failed"] * 2
        assert lab.loop.engine.learner.decoder is before
