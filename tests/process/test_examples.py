"""Each script in docs/examples does what its page says, on simulated EEG."""

import re
import signal
import subprocess
import sys

import pytest

import bci_stream
from tests.support import sources
from tests.support.rig import PATIENCE_S, ROOT, UNHURRIED, free_port, python, until

pytestmark = pytest.mark.slow
EXAMPLES = ROOT / "docs/examples"


def percents(text):
    return [int(number) for number in re.findall(r"(\d+)%", text)]


def started(rig, script, *arguments):
    command = sys.executable, EXAMPLES / script
    return rig.start(*arguments, command=command, stdout=subprocess.PIPE, text=True)


def test_every_example_is_tested_here_and_shown_in_the_manual():
    texts = [path.read_text("utf-8") for path in (EXAMPLES / "index.md", ROOT / __file__)]
    for script in EXAMPLES.glob("*.py"):
        assert all(script.name in text for text in texts), script.name


def test_from_mne_to_model(tmp_path):
    held_out, chance, later = percents(python(EXAMPLES / "from_mne_to_model.py", cwd=tmp_path))
    assert min(held_out, later) > chance
    assert bci_stream.load_model(tmp_path / "model.bci").classes == ("left", "right")
    assert (tmp_path / "patterns.png").stat().st_size


def test_adaptation_across_a_shift(tmp_path):
    frozen, adapting = percents(python(EXAMPLES / "adaptation_across_a_shift.py", cwd=tmp_path))
    assert adapting > frozen + 15
    assert (tmp_path / "adaptation.png").stat().st_size


def test_compare_methods(tmp_path):
    printed = python(EXAMPLES / "compare_methods.py", cwd=tmp_path)
    assert [score > 55 for score in percents(printed)] == [True] * 6
    assert re.search("confirmed at trial 3[2-9]", printed)


def test_online_loop(tmp_path):
    printed = python(EXAMPLES / "online_loop.py", cwd=tmp_path)
    assert len(re.findall(r"Cued (\w+): \1,", printed)) >= 7
    assert (tmp_path / "adapted.bci").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl+C is sent as a POSIX signal")
def test_device_client(rig, model_file, calibration):
    service = rig.service("--model", model_file, "--arm", *UNHURRIED)
    client = started(rig, "device_client.py", service.endpoint)
    rig.source(sources.eeg(calibration), sources.cues(calibration), speed=4)
    assert next(line for line in client.stdout if "move" in line).split()[1] in ("left", "right")
    client.send_signal(signal.SIGINT)
    assert client.stdout.readlines()[-1] == "stop (the client closed)\n"
    assert client.wait(PATIENCE_S) == 0


def test_the_pretend_hand_takes_the_guides_profile(rig):
    port = free_port()
    hand = started(rig, "pretend_hand.py", port)
    assert str(port) in hand.stdout.readline()
    guide = (ROOT / "docs/guides/device.md").read_text("utf-8")
    profile = re.search(r"(?s)```toml\n(.*?)```", guide)[1].replace("9000", str(port))
    (rig.folder / "hand.toml").write_text(profile)
    service = rig.service()
    rig.start("device", "hand.toml", "--publish", service.endpoint)
    assert hand.stdout.readline() == "STOP\n"
    assert until(lambda: service.next("status")["device"])["name"] == "hand"
