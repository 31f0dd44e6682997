"""The device's side: the client, the serial example, CURVE, and the protocol's schema."""

import json
import os
import select
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from itertools import islice

import jsonschema
import pytest
import zmq

from bci_stream import DeviceClient, UserError
from bci_stream.config import Settings
from bci_stream.link.client import secure
from bci_stream.link.control import ask
from bci_stream.link.sockets import free_endpoint
from bci_stream.lsl.network import liblsl
from bci_stream.recordings.simulate import Participant
from tests.process.test_faults import patched
from tests.support import sources
from tests.support.rig import ROOT, UNHURRIED, cli, free_port, refusal, until


@pytest.fixture(scope="module")
def long_sitting():
    participant = Participant(channels=8, rate_hz=250, seed=7, strength=0.5)
    return participant.record(participant.cues(60))


class Device:
    def __init__(self, endpoint, **options):
        self.moves, self.stops, self.heard = [], [], []
        self.client = DeviceClient(
            endpoint,
            self.moves.append,
            lambda why: self.stops.append((why, time.monotonic())),
            on_message=lambda topic, fields: self.heard.append((topic, fields.get("action"))),
            **options,
        )

    def until(self, condition):
        until(lambda: self.client.poll() or condition())


class Publisher:
    """A stand-in for the service on a machine whose clock is a day ahead."""

    def __init__(self, rig):
        self.endpoint = free_endpoint()
        self.socket = rig.enter_context(zmq.Context.instance().socket(zmq.PUB))
        self.socket.bind(self.endpoint)
        self.session, self.seq = "first", 0

    def send(self, topic, age_s=0.0, **fields):
        envelope = {"v": 1, "session": self.session, "seq": self.seq}
        self.seq += 1
        body = envelope | {"clock": time.monotonic() + 86_400 - age_s} | fields
        self.socket.send_string(f"{topic} {json.dumps(body)}")

    def command(self, action, **fields):
        self.send("command", action=action, ttl_ms=5000, **fields)

    def beat(self, **fields):
        self.send("status", **{"state": "ready", "armed": True} | fields)


@pytest.fixture
def pair(rig):
    publisher = Publisher(rig)
    device = Device(publisher.endpoint, timeout_s=20)
    rig.enter_context(device.client)
    device.until(lambda: publisher.beat() or device.client.alive)
    return publisher, device


class TestClient:
    def test_it_imports_only_pyzmq(self):
        code = "import sys; from bci_stream import DeviceClient; print(*sys.modules)"
        loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
        assert "zmq" in loaded.split()
        assert not {"numpy", "pydantic", "typer", "structlog"} & set(loaded.split())

    def test_expired_and_repeated_commands_are_dropped_but_an_old_stop_is_obeyed(self, pair):
        publisher, device = pair
        publisher.command("old", age_s=6)
        publisher.command("fresh")
        publisher.seq -= 1
        publisher.command("repeat")
        publisher.command("stop", age_s=60, reason="asked")
        device.until(lambda: device.stops)
        assert (device.moves, device.client.dropped, device.stops[0][0]) == (["fresh"], 2, "asked")
        assert device.heard[-3:] == [("command", action) for action in ("old", "fresh", "stop")]

    @pytest.mark.parametrize(
        ("upset", "reason"),
        [
            (lambda p: setattr(p, "seq", p.seq + 3), "3 messages were missed"),
            (lambda p: setattr(p, "session", "second"), "the service restarted"),
            (lambda p: p.beat(armed=False), "disarmed"),
            (lambda p: p.socket.send(b"command {"), "a message could not be read"),
            (lambda p: p.beat(v=2), "a message could not be read"),
        ],
    )
    def test_doubt_stops_the_device(self, pair, upset, reason):
        publisher, device = pair
        publisher.command("grasp")
        upset(publisher)
        publisher.beat()
        device.until(lambda: device.stops)
        assert (device.moves, device.stops[0][0]) == (["grasp"], reason)

    def test_a_backlog_from_before_its_first_poll_moves_nothing(self, pair):
        publisher, device = pair
        publisher.session = "second"
        for age_s in range(100, 0, -1):
            publisher.beat(age_s=age_s / 10)
            publisher.command("stale", age_s=age_s / 10)
        device.until(lambda: device.client.dropped == 100)
        assert device.moves == []


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_a_lost_service_stops_the_device_within_half_a_second(rig, model_file, long_sitting, how):
    service = rig.service("--model", model_file, "--arm")
    device = Device(service.endpoint)
    rig.enter_context(device.client)
    rig.source(sources.eeg(long_sitting), sources.cues(long_sitting), speed=5)
    device.until(lambda: device.moves)
    device.stops.clear()
    lost_at = time.monotonic()
    service.process.send_signal(how)
    device.until(lambda: device.stops)
    reason, stopped_at = device.stops[0]
    assert (reason, stopped_at - lost_at < 0.5) == ("heartbeats ceased", True)


