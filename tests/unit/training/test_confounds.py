"""What `train` warns of: no idle class, muscle and eyes. All of this EEG is simulated."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from bci_stream.config import Settings
from bci_stream.recordings.simulate import Participant
from bci_stream.training.train import Plan, train
from tests.support.rig import CLASSES, cli, save_xdf, span

RATE_HZ = 125


def recorded(strength, seed=0, cues=None, rest_s=0.2):
    person = Participant(22, RATE_HZ, seed, strength)
    return person.record(cues or person.cues(40), rest_s=rest_s)


def with_added(recording, channels, make, cue="right"):
    """`make(random)` gives the 4 s that are added after each such cue."""
    samples, random = recording.samples.copy(), np.random.default_rng(1)
    columns = [recording.layout.names.index(name) for name in channels]
    for trial, marker in enumerate(recording.markers):
        if cue in (marker.text, None):
            start = span(recording, trial, 0, 4).start
            samples[start : start + 4 * RATE_HZ, columns] += make(random)
    return replace(recording, samples=samples)


def clench(random):
    band = butter(2, (20, 60), "band", fs=RATE_HZ, output="sos")
    return sosfilt(band, random.normal(0, 10, (4 * RATE_HZ, 2)), axis=0)


def blinks(random):
    times = np.arange(4 * RATE_HZ)[:, None] / RATE_HZ
    bumps = 80 * np.exp(-(((times - random.uniform(0.8, 3.2, 2)) / 0.06) ** 2))
    return bumps.sum(axis=1, keepdims=True)


def glance(random):
    times = np.arange(4 * RATE_HZ)[:, None] / RATE_HZ
    return ((times > random.uniform(0.8, 1.2)) & (times < 3.8)) * [-60, 60]


def suspicions(recording, plan=None):
    trained = train([recording], plan or Plan(CLASSES, preset="csp"), Settings())
    assert trained.model.score.usable
    return [text for text in trained.warnings if "could explain" in text]


def named(text):
    return set(text.partition(" on ")[2].partition(" alone")[0].split(", "))


@pytest.mark.parametrize(
    ("make", "channels", "source", "strength"),
    [
        (clench, {"T7", "T8"}, "muscle", 0.0),
        (blinks, {"F3", "F4"}, "eye", 0.4),
        (glance, {"F3", "F4"}, "eye", 0.4),
    ],
)
def test_an_artefact_that_follows_one_class_is_named(make, channels, source, strength):
    (text,) = suspicions(with_added(recorded(strength), sorted(channels), make))
    assert text.startswith(source)
    assert named(text) == channels


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["csp", "self-paced"])
def test_a_clench_is_found_against_the_pauses(preset):
    recording = with_added(recorded(0.0, cues=["right"] * 16, rest_s=5), ["T7", "T8"], clench)
    (text,) = suspicions(recording, Plan(["grasp=right"], preset=preset, idle="rest"))
    assert named(text) == {"T7", "T8"}


@pytest.mark.parametrize("seed", range(3))
def test_artefacts_in_every_class_alike_are_no_confound(seed):
    recording = with_added(recorded(0.4, seed), ["T7", "T8"], clench, None)
    assert not suspicions(with_added(recording, ["F3", "F4"], blinks, None))


def test_a_channel_that_changes_at_every_frequency_is_not_muscle():
    recording = recorded(0.0)
    samples = np.random.default_rng(0).normal(0, 20, recording.samples.shape)
    for trial, marker in enumerate(recording.markers):
        samples[span(recording, trial, 0, 4), int(marker.text == "left")] *= 0.6
    assert not suspicions(replace(recording, samples=samples))


def test_mains_hum_is_not_muscle():
    hum = 10 * np.sin(2 * np.pi * 50 * np.arange(4 * RATE_HZ)[:, None] / RATE_HZ)
    assert not suspicions(with_added(recorded(0.4), ["T7"], lambda _: hum))


@pytest.mark.slow
def test_a_model_without_an_idle_class_says_so_to_people_and_programs(calibration, tmp_path):
    file = save_xdf(calibration, tmp_path / "calibration.xdf")
    flags = ("--class", CLASSES[0], "--class", CLASSES[1], "--out", tmp_path / "m.bci", "--json")
    done = cli("train", file, *flags)
    (warning,) = json.loads(done.stdout)["warnings"]
    assert "does nothing" in warning
    assert "--idle" in warning
    assert f"Warning: {warning}" in done.stderr.splitlines()
    assert not train([calibration], Plan(CLASSES, idle="left"), Settings()).warnings
