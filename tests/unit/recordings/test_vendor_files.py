"""Vendors' formats open through MNE, or get one whole line that says what is missing."""

import struct
import sys

import numpy as np
import pytest

from bci_stream.config import Settings
from bci_stream.errors import UserError
from bci_stream.recordings.read import read_all


def microvolts(path):
    (recording,) = read_all([path], Settings())
    assert recording.layout.rate_hz == 250
    return recording.engine_input(Settings()).eeg


def refused(path):
    with pytest.raises(UserError) as caught:
        read_all([path], Settings())
    (line,) = str(caught.value).splitlines()
    return line


@pytest.fixture
def counts(sitting):
    """Tenths of a microvolt."""
    return np.round(sitting.samples[:1000, :2] * 10).astype("<i2", order="C")


def test_nicolet(tmp_path, counts):
    counts.tofile(tmp_path / "a.data")
    assert "a.head is missing" in refused(tmp_path / "a.data")
    (tmp_path / "a.head").write_text(
        "elec_names=[C3,C4]\nconversion_factor=0.1\nnum_channels=2\nnum_samples=1000\n"
        "sample_freq=250\nstart_ts=2020-01-01 10:00:00.000\n"
    )
    for name in ("a.data", "a.head"):
        assert microvolts(tmp_path / name) == pytest.approx(counts / 10, abs=1e-3)


def test_persyst(tmp_path, counts):
    counts.tofile(tmp_path / "a.dat")
    assert ".lay (Persyst)" in refused(tmp_path / "a.dat")
    (tmp_path / "a.lay").write_text(
        "[FileInfo]\nFile=a.dat\nFileType=Interleaved\nSamplingRate=250\nHeaderLength=0\n"
        "Calibration=0.1\nWaveformCount=2\nDataType=0\n[ChannelMap]\nC3=1\nC4=2\n"
        "[Patient]\nSex=m\nHand=r\nBirthDate=01/02/90\nTestDate=01/02/2020\nTestTime=10:00:00\n"
    )
    for name in ("a.lay", "a.dat"):
        assert microvolts(tmp_path / name) == pytest.approx(counts / 10, abs=1e-3)


@pytest.mark.parametrize("name", ["a.raw", "a.egi"])
def test_egi_simple_binary(tmp_path, counts, name):
    header = struct.pack(">i6hi5hih", 4, 2020, 1, 2, 10, 0, 0, 0, 250, 2, 1, 0, 0, 1000, 0)
    (tmp_path / name).write_bytes(header + (counts / 10).astype(">f4").tobytes())
    assert microvolts(tmp_path / name) == pytest.approx(counts / 10, abs=1e-3)


def test_neuroscan(tmp_path, counts):
    header = bytearray(900 + 2 * 75)
    header[:11] = b"Version 3.0"
    struct.pack_into("<H", header, 370, 2)
    struct.pack_into("<H", header, 376, 250)
    struct.pack_into("<i", header, 864, len(counts))
    struct.pack_into("<i", header, 886, len(header) + counts.nbytes)
    for start, label in ((900, b"C3"), (975, b"C4")):
        header[start : start + 2] = label
        struct.pack_into("<2f", header, start + 19, start - 940, 20)
        struct.pack_into("<f", header, start + 59, 204.8)
        struct.pack_into("<f", header, start + 71, 0.1)
    no_events = struct.pack("<Bii", 2, 0, 0)
    (tmp_path / "a.cnt").write_bytes(header + counts.tobytes() + no_events)
    assert microvolts(tmp_path / "a.cnt") == pytest.approx(counts / 10, abs=1e-3)


@pytest.mark.parametrize(
    ("files", "package"),
    [
        (["a.cnt"], "antio"),
        (["a.mff/info.xml", "a.mff/signal1.bin"], "mffpy"),
        (["a.mefd/a"], "pymef"),
        (["a.nedf"], "defusedxml"),
        (["a.cdt", "a.cdt.dpa"], "curryreader"),
        (["a.dat", "a.dap", "a.rs3"], "curryreader"),
    ],
)
def test_a_missing_package_is_named(tmp_path, monkeypatch, files, package):
    monkeypatch.setitem(sys.modules, package, None)
    for name in files:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(b"RIFF\nSampleFreqHz = 250\nSampleTimeUsec = 4000\n")
    assert f"pip install --upgrade {package}." in refused(tmp_path / files[0].partition("/")[0])


@pytest.mark.parametrize(
    "suffix", ["bin", "cdt", "cnt", "dat", "eeg", "fdt", "lay", "mat", "npz", "ns3", "raw", "xyz"]
)
def test_other_contents_get_one_line_without_advice_for_programmers(tmp_path, counts, suffix):
    counts.tofile(path := tmp_path / f"a.{suffix}")
    line = refused(path)
    assert line.endswith(".")
    assert not any(words in line for words in ("mne.io", "argument", "Consider", "preload"))