@pytest.mark.slow
def test_a_hung_decoder_disarms_and_silences_the_watchdog(rig, model_file, sitting):
    hang = (
        "import time\nfrom bci_stream.decoding.decoder import PreparedTrial as T\nreal = T.follow\n"
        "T.follow = lambda s, e, p, n, *k: time.sleep(999) if n else real(s, e, p, n, *k)\n"
        "import bci_stream.limits\nbci_stream.limits.HUNG_S = 2"
    )
    systemd = rig.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    name = f"bci-stream-test-{os.getpid()}"
    systemd.bind(f"\0{name}")
    notices = []
    service = rig.service(
        "--model", model_file, "--arm", command=patched(hang), env={"NOTIFY_SOCKET": f"@{name}"}
    )
    rig.source(sources.eeg(sitting), sources.cues(sitting), speed=10)
    while select.select([systemd], [], [], 2)[0]:
        notices.append(systemd.recv(64))
    assert notices[0] == b"READY=1"
    assert set(notices[1:]) == {b"WATCHDOG=1"}
    assert (len(service.of("decision")), service.process.poll()) == (2, None)
    status = service.next("status", state="lagging")
    assert ("taking long" in status["reason"], status["armed"]) == (True, False)
    with pytest.raises(UserError, match="taking long"):
        service.ask("arm")
    service.end(signal.SIGKILL)


@pytest.mark.slow
def test_a_subscriber_that_stalls_for_ten_seconds_acts_on_nothing_stale(
    rig, model_file, long_sitting
):
    service = rig.service("--model", model_file, "--arm", "--set", "rearm=true")
    device = Device(service.endpoint)
    rig.enter_context(device.client)
    rig.source(sources.eeg(long_sitting), sources.cues(long_sitting), speed=5)
    device.until(lambda: device.moves)
    service.wait("command", len(device.moves))  # or one that it obeyed would count as missed
    device.moves.clear()
    seen = len(service.messages)
    beats = service.wait("status", 100, after=seen)  # another subscriber is served all the while
    missed = [c for c in service.of("command", after=seen) if c["clock"] < beats[-1]["clock"] - 0.5]
    device.until(lambda: device.moves)
    assert device.client.dropped >= len(missed) >= 5
    assert len(device.moves) == 1


@pytest.mark.slow
def test_the_hand_exoskeleton_on_a_pseudo_terminal(rig, model_file, long_sitting):
    ours, theirs = os.openpty()
    rig.callback(os.close, theirs)
    hand = rig.enter_context(os.fdopen(ours, "rb", 0))
    service = rig.service("--model", model_file, "--arm", *UNHURRIED)
    moves = ("--move", "left=OPEN", "--move", "right=CLOSE")
    script = (sys.executable, ROOT / "scripts/hand_exoskeleton.py")
    with (log := rig.folder / "hand.log").open("w") as file:
        flags = (*moves, "--endpoint", service.endpoint)
        rig.start(os.ttyname(theirs), *flags, command=script, stderr=file)
    lines = (line.strip().decode() for line in hand)
    assert (next(lines), next(lines)) == ("STOP", "PING")
    rig.source(sources.eeg(long_sitting), sources.cues(long_sitting), speed=10)
    actions = (line for line in lines if line != "PING")
    made = list(islice((line for line in actions if line != "STOP"), 3))
    # A busy machine can hold up the heartbeats, which rightly stops the hand. Nothing else may.
    until(lambda: log.read_text().count('"begun"') >= 3)
    stops = [line for line in log.read_text().splitlines() if '"stopped"' in line]
    assert all("heartbeats ceased" in line for line in stops)
    wanted = [command["action"] for command in service.wait("command", 3)[:3]]
    assert made == [{"left": "OPEN", "right": "CLOSE"}[action] for action in wanted]
    service.end(signal.SIGKILL)
    assert "STOP" in actions


