"""Confine LSL before anything loads it, and provide simulated and real EEG."""

import os
import signal
import sys
import tempfile
from pathlib import Path

for _name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(_name, "1")
for _name in [name for name in os.environ if name.startswith("BCI_STREAM_")]:
    if not _name.startswith("BCI_STREAM_TEST_"):
        del os.environ[_name]

import pytest
from hypothesis import settings

from bci_stream.config import Settings
from bci_stream.lsl.network import loopback_config
from bci_stream.recordings.simulate import Participant
from bci_stream.store.models.file import save_model
from bci_stream.training.train import Plan, train
from tests.support.rig import CLASSES, Rig

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

# These freeze or hang up processes, or use terminals and resource limits, as only POSIX can.
POSIX_ONLY = (
    "boards",
    "console_stop",
    "device",
    "disk",
    "driver",
    "faults",
    "firmware",
    "hand",
    "logs",
    "sessions",
    "start",
    "stop",
    "two_rigs",
)


class _NeedsPosix(pytest.Module):
    def collect(self):
        pytest.skip(f"{self.path.name} needs POSIX signals, terminals or resource limits")


def pytest_pycollect_makemodule(module_path, parent):
    if sys.platform == "win32" and module_path.stem.removeprefix("test_") in POSIX_ONLY:
        return _NeedsPosix.from_parent(parent, path=module_path)
    return None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.parent.name == "browser":
            item.add_marker("slow")


def pytest_configure(config):
    if sys.platform != "win32":  # a shell's background job ignores these, and so would our children
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.signal(signal.SIGQUIT, signal.SIG_DFL)
    # Each worker has its own ports, so that it sees no other's streams.
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw-1")[2:]) + 1
    base = 17100 + 100 * worker
    folder = tempfile.TemporaryDirectory()
    config.add_cleanup(folder.cleanup)
    path = Path(folder.name, "lsl.cfg")
    path.write_text(loopback_config(base_port=base + 2, multicast_port=base))
    os.environ["LSLAPICFG"] = str(path)


@pytest.fixture(scope="session")
def shared():
    if not (folder := os.environ.get("BCI_STREAM_TEST_DATA")):
        pytest.skip("real EEG is not available: set BCI_STREAM_TEST_DATA")
    return Path(folder).absolute()


@pytest.fixture(scope="session")
def simulated():
    """A calibration and a later sitting of one simulated participant."""
    participant = Participant(channels=8, rate_hz=250, seed=7, strength=0.4)
    return participant.record(participant.cues(32)), participant.record(participant.cues(8))


@pytest.fixture(scope="session")
def calibration(simulated):
    return simulated[0]


@pytest.fixture(scope="session")
def sitting(simulated):
    return simulated[1]


@pytest.fixture(scope="session")
def model(calibration):
    return train([calibration], Plan(CLASSES), Settings()).model


@pytest.fixture(scope="session")
def model_file(model, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "simulated.bci"
    save_model(model, path)
    return path


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as made:
        yield made
