"""A decoder that is weak, or whose arithmetic fails, never ends the engine."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_stream.config import Settings
from bci_stream.decoding.adaptation.runs import ScoreSpread
from bci_stream.decoding.calibration import scaled
from bci_stream.decoding.methods.alignments.recentre import Recentring
from bci_stream.evaluation.scoring import evaluate
from bci_stream.recordings.simulate import Participant
from bci_stream.training.train import Plan, train
from tests.support.rig import assert_same, edited
from tests.support.virtual import Bench, person, trained_with_rest


@pytest.fixture(scope="module")
def attempts():
    simulated = person()
    return simulated.record(simulated.cues(24, ("left", "right", "rest")), rest_s=0.2)


def test_a_starter_with_a_weight_near_zero_keeps_its_centre(attempts):
    model = trained_with_rest()
    weak = scaled(replace(model.decoder, spread=ScoreSpread()), 1e-3)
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
        broken = with_whitener(learner.decoder, value)
        learner.updates.decoders = learner.updates.decoders.replacing(None, broken)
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


@pytest.fixture(scope="module")
def therapy():
    """The default decoder, with early looks and a rest class, and a short sitting."""
    simulated, cues = Participant(4, 125, seed=2, strength=0.3), ("right", "rest")
    calibration, later = (simulated.record(simulated.cues(n, cues), rest_s=0.2) for n in (16, 6))
    plan = Plan(("grasp=right", "rest=rest"), (0.5, 2.0), idle="rest")
    return train([calibration], plan, Settings()).model, later


SIZES = st.sampled_from([0.0, 1e-12, 1e-3, 1.0, 1.0, 1e3, 1e12])
SPOILS = {
    "as it is": lambda eeg: eeg,
    "two channels alike": lambda eeg: eeg[:, [0, 0, 2, 3]],
    "average reference": lambda eeg: eeg - eeg.mean(axis=1, keepdims=True),
    "one flat channel": lambda eeg: eeg * [0, 1, 1, 1],
    "badly scaled": lambda eeg: eeg * [1e-4, 1, 5, 1],
}


@settings(max_examples=40)
@given(
    weight=SIZES,
    plane=SIZES,
    whitener=SIZES,
    variance=st.none() | SIZES,
    spoil=st.sampled_from(sorted(SPOILS)),
    flags=st.fixed_dictionaries(dict.fromkeys(["early", "supervised"], st.booleans())),
)
def test_no_model_and_no_signal_makes_the_decoder_raise(
    therapy, weight, plane, whitener, variance, spoil, flags
):
    def degenerate(decoder):
        members = []
        for member in decoder.members:
            fitted = member.trained.classifier
            trained = replace(
                member.trained, classifier=replace(fitted, weights=plane * fitted.weights)
            )
            alignment = replace(member.alignment, whitener=whitener * member.alignment.whitener)
            members.append(replace(member, trained=trained, alignment=alignment))
        spread = ScoreSpread(1.0, variance)
        return scaled(replace(decoder, members=tuple(members), spread=spread), weight)

    model, later = therapy
    looks = tuple(replace(look, decoder=degenerate(look.decoder)) for look in model.looks)
    model = replace(model, decoder=degenerate(model.decoder), looks=looks)
    spoilt = edited(later, slice(None), SPOILS[spoil])
    rows = evaluate([spoilt], model, Settings(false_rate=0.1, **flags)).trials
    assert len(rows) == 6
    for row in rows:
        assert row["reason"] or sum(row["probabilities"].values()) == pytest.approx(1)
        assert row["reason"] or 0.5 <= row["threshold"] <= 1
