"""A rig's file: read as people type it, and written from the Set-up page's answers."""

import configparser
import shlex
import shutil
import sys

import pytest

from bci_stream.devices.profile import read_profile
from bci_stream.errors import UserError
from bci_stream.rig import choices
from bci_stream.rig.draft import KEEP, Answers, Draft
from bci_stream.rig.file import read_rig
from bci_stream.rig.shortcut import batch_file, make_shortcut
from tests.support.rig import ROOT

PORTS = {"COM3": "a board", "COM4": "a hand"}
CYTON = {"board": "cyton", "serial_port": "COM3", "profile": "hand", "port": "COM4"}


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(choices, "serial_ports", lambda: PORTS)
    return tmp_path / "rig.toml"


def test_a_stored_rig_of_version_1():
    """The Set-up page wrote it. Never regenerate it."""
    folder = ROOT / "tests/stored_rigs/version-1"
    rig = read_rig(folder / "rig.toml")
    assert (rig.amplifier.board, rig.amplifier.master_board) == ("playback_file", "cyton")
    assert rig.amplifier.names[:3] == ("C3", "C4", "Cz")
    assert read_profile(folder / rig.devices[0]).actions["grasp"].send == "CLOSE"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[amplifier]\nboard = "cyton"\ndevices = ["hand.toml"]', "Move it to the first line"),
        ('sessions = "here"', r"Move it under \[settings\]"),
        ("[settings]\nsesions = 'here'", "Did you mean 'sessions'"),
        ('[amplifier]\nboard = "cytron"', "nearest are: cyton"),
        ('devices = "absent.toml"', "absent.toml"),
        (
            'devices = "hand.toml"\n[amplifier]\nboard = "cyton"\nserial_port = "/dev/ttyUSB0"',
            "two parts use the port",
        ),
    ],
)
def test_what_waiting_cannot_cure_is_refused(path, text, words):
    shutil.copy(choices.shipped_profiles()["hand"], path.parent)
    path.write_text(text)
    with pytest.raises(UserError, match=words):
        read_rig(path)


def test_the_page_keeps_what_it_does_not_ask_about(path):
    path.write_text('# Room 4\n[settings]\nsessions = "data"  # backed up\n')
    Draft(path, Answers(**CYTON, labels=["C3", "Cz", "C4", "", "", "", "", ""]), ()).save()
    rig = read_rig(path)
    assert rig.amplifier.names[2:4] == ("C4", "unused 4")
    assert (rig.settings, read_profile(path.parent / rig.devices[0]).port) == (
        {"sessions": "data"},
        "COM4",
    )
    Draft(path, Answers(stream="amp", profile=KEEP, labels=["C3", "C4"]), ["1", "2"]).save()
    rig = read_rig(path)
    assert (rig.amplifier, rig.devices) == (None, ("hand.toml",))
    assert rig.settings == {"sessions": "data", "stream": "amp", "names": ["C3", "C4"]}
    assert all(comment in path.read_text() for comment in ("# Room 4", "# backed up"))


def test_a_device_moves_to_another_port_with_the_labs_own_lines(path):
    Draft(path, Answers(**CYTON), ()).save()
    profile = path.with_name("hand.toml")
    profile.write_text(profile.read_text().replace('"STOP"', '"HALT"'))
    for name, port in ((KEEP, "udp://127.0.0.1:9123"), ("hand", "COM4")):
        draft = Draft(path, Answers(**CYTON | {"profile": name, "port": port}), ())
        assert (draft.changes, draft.questions) == (
            ["The device hand gets another port, and keeps its lines."],
            [],
        )
        draft.save()
        assert (read_profile(profile).port, read_profile(profile).stop) == (port, "HALT")


def test_names_and_keys_belong_to_their_amplifier(path):
    path.write_text('[Settings]\nstream = "old"\nnames = ["C3", "C4"]\nrate_hz = 250\n')
    Draft(path, Answers(stream="old"), None).save()  # its stream is not running
    assert read_rig(path).settings["names"] == ["C3", "C4"]
    draft = Draft(path, Answers(stream="new"), ["Cz", "Pz"])
    assert "rate hz" in draft.questions[0]
    assert read_rig(path).settings["stream"] == "old"
    draft.save()
    assert read_rig(path).settings == {"stream": "new"}


