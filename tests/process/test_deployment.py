"""Running unattended: the systemd units and what they rely on, metrics, and the reach of LSL."""

import errno
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest
import zmq

from bci_stream.config import Settings
from bci_stream.errors import NotYetError, UserError
from bci_stream.link.sockets import bind
from tests.support import sources
from tests.support.rig import (
    ROOT,
    cli,
    free_port,
    until,
)

UNITS = ROOT / "systemd"


@pytest.mark.slow
@pytest.mark.parametrize(("keep_waiting", "status"), [("true", 75), ("false", 2)])
def test_an_interface_that_is_not_up_is_worth_a_restart(tmp_path, keep_waiting, status):
    flags = ("--publish", "tcp://absent0:5556", "--insecure")
    done = cli("run", *flags, "--set", f"keep_waiting={keep_waiting}", cwd=tmp_path, status=status)
    assert "Cannot bind tcp://absent0:5556" in done.stderr


@pytest.mark.parametrize(
    ("number", "kind"), [(errno.EADDRNOTAVAIL, NotYetError), (errno.EACCES, UserError)]
)
def test_so_is_an_address_but_not_a_mistake(monkeypatch, number, kind):
    def refuse(socket, endpoint):
        raise zmq.ZMQError(number)

    monkeypatch.setattr(zmq.Socket, "bind", refuse)
    context = zmq.Context()
    with pytest.raises(UserError) as raised:
        bind(context, zmq.PUB, "tcp://127.0.0.1:5556", Settings(keep_waiting=True))
    context.destroy()
    assert raised.type is kind


@pytest.mark.parametrize("unit", sorted(path.name for path in UNITS.glob("*.service")))
def test_a_unit_keeps_restarting_and_keeps_its_files_private(unit):
    lines = set((UNITS / unit).read_text().splitlines())
    assert {"Restart=on-failure", "RestartPreventExitStatus=2", "StartLimitIntervalSec=0"} <= lines
    assert {"UMask=0077", "StateDirectoryMode=0700"} <= lines


def test_the_rigs_drivers_get_time_to_stop_and_may_open_a_port_that_comes_later():
    text = (UNITS / "bci-stream-rig.service").read_text()
    keys = {line.partition("=")[0]: line.partition("=")[2].split() for line in text.splitlines()}
    assert keys["KillMode"] == ["control-group"]
    for group, module in {"ttyACM": "cdc_acm", "ttyUSB": "usbserial", "rfcomm": "rfcomm"}.items():
        assert f"DeviceAllow=char-{group} rw" in text
        assert f"modprobe@{module}.service" in {*keys["Wants"]} & {*keys["After"]}


def test_metrics_count_what_was_published(rig, model_file, sitting):
    service = rig.service("--model", model_file, "--set", f"metrics_port={(port := free_port())}")
    rig.source(sources.eeg(sitting.part(0, 9800)), sources.cues(sitting))
    service.wait("decision", 8)

    def metrics():
        with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}/metrics") as page:
            found = dict(re.findall(r"(?m)^bci_stream_(\w+) (.*)$", page.read().decode()))
        return found if found["decisions_total"] == "8.0" else None

    found = until(metrics)
    assert (found["withheld_decisions_total"], found["latency_seconds_count"]) == ("1.0", "7.0")
    assert float(found["delivered_hz"]) == pytest.approx(250)


def test_lsl_stays_on_this_machine_unless_opened(tmp_path):
    """liblsl is never loaded here: only its configuration is looked at."""
    code = "import os, sys, bci_stream.lsl.network as n; n.confine(sys.argv[1] == 'open')\n"
    code += (
        "print(open(os.environ['LSLAPICFG']).read() if 'LSLAPICFG' in os.environ else 'default')"
    )
    bare = {key: value for key, value in os.environ.items() if key != "LSLAPICFG"}

    def config(reach, **own):
        return subprocess.run(
            [sys.executable, "-c", code, reach], env=bare | own, capture_output=True, text=True
        )

    (own := tmp_path / "own.cfg").write_text("; mine")
    assert "ResolveScope = machine" in config("closed").stdout
    assert config("open").stdout == "default\n"
    assert config("closed", LSLAPICFG=str(own)).stdout == "; mine\n"
    assert "does not exist" in config("closed", LSLAPICFG=str(tmp_path / "gone.cfg")).stderr


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
@pytest.mark.parametrize("unit", sorted(ROOT.glob("systemd/*.service")), ids=lambda path: path.name)
def test_the_systemd_units_verify_and_are_hardened(unit):
    # verify sees only env, so the program that env starts is looked for in this installation.
    (program,) = re.findall(r"(?m)^ExecStart=/usr/bin/env (\S+)", unit.read_text())
    assert shutil.which(program, path=Path(sys.executable).parent)
    for check in (
        ("verify", "--recursive-errors=no"),
        ("security", "--offline=true", "--threshold=30"),
    ):
        subprocess.run(["systemd-analyze", *check, unit], check=True, capture_output=True)
