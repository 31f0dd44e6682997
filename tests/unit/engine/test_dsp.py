"""Filters, the ring buffer, timing and channel names."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mne.channels import make_standard_montage
from scipy.signal import butter, sosfilt

from bci_stream.config import Settings
from bci_stream.dsp.filterbank import FilterBank
from bci_stream.dsp.ring import Ring
from bci_stream.dsp.timing import RateMeter, lost_seconds, sample_at
from bci_stream.lsl.clocks import Clock
from bci_stream.sources.layout import Layout, assign_roles

BANDS = ((4.0, 8.0), (8.0, 30.0))


@given(
    sizes=st.lists(st.integers(1, 200), min_size=1, max_size=12), rate=st.sampled_from([125, 1000])
)
def test_the_filter_bank_equals_scipy_for_any_chunks(sizes, rate):
    samples = np.random.default_rng(0).normal(4e5, 10, (sum(sizes), 3))
    bank = FilterBank(BANDS, rate, 3, order=4)
    ours = np.concatenate([bank(chunk) for chunk in np.split(samples, np.cumsum(sizes)[:-1])])
    for index, band in enumerate(BANDS):
        design = butter(4, band, "bandpass", fs=rate, output="sos")
        np.testing.assert_allclose(
            ours[:, index], sosfilt(design, samples - samples[0], 0), atol=1e-8
        )


@given(sizes=st.lists(st.integers(0, 25), max_size=10))
def test_the_ring_keeps_the_newest_rows(sizes):
    ring, written = Ring(10), 0
    for size in sizes:
        ring.write(np.arange(written, written + size))
        written += size
        assert ring.read(ring.oldest, written).tolist() == list(
            range(max(0, written - 10), written)
        )
    with pytest.raises(IndexError):
        ring.read(written - 11, written)


def in_bursts(count, burst=50):
    """Stamps at 100 Hz, each that of its burst's last sample."""
    return (np.arange(count) // burst * burst + burst - 1) / 100


def test_late_data_is_not_lost_data():
    assert sample_at(1.23, in_bursts(400), 100) == 123
    assert lost_seconds(in_bursts(820), 500, 100) <= 0
    lossy = np.delete(np.arange(900) / 100, slice(600, 630))
    assert lost_seconds(lossy, 500, 100) == pytest.approx(0.3)


def test_the_rate_meter_tells_a_dropout_from_a_wrong_rate():
    dropout, slow = RateMeter(100), RateMeter(100)
    for second in np.split(np.delete(in_bursts(1200, 1), slice(450, 650)), 10):
        dropout.update(second)
    for second in np.split(np.arange(1000) / 80, 10):
        slow.update(second)
    assert (dropout.delivered_hz, dropout.lost_samples) == (pytest.approx(100), 200)
    assert slow.delivered_hz == pytest.approx(80)


def test_drift_between_clocks_is_not_lag_but_a_backlog_is():
    clock = Clock(rate_hz=1)
    for now in range(20_000):
        taken_at = clock.sample_times(np.array([1e9 + now * (1 - 2e-4)]), now)
    assert now - taken_at < 0.01
    assert now + 3 - clock.sample_times(np.array([1e9 + now * (1 - 2e-4)]), now + 3) > 2.9


@pytest.mark.parametrize(("resumes_at", "age_s"), [(1, 0), (4, 3)], ids=["step", "delay"])
def test_a_steady_lag_is_rebased_only_if_the_samples_kept_coming(resumes_at, age_s):
    clock = Clock(rate_hz=1)
    clock.sample_times(np.array([0.0]), 0.0)
    ages = [
        now - clock.sample_times(np.array([now - 3.0]), now)[0] for now in range(resumes_at, 12)
    ]
    assert (round(ages[0]), round(ages[-1])) == (3, age_s)
    assert any("rebased" in note for note in clock.notes) == (age_s == 0)


@pytest.mark.parametrize(
    "cap", ["spherical_1005", "colin27_prefixed", "colin27_primed", "biosemi256", "EGI_256"]
)
def test_every_electrode_of_a_standard_cap_is_taken_for_eeg(cap):
    names = tuple(make_standard_montage(cap).ch_names)
    blank = ("",) * len(names)
    assert assign_roles(Layout(cap, 250, names, blank, blank), Settings()).left_out == {}
