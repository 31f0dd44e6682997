"""`OnlineDecoder` decides as `evaluate` does. The EEG is simulated, unless it is `shared`."""

import json

import mne
import numpy as np
import pytest

import bci_stream
from bci_stream import OnlineDecoder, UserError
from tests.support.rig import assert_same, cli

CLASSES = ["left", "right"]


@pytest.fixture(scope="module")
def trained():
    return bci_stream.train(bci_stream.simulate(24), CLASSES)


@pytest.fixture(scope="module")
def later():
    return bci_stream.simulate(6, run=2)


def played(online, raw, size, late_s=None, origin_s=0.0):
    """Markers are given all at once, or each `late_s` after its EEG."""
    samples, stamps = raw.get_data().T * 1e6, raw.times + origin_s
    markers = [(a["description"], a["onset"] - raw.first_time + origin_s) for a in raw.annotations]
    decisions = []
    for start in range(0, len(stamps), size):
        while markers and (late_s is None or markers[0][1] + late_s <= stamps[start]):
            online.mark(*markers.pop(0))
        decisions += online.feed(samples[start : start + size], stamps[start : start + size])
    return [dict(decision) for decision in decisions + online.finish()]


@pytest.mark.parametrize(
    ("size", "late_s", "settings"),
    [
        (1, None, {}),
        (13, 0.3, {"early": True, "supervised": True}),
        (250, 1.0, {}),
        (10**6, None, {"early": True}),
    ],
)
def test_any_chunk_size_gives_the_decisions_of_evaluate(trained, later, size, late_s, settings):
    online = OnlineDecoder(trained, 250, later.ch_names, **settings)
    decisions = played(online, later, size, late_s, origin_s=5000.0)
    assert_same(decisions, bci_stream.evaluate(trained, later, **settings).trials, 1e-6)


def test_it_never_commands_even_if_asked_to_arm(trained, later):
    assert bci_stream.evaluate(trained, later).commands
    decisions = played(OnlineDecoder(trained, armed=True, rearm=True), later, 100)
    assert {(d["action"], "armed" in d["refusals"]) for d in decisions} == {(None, True)}


def test_channels_are_found_by_name_at_another_rate(trained, later):
    other = later.copy().resample(500, verbose="error").reorder_channels(later.ch_names[::-1])
    decisions = played(OnlineDecoder(trained, rate_hz=500, channels=other.ch_names), other, 64)
    assert_same(decisions, bci_stream.evaluate(trained, later).trials, 0.05)


def test_a_trigger_channel_cues_and_stamps_may_be_left_out(later):
    codes, coded = {"left": 1, "right": 2}, bci_stream.simulate(20)
    coded.annotations.rename({name: str(code) for name, code in codes.items()})
    model = bci_stream.train(coded, codes, preset="csp")
    trigger = np.zeros(len(later.times))
    for cue in later.annotations:
        trigger[round(cue["onset"] * 250) :][:25] = codes[cue["description"]]
    samples = np.column_stack([later.get_data(units="uV").T, trigger])
    online = OnlineDecoder(model, channels=[*later.ch_names, "Trigger"])
    decisions = [d for chunk in np.array_split(samples, 50) for d in online.feed(chunk)]
    assert [(d.cue, d.label) for d in decisions] == [(c, c) for c in later.annotations.description]


def test_finishing_withholds_what_waits_and_adaptation_goes_on(trained, later, tmp_path):
    cut = later.copy().crop(0, 28)
    online = OnlineDecoder(trained)
    decisions = played(online, cut, 100)
    assert decisions[-1]["reason_code"] == "no-eeg"
    online.checkpoint().save(tmp_path / "adapted.bci")
    decisions += played(online, later, 100)
    assert_same(decisions, bci_stream.evaluate(trained, [cut, later]).trials, 1e-6)
    before, after = (bci_stream.evaluate(m, later) for m in (trained, tmp_path / "adapted.bci"))
    assert before.trials[0].probabilities != after.trials[0].probabilities


def test_a_dead_cap_is_withheld_with_its_reason(trained):
    online = OnlineDecoder(trained)
    online.mark("left", 2)
    (decision,) = online.feed(np.zeros((2000, 8)))
    assert (decision.label, decision.reason_code) == (None, "bad-channels")
    assert "flat" in online.fault


@pytest.mark.slow
def test_a_self_paced_model_needs_no_cues():
    runs = [bci_stream.simulate(n, classes=("right", "rest"), run=n) for n in (24, 4)]
    model = bci_stream.train(runs[0], ["right", "rest"], preset="self-paced", idle="rest")
    expected = bci_stream.evaluate(model, runs[1])
    assert expected.commands
    assert_same(played(OnlineDecoder(model), runs[1], 33), expected.windows, 1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: OnlineDecoder(model, channels=["O1", "O2"]), "lacks the model's channels"),
        (lambda model: OnlineDecoder(model, channels="C3"), "as a list"),
        (lambda model: OnlineDecoder(model, rate_hz=50), "too low"),
        (lambda model: OnlineDecoder(model, rate_hz=0), "rate_hz"),
        (lambda model: OnlineDecoder(model).feed(np.ones((8, 100))), r"Give \(time, 8\)"),
        (lambda model: OnlineDecoder(model).feed(np.ones((2, 8)), [1]), "stamp for each"),
        (lambda model: OnlineDecoder(model).feed(np.ones((1, 8)), [np.nan]), "finite stamp"),
        (lambda model: OnlineDecoder(model).feed([["a"] * 8]), "not arrays of numbers"),
        (lambda model: OnlineDecoder(model).mark(2.0, "left"), r"mark\(marker, time_s\)"),
    ],
)
def test_a_mistake_is_a_user_error(trained, call, message):
    with pytest.raises(UserError, match=message):
        call(trained)


def test_an_empty_chunk_is_no_mistake(trained):
    assert OnlineDecoder(trained).feed([], []) == []


@pytest.mark.slow
def test_on_real_eeg_it_gives_the_command_lines_decisions(shared, tmp_path):
    first, second, third = sorted(shared.glob("data/grasp/sub-02/run-[123].edf"))
    raws = [mne.io.read_raw(path, verbose="error") for path in (second, third)]
    classes = {"grasp": "OVTK_GDF_Right", "rest": "OVTK_GDF_Tongue"}
    model = bci_stream.train([first, raws[0]], classes, idle="rest")
    model.save(tmp_path / "model.bci")
    flags = ("--model", tmp_path / "model.bci", "--early", "--json")
    expected = json.loads(cli("evaluate", third, *flags).stdout)["trials"]
    assert_same(bci_stream.evaluate(model, raws[1], early=True).trials, expected, 1e-6)
    for size in (3, 125, 10**6):
        online = OnlineDecoder(model, raws[1].info["sfreq"], raws[1].ch_names, early=True)
        assert_same(played(online, raws[1], size), expected, 1e-6)
