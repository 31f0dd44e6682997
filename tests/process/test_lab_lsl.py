"""A lab's own LSL: its configuration, its descriptions, and cue programs that come and go."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bci_stream.lsl.discovery import Scanner
from bci_stream.lsl.inlets import MarkerInlet
from bci_stream.lsl.lab_config import read_sections
from bci_stream.lsl.network import liblsl, loopback_config
from bci_stream.sources.markers import spelling
from tests.support.rig import cli, until
from tests.support.virtual import INT64, Amplifier, Bench, Cues

SENDER = """
import sys
from bci_stream.lsl.outlets import text_outlet
outlet = text_outlet("the lab's")
print(flush=True)
sys.stdin.read()
"""


def outlet(name, labels, kind="Markers", tags=("channels", "channel", "label")):
    lsl = liblsl()
    info = lsl.StreamInfo(name, kind, len(labels), 0, "double64", name)
    group = info.desc().append_child(tags[0])
    for label in labels:
        channel = group.append_child(tags[1])
        channel.append_child_value(tags[2], label).append_child_value("Units", "uV")
    return lsl.StreamOutlet(info)


def found(name):
    scanner = Scanner()
    return until(lambda: [stream for stream in scanner.look() if stream.name == name])[0]


def heard(name, sender, row):
    inlet = MarkerInlet(found(name), lambda: None, 0xFFFF)
    sender.push_sample(row)
    until(lambda: inlet.pull() or inlet.arrivals)
    return inlet.arrivals[0].marker.text


class TestDescriptions:
    @pytest.mark.parametrize(
        "tags", [("channels", "channel", "name"), ("Electrodes", "Electrode", "Label")]
    )
    def test_labels_under_other_tags(self, tags):
        sender = outlet(tags[0], ["C4", "C3"], tags=tags)
        layout = found(sender.get_info().name()).layout
        assert (layout.labels, layout.units) == (("C4", "C3"), ("uV", "uV"))

    def test_one_hot_markers_with_more_labels_than_an_amplifier_has(self):
        sender = outlet("wide", [f"note {i}" for i in range(1500)], "annotations")
        assert heard("wide", sender, (-np.eye(1500)[1400]).tolist()) == "note 1400"

    def test_labelled_fields_are_not_one_hot(self):
        sender = outlet("fields", ["sent", "code", "now"])
        text = heard("fields", sender, [1.7e9, 7, 1.7e9])
        assert (spelling(text, "2"), spelling(text, "code")) == ("7", "7")


class TestConfiguration:
    """Each of these sends to 127.0.0.1 alone, on this worker's own ports."""

    @pytest.fixture
    def ours(self):
        return Path(os.environ["LSLAPICFG"]).read_text()

    def start_sender(self, rig, config):
        path = rig.folder / "sender.cfg"
        path.write_text(config)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        sender = rig.start(
            SENDER, command=(sys.executable, "-c"), env={"LSLAPICFG": str(path)}, **pipes
        )
        sender.stdout.readline()

    def test_known_peers_with_liblsls_own_timing(self, rig, ours, model_file):
        self.start_sender(rig, ours)
        port = int(read_sections(Path(os.environ["LSLAPICFG"]))["ports"]["MulticastPort"])
        deaf = ours.replace(f"MulticastPort = {port}", f"MulticastPort = {port + 1}")
        path = rig.folder / "peers.cfg"
        path.write_text("".join(line for line in deaf.splitlines(True) if "RTT" not in line))
        service = rig.service("--model", model_file, env={"LSLAPICFG": str(path)})
        assert until(lambda: "the lab's" in json.dumps(service.ask("describe")))

    def test_the_labs_session_and_ports_are_kept(self, rig, ours, model_file):
        config = ours.replace("[lab]", "[lab]\nSessionID = ward 3")
        self.start_sender(rig, config)
        path = rig.folder / "lsl_api.cfg"
        path.write_text(config)
        unset = {"LSLAPICFG": ""}
        assert "the lab's" in cli("inspect", "--json", cwd=rig.folder, env=unset).stdout
        reason = rig.service("--model", model_file, env=unset).of("status")[0]["reason"]
        assert all(words in reason for words in (path.name, "SessionID ward 3", "--network"))

    def test_its_reach_is_not_kept(self):
        lab = {
            "lab": {"KnownPeers": "{next-door}"},
            "multicast": {"ResolveScope": "site", "AddressesOverride": "{next-door}"},
            "ports": {"IPv6": "force", "BasePort": "many"},
        }
        assert loopback_config(lab=lab) == loopback_config()

    @pytest.mark.parametrize("line", ["# a comment", "KnownPeers =", "SessionID = again"])
    def test_a_file_that_liblsl_rejects_is_not_used(self, tmp_path, line):
        path = tmp_path / "lsl_api.cfg"
        path.write_text(f"[lab]\nSessionID = ward\n{line}\n")
        assert read_sections(path) is None


class TestComingAndGoing:
    @pytest.mark.parametrize("closed_for_s", [0, 0.3, 7.1, 7.4])
    def test_a_new_outlet_for_each_block_loses_no_cue(self, closed_for_s):
        with Bench(armed=True) as bench:
            for _ in range(3):
                bench.cues.close()
                bench.wait(closed_for_s)
                bench.cues = Cues(bench, "cues")
                bench.wait(1)
                assert [decision["action"] for decision in bench.trial()] == ["left"]
            assert not any("missed" in warning for warning in bench.status["warnings"])

    def test_a_stream_that_was_found_late_is_warned_of(self):
        with Bench() as bench:
            late = Cues(bench, "late")
            late.open = False
            bench.wait(3)
            late.open = True
            bench.wait(1)
            assert any(w.startswith("late was found 3.") for w in bench.status["warnings"])

    def test_int64_markers_are_named_and_end_nothing(self):
        with Bench() as bench:
            codes = Cues(bench, "codes")
            codes.facts["channel_format"] = INT64
            bench.wait(3)
            bench.ask("arm")
            assert bench.trial()[0]["action"] == "left"
            assert any("codes sends int64" in warning for warning in bench.status["warnings"])
            assert len(codes.inlets) == 1

    def test_int64_eeg_is_named_and_ends_nothing(self):
        with Bench() as bench:
            bench.amplifier.close()
            bench.wait(1)
            Amplifier(bench, "wide").facts["channel_format"] = INT64
            bench.wait(3)
            assert "wide sends int64" in bench.status["reason"]
            Amplifier(bench, "amp")
            bench.wait(2)
            assert (bench.status["state"], bench.status["stream"]) == ("ready", "amp")
