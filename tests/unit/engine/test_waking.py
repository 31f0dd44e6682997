"""The service sleeps until the engine is due, and rehearses before a window closes."""

import pytest

from bci_stream.config import Settings
from bci_stream.engine.engine import Engine
from bci_stream.events import Decision, Feedback
from bci_stream.training.playback import recorded


def events_by_count(model, sitting, settings, next_stop):
    """Each event with the sample count that brought it. `next_stop` says how far to feed."""
    run, found = sitting.engine_input(settings, model.montage), []
    engine = Engine(settings.model_copy(update={"armed": True}), gate_inputs=recorded)
    engine.load(model)
    engine.open(run.intake.rate_hz, run.intake.names)
    for marker in run.markers:
        assert not list(engine.mark(marker))
    while engine.count < 20 * run.intake.rate_hz:
        part = slice(engine.count, next_stop(engine))
        found += [(part.stop, event) for event in engine.feed(run.eeg[part], run.stamps[part])]
    return [(count, event) for count, event in found if count < 19 * run.intake.rate_hz]


@pytest.mark.parametrize("settings", [Settings(), Settings(early=True, feedback_hz=16)])
def test_sleeping_until_due_and_rehearsing_delay_and_change_nothing(model, sitting, settings):
    rehearsed = []

    def when_due(engine):
        if decision := engine.rehearse():
            assert decision.label
            assert decision.action is None
            rehearsed.append(engine.closes_at)
        return max(engine.due, engine.count + 1)

    expected = events_by_count(model, sitting, settings, lambda engine: engine.count + 1)
    found = events_by_count(model, sitting, settings, when_due)
    assert [(n, type(event)) for n, event in found] == [(n, type(event)) for n, event in expected]
    assert any(isinstance(event, Feedback) for _, event in found) == bool(settings.feedback_hz)
    decided = [
        (count, ours, theirs)
        for (count, ours), (_, theirs) in zip(found, expected, strict=True)
        if isinstance(ours, Decision)
    ]
    assert sum(ours.action is not None for _, ours, _ in decided) >= 3
    for count, ours, theirs in decided:
        assert count in rehearsed
        assert ours.probabilities == pytest.approx(theirs.probabilities, abs=1e-9)
