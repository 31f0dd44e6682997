"""Stored files: each format version still opens, and damage is refused without running code."""

import io
import json
import shutil
import zipfile

import jsonschema
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import logm
from scipy.signal import butter, sosfilt

import bci_stream
from bci_stream import limits
from bci_stream.config import Settings, load_settings
from bci_stream.errors import UserError
from bci_stream.evaluation.sessions import evaluate_session
from bci_stream.store.atomic import replacing
from bci_stream.store.models.file import load_model, save_model
from bci_stream.training.train import Plan, train
from tests.support.rig import CLASSES, ROOT, assert_same, span, trials

# Made from simulated EEG. Never regenerate these: add a folder for a new version.
STORED = ROOT / "tests/stored"
SCHEMA = ROOT / "docs/model.schema.json"


@pytest.mark.parametrize("folder", sorted(STORED.iterdir()), ids=lambda path: path.name)
def test_what_a_release_stored_still_opens_and_decides_the_same(folder, tmp_path):
    folder = shutil.copytree(folder, tmp_path / "stored")
    shutil.unpack_archive(folder / "session.zip", folder)
    lines = (folder / "session/messages.jsonl").read_text().splitlines()
    published = [message for message in map(json.loads, lines) if message["topic"] == "decision"]
    assert_same(evaluate_session(folder / "session", Settings()).trials, published)
    # Each release gave these scores itself. Those of a model that adapts are promised only for
    # the papers' presets.
    for file, settings in (("frozen", {"adapt": False, "early": False}), ("expected", {})):
        for name, expected in json.loads((folder / f"{file}.json").read_text()).items():
            if settings or not load_model(folder / name).decoder.recipe.guard_runs:
                result = bci_stream.evaluate(folder / name, folder / "session", **settings)
                assert_same((result.windows or result.trials)[: len(expected)], expected)
    assert load_settings(folder / "settings.toml").stall_s == 1.5


@pytest.mark.parametrize("path", sorted(STORED.glob("*/*.bci")), ids=lambda path: path.stem)
def test_a_stored_model_is_saved_again_without_loss_and_fits_the_schema(path, tmp_path):
    save_model(load_model(path), first := tmp_path / "first.bci")
    save_model(load_model(first), second := tmp_path / "second.bci")
    assert first.read_bytes() == second.read_bytes()
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(first) as new:
        jsonschema.validate(json.loads(new.read("model.json")), json.loads(SCHEMA.read_text()))
        before, after = (
            sorted(archive.read(name) for name in archive.namelist() if name.endswith(".npy"))
            for archive in (old, new)
        )
    assert before == after


@pytest.mark.parametrize("preset", ["csp", "tangent-lda"])
def test_the_manuals_steps_decide_from_the_file_alone(calibration, sitting, tmp_path, preset):
    model = train([calibration], Plan(CLASSES, preset=preset), Settings()).model
    save_model(model, tmp_path / "m.bci")
    with np.load(tmp_path / "m.bci") as file:
        stored = json.loads(file["model.json"])
        (member,) = stored["decoder"]["members"]
        recipe, rate_hz = member["recipe"], stored["rate_hz"]
        (band,) = stored["decoder"]["bands_hz"]
        order = stored["decoder"]["recipe"]["filter_order"]
        signal = sosfilt(butter(order, band, "band", fs=rate_hz, output="sos"), sitting.samples, 0)
        window = signal[span(sitting, 1, *stored["task"]["window_s"])][:: -int(rate_hz // 125)]
        window = window @ file[member["basis"]]
        block, size = window.T @ window / len(window), window.shape[1]
        block /= np.trace(block) if recipe["normalise"] else 1
        block += recipe["shrinkage"] * (np.trace(block) / size * np.eye(size) - block)
        (whitener,) = file[member["alignment"]["whitener"]]
        block = whitener @ block @ whitener.T
        if member["features"]:
            (filters,) = file[member["features"]["filters"]]
            variances = np.diag(filters.T @ block @ filters)
            features = np.log(variances / (variances.sum() if recipe["relative"] else 1))
        else:
            features = (logm(block) * np.sqrt(2 - np.eye(size)))[np.triu_indices(size)]
        weights, offsets, drifts = (
            file[member[f"pair_{key}"]] for key in ("weights", "offsets", "drifts")
        )
    shares = trials(sitting, model, adapt=False)[1]["probabilities"]
    log_odds = member["weight"] * (weights @ features + offsets - drifts).item()
    assert log_odds == pytest.approx(np.log(shares["right"] / shares["left"]), rel=1e-4)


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
        model_file,
        tmp_path / "m.bci",
        lambda name, data: payload if name.endswith(".npy") else data,
    )
    with pytest.raises(UserError, match="an array of object"):
        load_model(path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'"version": 2', b'"version": 99', "Upgrade"),
        (b'"parts": {', b'"parts": {"hologram": {}, ', "has parts.hologram, which .* Upgrade"),
        (b'"recentre"', b'"os.system"', "alignment = 'os.system', which .* Upgrade"),
        (b'"decoder/members/0/basis.npy"', b'"calibration/levels_uv.npy"', "damaged"),
        (b'"decoder/members/0/basis.npy"', b'"absent.npy"', "damaged"),
        (b'"window_s": [0.5, 3.5]', b'"window_s": [3.5, 0.5]', "do not fit"),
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
