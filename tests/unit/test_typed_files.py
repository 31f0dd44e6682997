"""Settings, profiles, protocols and manifests, as people type and save them on Windows."""

import sys

import pytest

from bci_stream.config import load_settings
from bci_stream.devices.profile import read_profile
from bci_stream.errors import UserError
from bci_stream.evaluation.cohort import load_cohort
from bci_stream.extras import optional
from bci_stream.preset import load_preset
from bci_stream.therapy.protocols.protocol import load_protocol
from bci_stream.typed_toml import read_toml

PROFILE = 'port = "COM3"\nstop = "STOP"\n{}\n[actions.grasp]\nsend = "CLOSE"\n{}'
PROTOCOL = 'classes = ["grasp", "rest"]\n'
PERSON = '[people.P1]\ntrain = "own.toml"\n'


def protocol(path):
    return load_protocol("own", path.parents[1])


def cohort(path):
    return load_cohort(str(path))


@pytest.fixture
def path(tmp_path):
    (tmp_path / "protocols").mkdir()
    return tmp_path / "protocols/own.toml"


@pytest.mark.parametrize(
    "typed",
    [
        "D:\\bci\\therapy",
        "C:\\Users\\new\\",
        "..\\runs",
        "data\\train.xdf",
        "\\\\nas\\bci",
        "\\\\.\\COM10",
    ],
)
def test_a_path_is_read_as_typed_and_so_is_a_proper_one(path, typed):
    proper = typed.replace("\\", "\\\\")
    path.write_text(f'a = "{typed}"  # "C:\\x\nb = \'{typed}\'\nc = ["{proper}", "one\\ntwo"]')
    assert read_toml(path) == {"a": typed, "b": typed, "c": [typed, "one\ntwo"]}


@pytest.mark.parametrize(
    ("language", "word", "code_page"),
    [
        ("ru", "Стоп", "cp1251"),
        ("pl", "Ściśnij dłoń", "cp1250"),
        ("ja", "停止", "cp932"),
        ("", "Schließen", "cp1252"),
    ],
)
def test_a_legacy_code_page_is_known_by_the_language(path, language, word, code_page):
    stated = f'language = "{language}"\n' * bool(language)
    path.write_text(f'{PROTOCOL}{stated}words.stop = "{word}"', code_page)
    assert protocol(path).words.stop == word


def test_without_a_language_garbled_words_are_refused_but_not_comments(path):
    path.write_text(f"{PROTOCOL}# Стоп", "cp1251")
    assert protocol(path).words.stop == "Stop"
    for word, code_page in (("Стоп", "cp1251"), ("Arrêt", "gbk"), ("dłoń", "cp1250")):
        path.write_text(f'{PROTOCOL}words.stop = "{word}"', code_page)
        with pytest.raises(UserError, match="save it as UTF-8"):
            protocol(path)


@pytest.mark.parametrize(
    ("read", "text", "words"),
    [
        (
            read_profile,
            PROFILE.format("", 'after_stop = "OPEN"'),
            "after_stop is under .*Move it up",
        ),
        (read_profile, PROFILE.format("baud = 250.000", ""), "whole number"),
        (read_profile, PROFILE.format("", "hold = 2"), "Did you mean 'hold_s'"),
        (protocol, f"{PROTOCOL}[words]\nruns = 5", "runs is under .*Move it up"),
        (protocol, f'{PROTOCOL}[words.cues]\nhit = "Gut"', "hit is under .*Move it up"),
        (protocol, f'{PROTOCOL}hit = "Gut"', r"Move it under \[words\]"),
        (protocol, 'classes = ["Grasp", "rest"]', "one word in small letters"),
        (load_settings, "[decoder]\nmin_confidence = 0.9", "min_confidence is under"),
        (load_settings, 'sessions = "data\\new"', "write the path with /"),
        (cohort, f'[classes]\nleft = "1"\nwindow = [0.5, 3]\n{PERSON}', "window is under"),
        (cohort, f"window = [3, 1]\n{PERSON}", "own.toml, window 3 1 cannot be used"),
    ],
)
def test_a_mistake_gets_its_own_remedy(path, read, text, words):
    path.write_text(text)
    with pytest.raises(UserError, match=words):
        read(path)


def test_notepads_extra_extension_is_seen_through(path):
    path.with_name("own.toml.txt").write_text(PROTOCOL)
    assert protocol(path).classes == ("grasp", "rest")
    assert read_toml(path) == {"classes": ["grasp", "rest"]}


def test_a_manifests_class_may_have_several_markers(path):
    path.write_text(f'classes = {{ left = ["1", 769], right = "2" }}\n{PERSON}')
    assert cohort(path).classes == ("left=1", "left=769", "right=2")


def test_an_absurd_number_of_filters_is_refused():
    with pytest.raises(UserError, match="filter_pairs"):
        load_preset("csp", {"filter_pairs": 10**9})


def test_a_broken_package_is_not_called_missing(tmp_path, monkeypatch):
    (tmp_path / "broken.py").write_text("import its_own_missing_part")
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    with pytest.raises(UserError, match=r"is installed, but fails.*its_own_missing_part"):
        optional("broken", "This")
    with pytest.raises(UserError, match="This needs absent"):
        optional("absent", "This")
