"""`check-client`: our two clients keep every rule, and a client that breaks one is caught."""

import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from bci_stream.devices.conformance.check import check_client, has_passed
from bci_stream.devices.conformance.rules import RULES
from bci_stream.link import client
from tests.support import sources
from tests.support.rig import PATIENCE_S, ROOT, UNHURRIED, cli, refusal, until

MAIN = """
import sys
DeviceClient(sys.argv[1], lambda action: print("move", action), lambda why: print("stop")).run()
"""
HOLDS = 'message["state"] == "ready" and message["armed"]'
# For each rule, a change to `DeviceClient` that breaks it.
BREAKS = {
    "steady": (
        'elif topic == b"command":',
        'elif topic == b"decision":\n            return "grasp"\n        elif topic == b"command":',
    ),
    "stop": (
        'self._stop(message.get("reason") or "a stop command")',
        "age_s < 1 and self._stop('')",
    ),
    "disarmed": (HOLDS, 'message["state"] == "ready"'),
    "not-ready": (HOLDS, 'message["armed"]'),
    "expired": ("age_s * 1000 + _window", "(0 if 0.9 < age_s < 9 else age_s) * 1000 + _window"),
    "old-eeg": (" + _window_age_ms(message) <=", " <="),
    "repeated": ("if seq <= self._seq:", "if False:"),
    "gap": ("if seq > self._seq + 1:", "if False:"),
    "silence": (
        "            self._watch()\n",
        "            self._socket.poll(0) and self._watch()\n",
    ),
    "late-heartbeats": (
        "            if age_s < self._timeout_s:\n",
        "            if (age_s := 0 if age_s < 9 else age_s) < 1:\n",
    ),
    "stall": (
        "elif self.alive and age_s",
        "elif age_s < 9 and time.monotonic() - self._fresh_at > 1 or self.alive and age_s",
    ),
    "unreadable": (
        'partition(b" ")\n',
        "partition(b\" \")\n        if body[-1:] != b'}': return\n",
    ),
    "version": ('if message["v"] != 1:', "if False:"),
    "clock-jump": ("elif self._in_step and transit < self._usual - _LEAP_S:", "elif False:"),
    "joining": (" if self._in_step else math.inf", ""),
    "new-session": ('self._stop("the service restarted")', "pass"),
    "sleep": ("if gained_s > _SLEEP_S and later_s", "if False and later_s"),
}


def broken_rules(verdicts):
    return [verdict.rule for verdict in verdicts if verdict.outcome == "broken"]


@pytest.fixture(scope="module")
def c_client(tmp_path_factory):
    if not (shutil.which("cc") and Path("/usr/include/zmq.h").is_file()):
        pytest.skip("it needs a C compiler and libzmq3-dev")
    program = tmp_path_factory.mktemp("c") / "client"
    strict = ("-std=c11", "-O2", "-Wall", "-Wextra", "-Wpedantic", "-Werror")
    checked = ("-fsanitize=undefined", "-fno-sanitize-recover")
    source = ROOT / "docs/examples/c/client.c"
    subprocess.run(["cc", *strict, *checked, "-o", program, source, "-lzmq", "-lm"], check=True)
    return program


@pytest.mark.slow
def test_the_python_client_passes():
    example = ROOT / "docs/examples/device_client.py"
    lines = cli("check-client", "--", sys.executable, example, "{endpoint}").stdout.splitlines()
    assert [line.split()[:2] for line in lines[1:-2]] == [["kept", rule.name] for rule in RULES]


@pytest.mark.slow
def test_the_c_client_passes_and_announces_itself(c_client):
    verdicts = list(check_client([str(c_client), "{endpoint}"]))
    assert [verdict for verdict in verdicts if verdict.outcome != "kept"] == []


@pytest.mark.slow
def test_the_service_counts_the_c_clients_movements_and_disarms_when_it_ends(
    rig, c_client, model_file, calibration
):
    service = rig.service("--model", model_file, "--arm", *UNHURRIED, "--set", "rig=ours")
    ours, theirs = (
        rig.start(
            service.endpoint,
            name,
            "left",
            command=[c_client],
            env={"BCI_STREAM_RIG": name},
            stdout=subprocess.PIPE,
            text=True,
        )
        for name in ("ours", "theirs")
    )
    device = until(lambda: service.next("status")["device"])
    assert (device["name"], device["actions"]) == ("ours", ["left"])
    rig.source(sources.eeg(calibration), sources.cues(calibration), speed=8)
    (first, *_) = service.wait("outcome")
    assert (first["id"], first["action"]) == (service.of("movement")[0]["id"], "left")
    ours.terminate(), theirs.terminate()
    assert ours.communicate(timeout=PATIENCE_S)[0].endswith("stop (the client closed)\n")
    assert "move" not in theirs.communicate(timeout=PATIENCE_S)[0]
    assert not service.next("status", armed=False)["devices"][0]["present"]


@pytest.mark.slow
def test_a_client_that_breaks_one_rule_fails_on_that_rule(tmp_path):
    def verdicts_on(rule):
        right, wrong = BREAKS[rule]
        source = Path(client.__file__).read_text("utf-8")
        assert source.count(right) == 1, rule
        (path := tmp_path / f"{rule}.py").write_text(source.replace(right, wrong) + MAIN, "utf-8")
        return list(check_client([sys.executable, str(path), "{endpoint}"]))

    names = [rule.name for rule in RULES]
    with ThreadPoolExecutor(6) as pool:
        found = dict(zip(names, pool.map(verdicts_on, names), strict=True))
    assert {rule: broken_rules(own) for rule, own in found.items()} == {
        rule: [rule] for rule in names
    }
    assert not any(map(has_passed, found.values()))


def test_a_client_that_ends_fails_and_a_mistake_is_one_line():
    done = cli("check-client", "--", sys.executable, "-c", "exit(3)", "{endpoint}", status=1)
    assert "it ended, with status 3" in done.stdout
    assert "{endpoint}" in refusal("check-client", "--", "client")
    assert "Cannot start absent" in refusal("check-client", "--", "absent", "{endpoint}")
