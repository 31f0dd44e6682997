"""A Stop waits for nothing and voids earlier arms; a lease lapses; requests end nothing."""

import json
import signal
import threading
import time
from dataclasses import replace
from pathlib import Path

import psutil
import pytest
import zmq

from bci_stream import limits
from bci_stream.config import Settings
from bci_stream.engine.track_record import Score
from bci_stream.errors import UserError
from bci_stream.link.sockets import control_endpoint
from bci_stream.service import requests
from bci_stream.service.control.models import LoadedModel
from tests.process.test_faults import patched
from tests.support import sources
from tests.support.rig import until
from tests.support.virtual import Amplifier, Bench, Lab, trained


@pytest.fixture
def bench():
    with Bench() as made:
        yield made


def control(rig, service, kind):
    opened = rig.enter_context(zmq.Context.instance().socket(kind))
    opened.linger, opened.rcvtimeo = 0, 60_000
    opened.connect(control_endpoint(Settings(publish=service.endpoint)))
    return opened


def ready(rig, model_file, sitting, **options):
    service = rig.service("--model", model_file, **options)
    rig.source(sources.eeg(sitting), speed=1)
    service.wait("status", state="ready")
    return service


class TestStop:
    def test_it_voids_an_arm_that_the_loop_has_not_reached(self, bench):
        arming = bench.send("arm")
        bench.ask("disarm")
        assert "A Stop came after" in str(arming.exception())
        assert not any(status["armed"] for status in bench.of("status"))

    def test_it_voids_an_arm_that_arrives_after_it_and_no_later_one(self, bench):
        begun_at = bench.ask("describe")["clock"]
        bench.wait(0.2)
        bench.ask("disarm")
        assert "A Stop came after" in bench.ask("arm", clock=begun_at)
        assert bench.ask("arm", clock=bench.ask("describe")["clock"])["status"]["armed"]

    @pytest.mark.parametrize("order", [("arm", "disarm"), ("disarm", "arm")])
    def test_it_wins_over_an_arm_that_queued_with_it_in_a_pause(
        self, rig, model_file, sitting, order
    ):
        service = ready(rig, model_file, sitting)
        sockets = [control(rig, service, zmq.REQ) for _ in order]
        for opened in sockets:
            opened.send_json({"do": "describe"})
            assert opened.recv_json()["ok"]
        service.process.send_signal(signal.SIGSTOP)
        # A signal takes time to act, and a request that is read before then has not queued.
        until(lambda: psutil.Process(service.process.pid).status() == psutil.STATUS_STOPPED)
        for opened, do in zip(sockets, order, strict=True):
            opened.send_json({"do": do})
        paused_at = time.monotonic()
        until(lambda: time.monotonic() > paused_at + 0.6)
        service.process.send_signal(signal.SIGCONT)
        assert dict(zip(order, (s.recv_json() for s in sockets), strict=True))["disarm"]["ok"]
        assert not service.ask("describe")["status"]["armed"]

    @pytest.mark.slow
    @pytest.mark.parametrize("slow", ["load", "split"])
    def test_it_waits_for_no_disk(self, rig, model_file, sitting, slow):
        hang = (
            "import time, bci_stream.service.requests as r, bci_stream.service.recorder as w\n"
            "r.load = w.Recorder.run = lambda *a: time.sleep(999)"
        )
        service = ready(rig, model_file, sitting, command=patched(hang))
        service.ask("arm")
        waiting = control(rig, service, zmq.REQ)
        waiting.send_json({"do": slow, "path": "slow.bci"})
        until(lambda: f'"{slow}"' in service.log.read_text())
        assert not service.ask("disarm")["status"]["armed"]
        assert not waiting.poll(0)

    @pytest.mark.slow
    def test_a_closed_terminal_stops_the_device(self, rig, model_file, sitting):
        service = ready(rig, model_file, sitting)
        service.ask("arm")
        assert service.end(signal.SIGHUP) == 0
        assert service.wait("command", action="stop", reason="the service is stopping")


