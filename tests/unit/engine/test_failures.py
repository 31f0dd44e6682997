"""A decoder that is weak, or whose arithmetic fails, never ends the engine."""

from dataclasses import replace

import pytest

from bci_stream.config import Settings
from bci_stream.decoding.calibration import scaled
from bci_stream.evaluation.scoring import evaluate
from tests.support.virtual import person, trained_with_rest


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
