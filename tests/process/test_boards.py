"""BrainFlow's real drivers, against boards that are emulated on a pseudo-terminal or a socket."""

import os
import select
import socket
import struct
import subprocess
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest
from brainflow import BoardIds, BoardShim

from bci_stream.bridge.boards import Board, board_name, known_boards
from bci_stream.lsl.network import liblsl
from bci_stream.sources.board_table import BOARDS, HardwareTriggers, facts_of
from tests.support.rig import PATIENCE_S, free_port, refusal
from tests.support.whole_rig import Terminal

UV_A_COUNT = 4.5e6 / 24 / (2**23 - 1)


@contextmanager
def running(step):
    """Call `step` again and again on a thread."""
    done = threading.Event()

    def run():
        while not done.wait(0.004):
            step()

    (thread := threading.Thread(target=run)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()


class Cyton:
    """Channel 1 counts the packets. In digital mode, D17 is high for 20 of every 200."""

    def __init__(self, rig):
        self.terminal, self.heard, self.sent = Terminal(rig), b"", 0
        self._began = None

    def step(self):
        port = self.terminal.ours
        if select.select([port], [], [], 0)[0]:
            self.heard += (command := os.read(port, 64))
            if command == b"b":
                self._began = time.monotonic()
            elif command == b"s":
                self._began = None
            else:
                os.write(port, b"Failure: no such command$$$" if b"!" in command else b"Done$$$")
        while self._began and self.sent < 250 * (time.monotonic() - self._began):
            number, self.sent = self.sent, self.sent + 1
            pins, stop = bytes([0, 0, 0, number % 200 >= 180, 0, 0]), 0xC0 + (b"/3" in self.heard)
            eeg = number.to_bytes(3) + bytes(21)
            os.write(port, bytes([0xA0, number % 256]) + eeg + pins + bytes([stop]))


def marked_samples(count):
    """The first markers of the bridge `amp`, each with its age on arrival and its samples.

    Samples that came late together can share a stamp. Only their first channel is given.
    """
    lsl = liblsl()
    eeg, markers = (
        lsl.StreamInlet(lsl.resolve_byprop("name", name, timeout=PATIENCE_S)[0])
        for name in ("amp", "amp-markers")
    )
    pulled, found = [eeg.pull_sample(PATIENCE_S)], []
    while len(found) < count:
        (text,), stamp = markers.pull_sample(PATIENCE_S)
        age_s = lsl.local_clock() - stamp
        while pulled[-1][1] <= stamp:
            pulled.append(eeg.pull_sample(PATIENCE_S))
        if stamp > pulled[0][1]:
            found.append((text, age_s, [values[0] for values, own in pulled if own == stamp]))
    return found


@pytest.mark.slow
def test_a_cytons_commands_reach_it_and_its_pins_become_markers(rig):
    cyton = Cyton(rig)
    with running(cyton.step):
        flags = ("bridge", "cyton", "--serial-port", cyton.terminal.port, "--name", "amp")
        assert "refuses the command !" in refusal(*flags, "--configure", "!")
        rig.start(*flags, "--configure", "/3", stderr=subprocess.DEVNULL)
        for text, _, samples in marked_samples(2):
            assert text == "8"
            assert 180 in [round(uv / UV_A_COUNT) % 200 for uv in samples]
    assert cyton.heard.index(b"/3") < cyton.heard.index(b"b")


@pytest.mark.slow
def test_a_crowns_own_clock_is_not_trusted_and_its_markers_arrive(rig):
    port, numbers = free_port(), iter(range(10**9))

    def text(words):
        return (data := words.encode()) + bytes(4 - len(data) % 4)

    def send():
        number = next(numbers)
        message = text("/neurosity/notion/1/raw") + text(",[ffffffff]sis")
        message += struct.pack(">8f", number, *[0] * 7) + text(f"{time.time() - 40:.3f}")
        message += struct.pack(">i", number % 256) + text("" if number % 50 else f"{number}")
        sender.sendto(message, ("127.0.0.1", port))

    with socket.socket(type=socket.SOCK_DGRAM) as sender, running(send):
        rig.start("bridge", "crown", "--ip-port", port, "--name", "amp", stderr=subprocess.DEVNULL)
        for marker, age_s, samples in marked_samples(2):
            assert int(marker) in samples
            assert age_s < 20, "the headset's clock, 40 s behind, was believed"


def test_the_table_agrees_with_brainflow():
    numbers = {board_name(own.name): own for own in BoardIds if own.name != "NO_BOARD"}
    listed = {name: facts for facts in BOARDS for name in facts.names.split()}
    shared = listed.keys() & known_boards().keys()
    assert len(shared) > 40
    for name in shared:
        facts, rows = listed[name], BoardShim.get_board_descr(numbers[name])
        assert rows["eeg_channels"] == list(range(facts.first, facts.first + facts.channels)), name
        theirs = rows["num_rows"], rows["sampling_rate"], rows["package_num_channel"]
        assert theirs == (facts.width, facts.rate_hz, facts.counter), name
        if special := facts.trigger or facts.pins:
            assert special == rows["other_channels"][0], name


def test_a_command_that_sets_the_rate_sets_the_streams():
    assert Board("ant_neuro_ee_411", {}, ["sampling_rate:500"]).layout.rate_hz == 500
    assert Board("cyton_wifi", {}, ["~6"]).layout.rate_hz == 250
    assert Board("cyton", {}, ["~4"]).layout.rate_hz == 250  # its radio carries no more


def test_a_cytons_analog_inputs_are_not_taken_for_pins():
    columns = np.zeros((100, 24))
    columns[:, 12], columns[:, 14] = 0xC1, np.arange(100) // 10 % 3
    assert HardwareTriggers(facts_of("cyton"))(columns, np.arange(100.0)) == []
