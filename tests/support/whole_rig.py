"""`bci-stream start`, BrainFlow's playback of simulated EEG, and a hand on a pseudo-terminal."""

import os
import re
import select

import numpy as np
import psutil

from tests.support.rig import free_port, until


def cyton_file(path, eeg, codes=()):
    """Samples at 250 Hz as BrainFlow saves a Cyton's. `codes` maps a sample to its marker."""
    rows = np.zeros((len(eeg), 24))
    rows[:, 0] = np.arange(len(eeg)) % 256
    rows[:, 1:9] = eeg
    rows[:, 22] = 1.7e9 + np.arange(len(eeg)) / 250
    for index, code in dict(codes).items():
        rows[index, 23] = code
    np.savetxt(path, rows, fmt="%.6f", delimiter="\t")
    return ("playback", "--master-board", "cyton", "--file", path)


class Terminal:
    """A serial device that can be unplugged, and plugged in again under the same name."""

    def __init__(self, rig):
        self.port, self.received = rig.folder / "tty", b""
        self.plug()
        rig.callback(self.unplug)

    def plug(self):
        self.ours, self.theirs = os.openpty()
        import tty  # not on Windows, where cyton_file is used too

        tty.setraw(self.theirs)
        self.port.symlink_to(os.ttyname(self.theirs))

    def unplug(self):
        if self.port.is_symlink():
            self.port.unlink()
            os.close(self.ours)
            os.close(self.theirs)

    @property
    def lines(self):
        while self.port.is_symlink() and select.select([self.ours], [], [], 0)[0]:
            self.received += os.read(self.ours, 4096)
        return self.received.decode().split()


class Started:
    """`service` hears all that the rig's service publishes, across its restarts."""

    def __init__(self, rig, *arguments, choose_endpoint=True, like=None):
        """It takes the ports of the one that it is `like`."""
        self.port = like.port if like else free_port()
        self.endpoint = like.endpoint if like else f"tcp://127.0.0.1:{free_port()}"
        self.address = f"http://127.0.0.1:{self.port}/"
        # Python's webbrowser runs this in place of a browser.
        browser, self._opened = (
            rig.folder / f"browser-{self.port}",
            rig.folder / f"opened-{self.port}",
        )
        self._opened.unlink(missing_ok=True)
        browser.write_text(f'#!/bin/sh\necho "$1" >> "{self._opened}"\n')
        browser.chmod(0o755)
        self.env, self._log = {"BROWSER": str(browser)}, rig.folder / f"start-{self.port}.log"
        flags = ("--port", self.port, *["--publish", self.endpoint] * choose_endpoint)
        with self._log.open("w") as log:
            self.process = rig.start("start", *arguments, *flags, env=self.env, stderr=log)
        until(lambda: self.opened, "the browser to be opened")
        rig.callback(self._end)
        self.endpoint = until(lambda: re.search(r"publishes at (\S+)\.", self.log))[1]
        self.service = rig.listener(self.endpoint)

    @property
    def opened(self):
        return self._opened.read_text().split() if self._opened.exists() else []

    @property
    def log(self):
        return self._log.read_text()

    def parts(self):
        return {own.cmdline()[-1]: own for own in psutil.Process(self.process.pid).children()}

    def _end(self):
        self.process.terminate()
        self.process.wait()
