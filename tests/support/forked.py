"""`bci-stream` in a real process that is forked with its slowest imports done.

Importing would otherwise be most of the suite's time. Tests of start-up and exit start it afresh.
"""

import multiprocessing
import os
import sys
from contextlib import suppress

if "forkserver" in multiprocessing.get_all_start_methods():
    _CONTEXT = multiprocessing.get_context("forkserver")
    # Nothing here may load liblsl or start a thread.
    _CONTEXT.set_forkserver_preload(["pytest", "bci_stream.cli.app", "bci_stream.service.service"])
else:  # Windows cannot fork, so each process does its own imports
    _CONTEXT = multiprocessing.get_context("spawn")


def _main(arguments, cwd, env, outputs):
    from bci_stream.cli.app import main

    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    for descriptor, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC), descriptor)
    sys.argv = ["bci-stream", *arguments]
    main()


class Forked:
    """As much of `subprocess.Popen` as the tests use. `stdout` and `stderr` are paths."""

    def __init__(self, arguments, cwd, env, stdout, stderr):
        given = ([*map(str, arguments)], cwd, os.environ | (env or {}), (stdout, stderr))
        self._process = _CONTEXT.Process(target=_main, args=given)
        self._process.start()
        self.pid = self._process.pid

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.kill()
        self._process.join()
        self._process.close()

    def poll(self):
        return self._process.exitcode

    def wait(self, seconds):
        self._process.join(seconds)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def kill(self):
        self._process.kill()
