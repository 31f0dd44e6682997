"""The service, with real processes, when the amplifier, the disk or a thread fails.

Times are asserted only where they are promises of safety, and are set by the service's own timers.
"""

import signal
import sys
import time
from dataclasses import replace

import pytest

from bci_stream.errors import UserError
from bci_stream.recordings.simulate import Participant
from bci_stream.store.models.file import save_model
from tests.support import sources
from tests.support.rig import UNHURRIED, assert_same, cli, refusal, relabelled, trials, until


def patched(code):
    """A command that runs the real program after `code` has broken one part of it."""
    return sys.executable, "-c", f"{code}\nfrom bci_stream.cli.app import main\nmain()"


@pytest.fixture(scope="module")
def long_sitting():
    participant = Participant(channels=8, rate_hz=250, seed=7, strength=0.4)
    return participant.record(participant.cues(40))


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_a_lost_amplifier_stops_the_device_and_its_successor_is_picked_up(
    rig, model_file, long_sitting, sitting, how
):
    service = rig.service("--model", model_file, "--arm")
    amplifier = rig.replay(long_sitting, "--speed", 5)
    service.wait("command")
    seen, lost_at = len(service.messages), time.monotonic()
    amplifier.send_signal(how)
    (stop,) = service.wait("command", after=seen, action="stop")
    status = service.wait("status", after=seen, armed=False)[0]
    assert status["state"] == ("waiting" if how == signal.SIGKILL else "stalled")
    assert max(stop["clock"], status["clock"]) - lost_at < 1.0

    changed = relabelled(sitting, sitting.layout.labels[::-1], sitting.samples[:, ::-1] * 1e-6, "V")
    seen, back_at = len(service.messages), time.monotonic()
    rig.source(sources.eeg(changed, "replay"), sources.cues(changed), speed=10)
    ready = service.wait("status", after=seen, state="ready")[0]
    assert ready["clock"] - back_at < 3.0
    between = [m for m in service.of("decision") if stop["seq"] < m["seq"] < ready["seq"]]
    assert not any(decision["label"] for decision in between)
    resumed = service.wait("decision", 2, after=seen, no_command="disarmed")
    assert [decision["label"] for decision in resumed] == [decision["cue"] for decision in resumed]
    assert {m["action"] for m in service.of("command") if m["seq"] > stop["seq"]} <= {"stop"}
    service.ask("arm")
    assert service.next("command")["action"] != "stop"


@pytest.mark.slow
@pytest.mark.parametrize("frozen", ["amplifier", "service"])
def test_a_backlog_is_drained_and_nothing_is_decided_from_it(rig, model_file, sitting, frozen):
    """Real time, with a cue whose window closes during a pause of three seconds."""
    service = rig.service("--model", model_file, "--arm", "--set", "rearm=true")
    source = rig.source(sources.eeg(sitting.part(400)), sources.cues(sitting), speed=1)
    until(lambda: source.position_s > 4.6)
    source.pause.set() if frozen == "amplifier" else service.process.send_signal(signal.SIGSTOP)
    began = time.monotonic()
    until(lambda: time.monotonic() > began + 2.5)
    source.pause.clear() if frozen == "amplifier" else service.process.send_signal(signal.SIGCONT)
    first, second = service.wait("decision", 2)
    assert (first["label"], "old" in first["reason"]) == (None, True)
    assert second["label"] == second["cue"]
    assert service.wait("command", action=second["label"])[0]["seq"] == second["seq"] + 1
    assert service.of("command")[0]["action"] == "stop"


def test_cues_without_an_amplifier_are_withheld(rig, model_file, sitting):
    service = rig.service("--model", model_file, "--set", "stall_s=0.3")
    rig.source(sources.eeg(sitting.part(0, 2000)), sources.cues(sitting))
    decisions = service.wait("decision", 8)
    assert [bool(decision["label"]) for decision in decisions] == [True] + [False] * 7
    assert "stopped sending" in decisions[-1]["reason"]


def test_an_amplifier_that_returns_unfit_is_waited_out(rig, model_file, sitting):
    service = rig.service("--model", model_file)
    first = rig.source(sources.eeg(sitting), speed=2)
    service.wait("status", state="ready")
    first.close()
    unfit = rig.source(sources.eeg(relabelled(sitting, ["O1", *sitting.layout.labels[1:]])))
    until(lambda: "lacks the model's channels C3" in (service.of("status")[-1]["reason"] or ""))
    unfit.close()
    rig.source(sources.eeg(sitting), speed=2)
    service.next("status", state="ready")