class TestLease:
    def test_it_lapses_unless_renewed(self, bench):
        bench.ask("arm", lease="page")
        for _ in range(3):
            bench.wait(limits.LEASE_S - 0.2)
            assert bench.ask("renew", lease="page")["status"]["armed"]
        assert "not held" in bench.ask("renew", lease="another page")
        bench.wait(limits.LEASE_S + 0.1)
        assert bench.of("command")[-1]["reason"] == "the lease was not renewed"
        assert "not held" in bench.ask("renew", lease="page")
        assert not bench.status["armed"]

    def test_rearm_does_not_outlive_it(self):
        with Bench(rearm=True) as bench:
            bench.ask("arm", lease="page")
            bench.amplifier.delay_s = 9
            bench.wait(limits.LEASE_S + 0.1)
            bench.amplifier.delay_s = 0
            bench.wait(1)
        assert (bench.status["state"], bench.status["armed"]) == ("ready", False)

    def test_an_arm_without_one_lasts(self, bench):
        bench.ask("arm", lease="page")
        bench.ask("arm")
        bench.wait(3 * limits.LEASE_S)
        assert bench.trial()[0]["action"] == "left"


class TestRequests:
    def test_a_dealer_is_answered_with_or_without_an_envelope(self, rig):
        dealer = control(rig, rig.service(), zmq.DEALER)
        for envelope in ([], [b""], [b"hop", b""]):
            dealer.send_multipart([*envelope, b'{"do": "describe"}'])
            *returned, reply = dealer.recv_multipart()
            assert (returned, json.loads(reply)["ok"]) == (envelope, True)
        dealer.send(b"")
        assert not dealer.recv_json()["ok"]

    @pytest.mark.slow
    def test_one_that_fails_unforeseen_is_refused_and_disarms(self, rig, model_file, sitting):
        broken = "import bci_stream.engine.engine as e\ne.Learner.reset = lambda self: 1 / 0"
        service = ready(rig, model_file, sitting, command=patched(broken))
        service.ask("arm")
        with pytest.raises(UserError, match="ZeroDivisionError"):
            service.ask("reset")
        assert not service.ask("describe")["status"]["armed"]

    def test_choosing_an_unfit_stream_ends_nothing(self):
        with Lab(trained(), keep_waiting=False) as lab:
            lab.ask("connect", stream="amp")
            Amplifier(lab, "amp").facts["channel_count"] = 2
            lab.wait(1)
        assert "the model needs" in lab.status["reason"]

    def test_a_slow_load_does_not_overtake_a_later_one(self, bench, monkeypatch):
        slow = threading.Event()

        def load(path, side):
            slow.wait() if path.name == "slow" else None
            return LoadedModel(path, trained(), "digest")

        monkeypatch.setattr(requests, "load", load)
        first = bench.send("load", path="slow")
        bench.ask("load", path="quick")
        slow.set()
        until(lambda: bench.turn() or first.done())
        assert bench.ask("describe")["status"]["model"] == "quick"

    def test_freeze_and_reset_hold_once_the_amplifier_connects(self):
        model = trained()
        adapted = replace(model, decoder=replace(model.decoder, adapted=7))
        loaded = LoadedModel(Path("model.bci"), model, "digest", adapted)
        for asked, adapting, trials in (((), True, 7), (("freeze", "reset"), False, 0)):
            with Lab(model, loaded=loaded, resume="always") as lab:
                for do in asked:
                    lab.ask(do)
                Amplifier(lab, "amp")
                lab.wait(1)
            assert (lab.status["state"], lab.status["adapting"]) == ("ready", adapting)
            assert lab.loop.engine.learner.decoder.adapted == trials


def test_a_model_at_chance_gives_a_standing_warning():
    with Bench(replace(trained(), score=Score(20, 0.5, 0.7))) as bench:
        assert not bench.ask("arm")["task"]["usable"]
    assert all("no better than chance" in s["warnings"][0] for s in bench.of("status"))
