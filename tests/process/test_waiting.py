"""`arm --wait` and `health --wait`."""

from itertools import count

import pytest

from bci_stream import UserError
from bci_stream.config import Settings
from bci_stream.link import waiting
from bci_stream.link.control import ask
from bci_stream.link.sockets import free_endpoint
from tests.support.rig import PATIENCE_S, cli, refusal


@pytest.mark.slow
def test_a_stop_during_the_wait_voids_the_arm_and_one_before_it_does_not(
    rig, model_file, sitting, monkeypatch
):
    service = rig.service("--model", model_file)
    settings = Settings(publish=service.endpoint)

    def stopped_after(answers):
        asked = count()

        def ask_with_a_stop(*arguments, **fields):
            if next(asked) == answers:
                service.ask("disarm")
            return ask(*arguments, **fields)

        with monkeypatch.context() as patch:
            patch.setattr(waiting, "ask", ask_with_a_stop)
            with pytest.raises(UserError, match="A Stop came"):
                waiting.arm_when_ready(settings, PATIENCE_S)

    stopped_after(2)  # while there is no amplifier
    rig.replay(sitting)
    service.wait("status", state="ready")
    stopped_after(0)  # before the first answer
    stopped_after(1)  # between the last answer and the arm
    assert not service.of("status", armed=True)

    done = cli("arm", "--wait", PATIENCE_S, "--publish", service.endpoint, afresh=True)
    assert done.stdout.startswith("ready, armed")


def test_a_wait_ends_with_the_reason(rig, model_file):
    endpoint = rig.service("--model", model_file).endpoint
    assert "not ready after 0.2 s" in refusal("arm", "--wait", 0.2, "--publish", endpoint)
    assert "waiting" in cli("health", "--wait", 0.2, "--publish", endpoint, status=1).stdout
    assert "No service answers" in refusal("arm", "--wait", 0.2, "--publish", free_endpoint())
    assert "number of seconds" in refusal("arm", "--wait", "nan")


@pytest.mark.slow
def test_health_waits_for_a_service_that_is_starting(rig, sitting):
    service = rig.service(wait=False)
    rig.replay(sitting)
    done = cli("health", "--wait", PATIENCE_S, "--publish", service.endpoint)
    assert done.stdout.startswith("ready")
