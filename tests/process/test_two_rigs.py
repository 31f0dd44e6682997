"""Two rigs on one computer, with boards of one name. The EEG is simulated."""

from dataclasses import replace

import numpy as np
import pytest

from bci_stream import UserError
from bci_stream.config import Settings
from bci_stream.link.control import ask
from bci_stream.link.sockets import free_endpoint
from bci_stream.rig.endpoint import reserved
from bci_stream.store.models.file import save_model
from bci_stream.training.train import Plan, train
from tests.process.test_device import Device, Publisher
from tests.support.rig import Rig, refusal, until
from tests.support.whole_rig import Started, Terminal, cyton_file

RIG = """
devices = ["hand.toml"]
[amplifier]
board = "playback"
master_board = "cyton"
file = "simulated.csv"
names = {}
[settings]
sessions = "../sessions"
stall_s = 20
ttl_ms = 20000
"""
PROFILE = """
port = "{}"
stop = "STOP"
actions.left.send = "CLOSE"
"""


def started(rig, name, sitting, has_cues):
    (folder := rig.folder / name).mkdir()
    own = rig.enter_context(Rig(folder))
    hand, eeg = Terminal(own), np.tile(sitting.samples, (6, 1))
    lefts = np.searchsorted(sitting.stamps, [t for t, text in sitting.markers if text == "left"])
    cues = {at + turn * len(sitting.stamps): 1 for at in lefts for turn in range(6 * has_cues)}
    cyton_file(folder / "simulated.csv", eeg, cues)
    (folder / "hand.toml").write_text(PROFILE.format(hand.port))
    (folder / "rig.toml").write_text(RIG.format(list(sitting.layout.labels)))
    lab = Started(own, choose_endpoint=False)
    lab.hand, lab.settings = hand, Settings(publish=lab.endpoint)
    return lab


@pytest.mark.slow
def test_each_hand_follows_its_own_person(rig, sitting, calibration):
    codes = {"left": "1", "right": "2"}
    markers = tuple(marker._replace(text=codes[marker.text]) for marker in calibration.markers)
    trained = train(
        [replace(calibration, markers=markers)], Plan(("left=1", "right=2")), Settings()
    )
    save_model(trained.model, model_file := rig.folder / "model.bci")
    first, second = started(rig, "a", sitting, True), started(rig, "b", sitting, False)
    assert first.endpoint != second.endpoint
    for lab in (first, second):
        lab.service.wait("status", state="ready")
        ask(lab.settings, "load", path=str(model_file))
        until(lambda lab=lab: lab.service.next("status", state="ready")["device"])
        ask(lab.settings, "arm")
    until(lambda: "CLOSE" in first.hand.lines)
    assert "CLOSE" not in second.hand.lines
    assert not second.service.of("decision")

    second.parts()["device"].kill()
    second.service.next("status", armed=False)
    assert first.service.next("status")["armed"]

    (rig.folder / "c.toml").touch()
    flags = ("--port", free_endpoint()[-5:], "--publish", first.endpoint)
    assert "in use by another rig" in refusal("start", "c.toml", *flags, cwd=rig.folder)


def test_a_rig_keeps_its_endpoint_while_its_service_is_away():
    chosen = Settings(publish=free_endpoint())
    with reserved(chosen), pytest.raises(UserError, match="another rig"), reserved(chosen):
        pass
    with reserved(chosen) as again:
        assert again.publish == chosen.publish


def test_a_service_refuses_the_requests_of_another_rigs_part(rig):
    service = rig.service("--set", "rig=first")
    with pytest.raises(UserError, match="another rig's"):
        ask(Settings(publish=service.endpoint, rig="second"), "disarm")
    assert ask(Settings(publish=service.endpoint, rig="first"), "describe")["stopped_at"] is None
    assert service.next("status")["rig"] == "first"


def test_a_client_obeys_only_its_own_rig(rig):
    publisher = Publisher(rig)
    device = Device(publisher.endpoint, rig="ours", timeout_s=20)
    rig.enter_context(device.client)
    device.until(lambda: publisher.beat(rig="ours") or device.client.alive)
    publisher.command("theirs", rig="theirs")
    publisher.command("ours", rig="ours")
    device.until(lambda: device.moves)
    assert device.moves == ["ours"]
