"""Stored files: each format version still opens, and damage is refused without running code."""

import io
import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_stream import limits
from bci_stream.config import Settings, load_settings
from bci_stream.errors import UserError
from bci_stream.evaluation.sessions import evaluate_files, evaluate_session
from bci_stream.store.atomic import replacing
from bci_stream.store.model_file import load_model
from tests.rig import assert_same

# Made from simulated EEG. Never regenerate these: add a folder for a new version.
STORED = Path(__file__).with_name("stored")


@pytest.mark.parametrize("folder", sorted(STORED.iterdir()), ids=lambda path: path.name)
def test_what_a_release_stored_still_opens_and_decides_the_same(folder, tmp_path):
    folder = shutil.copytree(folder, tmp_path / "stored")
    shutil.unpack_archive(folder / "session.zip", folder)
    lines = (folder / "session/messages.jsonl").read_text().splitlines()
    published = [message for message in map(json.loads, lines) if message["topic"] == "decision"]
    assert_same(evaluate_session(folder / "session", Settings()).trials, published)
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        result = evaluate_files([folder / "session"], folder / name, Settings())
        assert_same((result.windows or result.trials)[: len(expected)], expected)
    assert load_settings(folder / "settings.toml").stall_s == 1.5


def rewritten(source, target, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return target


@given(at=st.floats(0, 1, exclude_max=True), cut=st.booleans())
def test_a_damaged_model_is_refused_or_unharmed(model_file, at, cut):
    data = bytearray(model_file.read_bytes())
    index = int(at * len(data))
    data[index:] = b"" if cut else bytes([data[index] ^ 0x10]) + data[index + 1 :]
    (path := model_file.with_name("damaged.bci")).write_bytes(data)
    try:
        outcome = load_model(path).score
    except UserError as error:
        outcome = "damaged.bci" in str(error)
    assert outcome in (True, load_model(model_file).score)


def test_a_pickle_in_a_model_is_never_opened(model_file, tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "|O", "fortran_order": False, "shape": (1,)}
    )
    payload = header.getvalue() + f"cos\nmkdir\n(V{tmp_path / 'ran'}\ntR.".encode()
    path = rewritten(
        model_file, tmp_path / "m.bci", lambda name, data: payload if name == "0.npy" else data
    )
    with pytest.raises(UserError, match="an array of object"):
        load_model(path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'"version": 1', b'"version": 99', "Upgrade"),
        (b'"Recentring"', b'"Popen"', "damaged"),
        (b'{"array": 5}', b'{"array": 0}', "damaged"),
        (b'"classes": ["left", "right"]', b'"classes": ["left"]', "do not fit"),
    ],
)
def test_a_model_with_a_wrong_index_is_refused(model_file, tmp_path, old, new, message):
    with pytest.raises(UserError, match=message):
        load_model(
            rewritten(model_file, tmp_path / "m.bci", lambda _, data: data.replace(old, new))
        )


def test_a_model_that_unpacks_too_large_is_refused(model_file, monkeypatch):
    monkeypatch.setattr(limits, "MODEL_BYTES", 1000)
    with pytest.raises(UserError, match="unpacks to"):
        load_model(model_file)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "model.bci").write_bytes(b"old")
    with pytest.raises(ZeroDivisionError), replacing(path) as file:
        file.write(b"new" * (1 // 0))
    assert ([*tmp_path.iterdir()], path.read_bytes()) == ([path], b"old")
