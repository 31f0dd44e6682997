"""What the systemd units rely on."""

import errno

import pytest
import zmq

from bci_stream.config import Settings
from bci_stream.errors import NotYetError, UserError
from bci_stream.link.sockets import bind
from tests.support.rig import ROOT, cli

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