def test_an_unknown_electrode_is_questioned(path):
    draft = Draft(path, Answers(stream="amp", labels=["Cx", "C4", "EMG"]), ["1", "2", "3"])
    assert [own.partition(".")[0] for own in draft.questions] == ["No electrode is known as Cx"]


def test_choosing_the_rigs_own_bridge_keeps_its_board(path):
    Draft(path, Answers(**CYTON), ()).save()
    before = path.read_text()
    Draft(path, Answers(stream="cyton", profile=KEEP), ["1"]).save()
    assert path.read_text() == before


def test_a_damaged_file_is_set_aside_only_with_a_yes(path):
    path.write_text("[settings")
    draft = Draft(path, Answers(**CYTON), ())
    assert "cannot be read" in draft.questions[0]
    draft.save()
    assert read_rig(path).amplifier.board == "cyton"
    assert path.with_stem("rig-damaged-1").read_text() == "[settings"


def test_a_labs_own_profile_is_not_written_over(path):
    path.with_name("hand.toml").write_text(own := 'port = "COM9"\nstop = "HALT"\n')
    Draft(path, Answers(**CYTON), ()).save()
    assert read_rig(path).devices == ("hand-2.toml",)
    assert path.with_name("hand.toml").read_text() == own


@pytest.mark.parametrize(
    ("answers", "words"),
    [
        ({"board": ""}, "Choose an amplifier"),
        ({"serial_port": "/bin/sh"}, "not on this computer"),
        ({"port": "udp://192.0.2.1:9"}, "from the list"),
        ({"serial_port": ""}, "needs the port"),
        ({"port": "COM3"}, "cannot share a port"),
        ({"profile": "../../config"}, "not one of the listed"),
        ({"labels": ["C3"]}, "has 8 channels"),
        ({"labels": ["Cz", "cz", *[""] * 6]}, "two channels"),
        ({"labels": ['"\n[x]', *[""] * 7]}, "no electrode's name"),
        ({"labels": [""] * 8}, "No channel is used"),
        ({"board": "playback", "master_board": "cyton", "file": "none"}, "file to play back"),
    ],
)
def test_the_page_can_choose_only_what_is_offered(path, answers, words):
    with pytest.raises(UserError, match=words):
        Draft(path, Answers(**CYTON | answers), ()).save()
    assert not any(path.parent.iterdir())


@pytest.mark.parametrize("name", choices.shipped_profiles())
def test_a_shipped_profile_heals_a_lost_release_and_moves_for_one_side(name):
    profile = read_profile(choices.shipped_profiles()[name])
    assert profile.confirm or profile.repeat_s
    assert not profile.moves_alike_for_both_sides


@pytest.mark.parametrize("name", ["hand", "arduino", "stimulator"])
def test_a_shipped_profile_is_the_commented_example(name):
    example = read_profile(ROOT / f"configs/devices/{name}.toml")
    assert read_profile(choices.shipped_profiles()[name]) == example


@pytest.mark.skipif(sys.platform != "linux", reason="a desktop entry is for Linux")
def test_a_shortcut_starts_this_python_in_the_rigs_folder(tmp_path):
    rig = tmp_path / "my lab/rig.toml"
    (made,) = make_shortcut([str(rig)], rig.parent, tmp_path / "Desktop")
    (entries := configparser.ConfigParser(interpolation=None)).read(made)
    entry = entries["Desktop Entry"]
    assert shlex.split(entry["Exec"]) == [sys.executable, "-m", "bci_stream", "start", str(rig)]
    assert entry["Path"] == str(rig.parent)


def test_a_batch_file_keeps_a_percent_sign_as_text(tmp_path):
    assert '"C:\\100%% lab\\python.exe" "start" || pause\r\n' in batch_file(
        ["C:\\100% lab\\python.exe", "start"], tmp_path
    )
