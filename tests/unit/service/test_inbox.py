"""The loop's wait always ends."""

import signal
import subprocess
import sys

import pytest

from bci_stream.service.control.inbox import Inbox

HELD_PAST_ITS_DEADLINE = """
import signal, time
from bci_stream.service.control.inbox import Inbox

signal.signal(signal.SIGALRM, lambda *_: time.sleep(0.2))
inbox = Inbox()
signal.setitimer(signal.ITIMER_REAL, 0.01)
print(inbox.take(0.1))
"""


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="it needs a POSIX timer")
def test_a_signal_that_outlasts_the_wait_does_not_make_it_endless():
    command = [sys.executable, "-c", HELD_PAST_ITS_DEADLINE]
    assert subprocess.check_output(command, text=True, timeout=60) == "[]\n"


def test_jobs_that_came_before_the_wait_end_it_and_keep_their_order():
    inbox = Inbox()
    answers = [inbox.submit(list) for _ in range(3)]
    assert [job.answer for job in inbox.take(3600)] == answers
    assert inbox.take() == []
