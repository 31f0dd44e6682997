"""Noise in place of the EEG is a fault and never commands. EEG, however changed, is no fault."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from bci_stream.config import Settings
from bci_stream.dsp.buffer import SignalBuffer
from bci_stream.engine.engine import Engine
from bci_stream.evaluation.cohort import opened
from bci_stream.evaluation.scoring import evaluate
from bci_stream.events import Command
from bci_stream.recordings.simulate import Participant
from bci_stream.safety.monitor import Monitor
from bci_stream.safety.quality import Baseline, rms
from bci_stream.training.playback import play
from bci_stream.training.train import Plan, train
from tests.support.rig import assert_same, edited, span, trials

RATE = 250
BANK = ((8, 30), (4, 8), (8, 13), (13, 20), (20, 30), (30, 40))
ONE_BAND = ((8, 30),)
NARROW = tuple((low, low + 4) for low in range(8, 28, 2))


def white(seconds, channels, rate=RATE, seed=0):
    return np.random.default_rng(seed).normal(0, 15, (seconds * rate, channels))


def eeg(seconds, channels, rate=RATE):
    return Participant(channels, rate, seed=3).eeg(seconds * rate)


def unrelated_eeg(seconds, channels, rate=RATE):
    """Channels that are each from another head, as far-apart bipolar ones seem to be."""
    return np.hstack([Participant(1, rate, seed).eeg(seconds * rate) for seed in range(channels)])


def hum(seconds):
    return np.sin(2 * np.pi * 50 * np.arange(seconds * RATE) / RATE)[:, None]


def baseline_of(samples, bands=BANK):
    history = SignalBuffer(bands, 4, RATE, samples.shape[1], len(samples) / RATE)
    history.push(samples, np.arange(len(samples)) / RATE)
    epoch = history.epoch(0, len(samples))[:, ::2]
    covariances = epoch.swapaxes(1, 2) @ epoch / epoch.shape[1]
    return Baseline(rms(epoch[0]), covariances, epoch[:, -375:])


def shift_monitor(baseline, samples, bands=BANK, rate=RATE):
    """At each look: the time, the fault, and the verdict on the last three seconds."""
    history = SignalBuffer(bands, 4, rate, samples.shape[1], 3.0)
    names = tuple(map(str, range(samples.shape[1])))
    monitor = Monitor(history, names, baseline, Settings(), epoch_hz=RATE / 2)
    looks = []
    while (stop := monitor.due) <= len(samples):
        history.push(samples[history.count : stop], np.arange(history.count, stop) / rate)
        looks.append((stop / rate, monitor.examine(), monitor.noise(max(0, stop - 3 * rate), stop)))
    return looks


def assert_noise(looks):
    late = [(fault, window) for time, fault, window in looks if time > 3.5]
    assert late
    assert all("not EEG" in (fault or "") and window for fault, window in late)


def assert_eeg(looks):
    assert {(fault, window) for _, fault, window in looks} == {(None, None)}


NOISES = {
    "small": lambda: white(8, 16) / 3,
    "large": lambda: white(8, 16) * 3,
    "with an offset": lambda: white(8, 16) + 1e3 * np.arange(16),
    "with hum": lambda: white(8, 16) + 300 * hum(8),
    "of each channel's size": lambda: white(8, 16) / 10 * eeg(8, 16).std(axis=0),
    "pink": lambda: lfilter([0.5], [1, -0.9], white(8, 16), axis=0),
    "common to all channels": lambda: white(8, 16) / 2 + white(8, 1, seed=1),
    "with a dead channel": lambda: white(8, 16) * (np.arange(16) > 0),
}


@pytest.mark.parametrize("kind", NOISES)
def test_each_kind_of_noise_is_a_fault(kind):
    assert_noise(shift_monitor(baseline_of(eeg(20, 16)), NOISES[kind]()))


@pytest.mark.parametrize(
    ("source", "channels", "bands", "rate"),
    [
        (eeg, 4, BANK, 250),
        (eeg, 16, NARROW, 250),
        (eeg, 16, ONE_BAND, 160),
        (eeg, 64, BANK, 500),
        (unrelated_eeg, 3, BANK, 125),
        (unrelated_eeg, 3, ONE_BAND, 160),
    ],
)
def test_any_montage_bands_and_rate_tell_noise_from_eeg(source, channels, bands, rate):
    baseline = baseline_of(source(20, channels), bands)
    assert_noise(shift_monitor(baseline, white(8, channels, rate), bands, rate))
    assert_eeg(shift_monitor(baseline, source(8, channels, rate), bands, rate))


def test_one_channel_takes_longer_to_tell():
    baseline = baseline_of(eeg(20, 1))
    assert "not EEG" in shift_monitor(baseline, white(8, 1))[-1][1]
    assert_eeg(shift_monitor(baseline, eeg(20, 1)))


def test_an_amplifier_that_takes_the_average_reference_does_not_hide_noise():
    def centred(samples):
        return samples - samples.mean(axis=1, keepdims=True)

    assert_noise(shift_monitor(baseline_of(centred(eeg(20, 8))), centred(white(8, 8))))


CHANGES = {
    "another gain": lambda x: x * np.linspace(0.5, 2, 8),
    "another reference": lambda x: x - x.mean(axis=1, keepdims=True),
    "another order": lambda x: x[:, ::-1],
    "hum": lambda x: x + 300 * hum(8),
    "dead channels": lambda x: x * (np.arange(8) > 1),
    "a loose channel": lambda x: x + 50 * white(8, 8) * (np.arange(8) == 2),
}


@pytest.mark.parametrize("change", CHANGES)
def test_changed_eeg_is_still_eeg(change):
    assert_eeg(shift_monitor(baseline_of(eeg(20, 8)), CHANGES[change](eeg(8, 8))))


@pytest.mark.parametrize(("bands", "rate"), [(BANK, 250), (ONE_BAND, 160), (NARROW, 500)])
def test_a_calibration_that_was_white_noise_accepts_it(bands, rate):
    assert_eeg(
        shift_monitor(baseline_of(white(20, 4, seed=1), bands), white(8, 4, rate), bands, rate)
    )


def test_the_fault_lasts_as_long_as_the_noise_and_a_short_burst_costs_only_its_windows():
    samples = eeg(40, 16)
    samples[4 * RATE : 6 * RATE] = white(2, 16)
    samples[12 * RATE : 32 * RATE] = white(20, 16)
    looks = shift_monitor(baseline_of(eeg(20, 16)), samples)
    faulty = [time for time, fault, _ in looks if fault]
    assert 14 < faulty[0] < 15.5
    assert 32 < faulty[-1] < 34
    assert faulty == [time for time, _, _ in looks if faulty[0] <= time <= faulty[-1]]
    assert all(window for time, _, window in looks if 5.5 < time < 7)


def cap_off(recording, where):
    noise = np.random.default_rng(0).normal
    return edited(recording, where, lambda samples: noise(0, 15, samples.shape))


def test_noise_stops_the_device_and_disarms(model, sitting):
    engine = Engine(Settings(armed=True))
    engine.load(model)
    taken = cap_off(sitting, slice(3000, None)).engine_input(Settings(), model.montage)
    commands = [event for event in play(engine, taken) if isinstance(event, Command)]
    assert commands[-1].action == "stop"
    assert "not EEG" in engine.fault
    assert not engine.arming.armed


@pytest.mark.parametrize("size", [7, None])
def test_a_window_that_ends_in_noise_neither_commands_nor_teaches(model, sitting, size):
    decisions = trials(cap_off(sitting, span(sitting, 2, 1.8, 3.5)), model, size)
    spoiled = decisions.pop(2)
    assert spoiled["label"]
    assert "not EEG" in spoiled["no_command"]
    uncued = replace(sitting, markers=sitting.markers[:2] + sitting.markers[3:])
    assert_same(decisions, trials(uncued, model), 0.01)


@pytest.mark.slow
def test_real_bipolar_eeg_of_another_day_is_told_from_noise(shared):
    folder = shared / "data/bciiv2b/sub-07"
    earlier, later = (opened(sorted(folder.glob(f"ses-{n}.*")), Settings()) for n in ("[123]", 4))
    model = train(earlier, Plan(("left=left", "right=right"), preset="csp"), Settings()).model
    real = evaluate(later, model, Settings())
    assert real.commands
    assert not any("not EEG" in (trial["no_command"] or "") for trial in real.trials)
    noise = np.random.default_rng(0).normal(0, later[0].samples.std(), later[0].samples.shape)
    noisy = evaluate([replace(later[0], samples=noise)], model, Settings())
    assert all("not EEG" in trial["no_command"] for trial in noisy.trials)


@pytest.mark.parametrize("mains_hz", [49.8, 50.0, 60.2])
@pytest.mark.parametrize("channels", [3, 8])
def test_a_cap_on_the_table_is_caught_through_its_hum(channels, mains_hz):
    seconds = np.arange(8 * RATE)[:, None] / RATE
    sizes, phases = np.random.default_rng(0).uniform([150, 0], [450, 1], (channels, 2)).T
    mains = sizes * (1 + 0.2 * np.sin(seconds)) * np.sin(2 * np.pi * mains_hz * seconds + phases)
    baseline = baseline_of(eeg(20, channels))
    assert_noise(shift_monitor(baseline, white(8, channels) + mains))
    assert_eeg(shift_monitor(baseline, eeg(8, channels) + mains))
