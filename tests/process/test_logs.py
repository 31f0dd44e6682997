"""The log can neither hold up nor end the program, and the exit status stays true."""

import json
import os
import subprocess
import sys
import termios

import pytest

from tests.support import sources
from tests.support.rig import COMMAND, PATIENCE_S

# Runs the real entry point on a command that logs far more than a pipe holds.
NOISY = """
import logging, sys, structlog
from bci_stream.cli import app
from bci_stream.cli import logs
from bci_stream.errors import UserError

def noisy(**options):
    logs.configure_logs("info")
    for number in range(int(sys.argv[1])):
        structlog.get_logger().info("line", number=number, padding="x" * 100)
    if sys.argv[2] == "refuse":
        raise UserError("It cannot be.")
    if sys.argv[2] == "crash":
        raise ZeroDivisionError
    if sys.argv[2] == "say":
        print("logged", flush=True)
    else:
        logging.warning("a library's own line")

app.app = noisy
app.main()
"""


def noisy(*arguments):
    return [sys.executable, "-c", NOISY, *map(str, arguments)]


def broken(rig, how):
    """A descriptor that takes no writes."""
    if how == "full disk":
        ours, theirs = None, os.open("/dev/full", os.O_WRONLY)
    else:
        ours, theirs = os.pipe() if "pipe" in how else os.openpty()
    rig.callback(os.close, theirs)
    if how.startswith("closed"):
        os.close(ours)
    elif ours:
        rig.callback(os.close, ours)
    if how == "paused terminal":
        termios.tcflow(theirs, termios.TCOOFF)
    return theirs


@pytest.mark.slow
@pytest.mark.parametrize(
    ("how", "ending", "status"),
    [
        ("full disk", "return", 0),
        ("full disk", "crash", 1),
        ("closed terminal", "refuse", 2),
        ("closed pipe", "return", 0),
        ("unread pipe", "refuse", 2),
        ("paused terminal", "return", 0),
    ],
)
def test_a_broken_log_changes_nothing(rig, how, ending, status):
    output = broken(rig, how)
    process = rig.start(command=noisy(3000, ending), stdout=output, stderr=output)
    assert process.wait(PATIENCE_S) == status


def test_no_standard_error_at_all(rig):
    command = ["sh", "-c", 'exec "$@" >&- 2>&-', "sh", *noisy(10, "refuse")]
    assert rig.start(command=command).wait(PATIENCE_S) == 2


def test_every_line_precedes_the_error():
    done = subprocess.run(noisy(200, "refuse"), capture_output=True, text=True)
    *lines, last = done.stderr.splitlines()
    assert [json.loads(line)["number"] for line in lines] == list(range(200))
    assert last == "Error: It cannot be."


def test_dropped_lines_are_counted(rig):
    process = rig.start(command=noisy(5000, "say"), stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    process.stdout.readline()
    lines = [json.loads(line) for line in process.stderr]
    dropped = sum(line.get("lines", 0) for line in lines)
    assert dropped > 0
    assert dropped + sum("number" in line for line in lines) == 5000


@pytest.mark.parametrize(("arguments", "dead"), [("--version", "stdout"), ("--wrong", "stderr")])
def test_a_command_whose_output_has_no_room_exits_with_2(rig, arguments, dead):
    process = rig.start(arguments, env={"PYTHONUNBUFFERED": ""}, **{dead: broken(rig, "full disk")})
    assert process.wait(PATIENCE_S) == 2


@pytest.mark.slow
def test_the_service_decodes_with_its_log_on_a_full_disk(rig, model_file, sitting):
    command = ("sh", "-c", 'exec "$@" 2>/dev/full', "sh", *COMMAND)
    service = rig.service("--model", model_file, command=command)
    rig.source(sources.eeg(sitting), sources.cues(sitting))
    service.wait("decision", 8)
    assert service.end() == 0
