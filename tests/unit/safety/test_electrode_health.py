"""Only what looks like EEG is called good."""

import numpy as np
import pytest

from bci_stream.recordings.simulate import Participant
from bci_stream.safety.electrode_health import electrode_health

RATE_HZ = 250
TIME_S = np.arange(4 * RATE_HZ)[:, None] / RATE_HZ
NOISE = np.random.default_rng(0).normal(size=(len(TIME_S), 16))


def states(samples):
    return [health.state for health in electrode_health(samples, RATE_HZ)]


@pytest.mark.parametrize(
    "samples",
    [20 * np.sin(2 * np.pi * 5 * np.arange(1, 17) * TIME_S) + own * NOISE for own in (0, 2)]
    + [10 * NOISE],
    ids=["sines", "noisy sines", "white noise"],
)
def test_a_test_signal_is_not_good(samples):
    assert "good" not in states(samples)


def test_one_channel_of_noise_among_simulated_eeg_is_named():
    eeg = Participant(8, RATE_HZ).eeg(len(TIME_S))
    assert states(eeg) == ["good"] * 8
    eeg[:, 2] = 15 * NOISE[:, 0]
    assert states(eeg) == ["good", "good", "not-eeg", *["good"] * 5]