def test_a_bystander_is_not_taken_for_a_successor(rig, model_file, long_sitting):
    service = rig.service("--model", model_file)
    ours = rig.source(sources.eeg(long_sitting, "ours"), speed=1)
    service.wait("status", state="ready")
    rig.source(sources.eeg(long_sitting, "theirs"), speed=1)
    until(lambda: "theirs" in [stream["name"] for stream in service.ask("describe")["streams"]])
    ours.close()
    statuses = service.wait("status", 20, after=len(service.messages), state="waiting")
    assert {status["stream"] for status in statuses} == {"ours"}
    assert "ran beside it: theirs" in statuses[-1]["reason"]
    service.ask("connect", stream="theirs")
    service.next("status", state="ready", stream="theirs")


@pytest.mark.slow
def test_the_control_commands(rig, model, model_file, sitting):
    service = rig.service()
    link = ("--publish", service.endpoint)
    assert "No model" in refusal("arm", *link)
    assert "no model" in cli("health", *link, status=1).stdout
    source = rig.source(sources.eeg(sitting), sources.cues(sitting), speed=2)
    service.wait("status", state="ready")
    assert "damaged" in refusal("load", service.log, *link)
    save_model(
        replace(model, montage=replace(model.montage, recorded=tuple("abcdefgh"))),
        unfit := rig.folder / "u.bci",
    )
    with pytest.raises(UserError, match="lacks"):
        service.ask("load", path=str(unfit))
    cli("load", model_file, *link)
    decision = until(lambda: [d for d in service.of("decision") if d["label"]])[0]
    assert decision["no_command"] == "disarmed"
    cli("truth", decision["cue"], "--trial", decision["trial"], *link)
    assert cli("arm", *link).stdout.startswith("ready, armed, adapting")
    assert cli("health", *link).stdout.startswith("ready, armed")
    assert "frozen" in cli("freeze", *link).stdout
    assert "adapting" in cli("thaw", *link).stdout
    cli("reset", *link)
    assert "disarmed" in cli("disarm", *link).stdout
    assert service.wait("command", reason="disarmed by the operator")
    source.close()
    service.next("status", state="waiting")
    assert "Cannot arm" in refusal("arm", *link)
    service.end()
    assert "silent" in cli("health", *link, status=3).stdout


@pytest.mark.slow
def test_a_full_disk_is_reported_while_decoding_goes_on(rig, model, model_file, sitting):
    limit = "import resource\nresource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))"
    service = rig.service("--model", model_file, *UNHURRIED, command=patched(limit))
    rig.source(sources.eeg(sitting), sources.cues(sitting))
    assert_same(service.wait("decision", 8), trials(sitting, model))
    until(lambda: any("not recording" in w for w in service.of("status")[-1]["warnings"]))
    assert service.end() == 0


def test_recording_starts_once_the_disk_allows(rig, model_file, long_sitting):
    (rig.folder / "sessions").write_text("in the way")
    service = rig.service("--model", model_file)
    rig.source(sources.eeg(long_sitting), sources.cues(long_sitting), speed=5)
    until(lambda: service.next("status", state="ready")["warnings"])
    (rig.folder / "sessions").unlink()
    until(lambda: not service.next("status")["warnings"])
    service.next("decision")
    assert service.end() == 0
    assert {"eeg-001.xdf", "model-001.bci", "checkpoint.bci"} <= {
        p.name for p in rig.sessions[0].iterdir()
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    "part",
    ["lsl.inlets.EegInlet._take", "service.recorder.Recorder._settle", "engine.engine.Engine.feed"],
)
def test_a_dead_thread_ends_the_process(rig, model_file, sitting, part):
    module = part.rsplit(".", 2)[0]
    code = f"import bci_stream.{module}\nbci_stream.{part} = lambda *a, **k: 1 / 0"
    rig.source(sources.eeg(sitting))
    service = rig.service("--model", model_file, command=patched(code), wait=False)
    assert service.process.wait(60) == 1
    assert "ZeroDivisionError" in service.log.read_text()