@pytest.mark.slow
def test_every_message_fits_the_published_schema_and_decisions_reach_lsl(rig, model_file):
    participant = Participant(channels=8, rate_hz=250, seed=7, strength=0.4)
    shifted = participant.record(participant.cues(14), shift_at=4)
    service = rig.service("--model", model_file, "--arm", "--set", "lsl_outlet=decided", *UNHURRIED)
    inlet = liblsl().StreamInlet(
        *liblsl().resolve_byprop("name", "decided", timeout=30), recover=False
    )
    inlet.open_stream(30)
    rig.source(sources.eeg(shifted), sources.cues(shifted))
    decisions = service.wait("decision", 14)
    assert inlet.pull_sample(30)[0][0].startswith("decision {")
    assert "decided" not in service.of("status")[-1]["marker_streams"]
    schema = json.loads((ROOT / "docs/protocol.schema.json").read_text())
    assert {m["topic"] for m in service.messages} == {"decision", "command", "status", "shift"}
    for message in list(service.messages):
        jsonschema.validate(
            message, {"$defs": schema["$defs"], "$ref": f"#/$defs/{message['topic']}"}
        )
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(decisions[0] | {"label": 3}, schema)


class TestBeyondLoopback:
    @pytest.mark.parametrize("flag", ["--publish", "--control"])
    def test_it_is_refused_without_keys(self, flag, tmp_path):
        assert "open to the network" in refusal("run", flag, "tcp://*:5599", cwd=tmp_path)

    def test_only_listed_keys_receive_or_arm(self, rig, model_file, long_sitting):
        for name in ("service", "device", "stranger"):
            cli("keys", name, cwd=rig.folder)
        keys, allowed = rig.folder / "keys", rig.folder / "allowed"
        assert (keys / "device.key_secret").stat().st_mode & 0o077 == 0
        assert "already" in refusal("keys", "device", cwd=rig.folder)
        allowed.mkdir()
        shutil.copy(keys / "device.key", allowed)

        def using(name):
            return lambda socket: secure(socket, keys / "service.key", keys / f"{name}.key_secret")

        def settings(name):
            own = {"server_key": keys / "service.key", "secret_key": keys / f"{name}.key_secret"}
            return Settings(publish=service.endpoint, **own if name else {})

        flags = (
            "--set",
            f"secret_key={keys / 'service.key_secret'}",
            "--set",
            f"allowed_keys={allowed}",
        )
        service = rig.service("--model", model_file, *flags, configure=using("device"))
        outsiders = [
            rig.listener(service.endpoint),
            rig.listener(service.endpoint, using("stranger")),
        ]
        rig.source(sources.eeg(long_sitting), sources.cues(long_sitting), speed=3)
        service.wait("status", state="ready")
        for name in (None, "stranger"):
            with pytest.raises(UserError, match="No service answers"):
                ask(settings(name), "reset")
        assert not service.next("status")["armed"]
        assert ask(settings("device"), "arm")["status"]["armed"]
        assert [outsider.messages for outsider in outsiders] == [[], []]


def test_bad_requests_are_refused_and_the_service_lives(rig, model_file, long_sitting):
    service = rig.service("--model", model_file, port=(port := free_port()))
    rig.source(sources.eeg(long_sitting), speed=1)
    service.wait("status", state="ready")
    with zmq.Context.instance().socket(zmq.REQ) as control:
        control.connect(f"tcp://127.0.0.1:{port + 1}")
        for request in (b"\xff", b"[]", b"[" * 9999, b'{"do": "x"}', b'{"do": "arm", "clock": 1}'):
            control.send(request)
            assert control.recv_json()["ok"] is False
    # ZeroMQ's first wire format has no greeting, so an HTTP request from a web page could carry it.
    with socket.create_connection(("127.0.0.1", port + 1)) as raw:
        raw.sendall(b"\x01\x00" + b"\x01\x01" + b'\x0e\x00{"do": "arm"}')
        raw.settimeout(30)
        with suppress(ConnectionResetError):
            while raw.recv(100):
                pass
    assert not service.ask("describe")["status"]["armed"]
