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
