"""A researcher's own ONNX network, and the deep preset, on simulated EEG."""

import sys
import zipfile
from importlib.util import find_spec

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper, parser

from bci_stream.config import Settings
from bci_stream.errors import UserError
from bci_stream.store.models.file import load_model, save_model
from bci_stream.training.train import Plan, train
from tests.support.rig import (
    CLASSES,
    accuracy,
    trials,
)

needs_torch = pytest.mark.skipif(not find_spec("torch"), reason="needs the deep extra")
RECIPE = '[[networks]]\nonnx = "own.onnx"\nband = [8, 30]\nrate_hz = 80\nchannels = ["C3", "C4"]\n'


def log_power(body="y = Log(power)", samples=240):
    """Imagining the left hand quietens C4, so C3's power speaks for left, and C4's for right."""
    return parser.parse_model(f"""
        <ir_version: 8, opset_import: ["" : 17, "lab" : 1]>
        own (float[n, 2, {samples}] x) => (float[n, 2] y) {{
            square = Mul(x, x)
            power = ReduceMean<axes = [2], keepdims = 0>(square)
            {body}
        }}""")


def trained_with(graph, calibration, folder, recipe=RECIPE):
    (folder / "own.onnx").write_bytes(graph.SerializeToString())
    (folder / "own.toml").write_text(recipe)
    return train([calibration], Plan(CLASSES, preset=str(folder / "own.toml")), Settings()).model


def test_it_is_the_network_that_decides(calibration, sitting, tmp_path):
    model = trained_with(log_power(), calibration, tmp_path, RECIPE.replace('3", "C4', '4", "C3'))
    assert not model.score.usable
    assert accuracy(trials(sitting, model)) < 0.2


@pytest.mark.parametrize(
    ("body", "output", "words"),
    [
        ("z = Log(power) y = LogSoftmax(z)", "probabilities", 'Set output = "logits"'),
        ("z = Log(power) y = Softmax(z)", "logits", 'Set output = "probabilities"'),
        ("z = Neg(power) y = Log(z)", "logits", "not numbers"),
        (
            "r = Constant<value_float = 0.5>() on = Constant<value = bool {1}>() "
            "y = Dropout(power, r, on)",
            "logits",
            "other scores each time",
        ),
    ],
)
def test_scores_must_be_what_the_recipe_says(calibration, tmp_path, body, output, words):
    with pytest.raises(UserError, match=words):
        trained_with(log_power(body), calibration, tmp_path, f'{RECIPE}output = "{output}"')


@pytest.mark.parametrize(
    ("shape", "axes"),
    [("1, 2, 240", "2"), ("n, 1, 2, 240", "1, 3"), ("n, 2, 240, 1", "2, 3"), ("n, 240, 2", "1")],
)
def test_common_shapes_of_input_are_taken(calibration, tmp_path, shape, axes):
    graph = parser.parse_model(f"""
        <ir_version: 8, opset_import: ["" : 17]>
        own (float[{shape}] x) => (float[n, 2] y) {{
            power = ReduceSumSquare<axes = [{axes}], keepdims = 0>(x)
            y = Log(power)
        }}""")
    assert trained_with(graph, calibration, tmp_path).score.usable


def test_an_opset_that_is_too_new_is_named(calibration, tmp_path):
    (graph := log_power()).opset_import[0].version = onnx.defs.onnx_opset_version() + 5
    with pytest.raises(UserError, match=r"too new.*older opset"):
        trained_with(graph, calibration, tmp_path)


def test_scores_that_are_not_finite_withhold_the_decision(calibration, sitting, tmp_path):
    model = trained_with(log_power(), calibration, tmp_path)
    (network,) = model.decoder.networks
    failing = log_power("negative = Neg(power) \n y = Log(negative)").SerializeToString()
    object.__setattr__(network, "graph", failing)
    assert {row["reason"] for row in trials(sitting, model)} == {"a network gave no finite scores"}


def outside_weights():
    graph = log_power("y = Mul(power, gain)")
    gain = numpy_helper.from_array(np.ones(2, np.float32), "gain")
    onnx.external_data_helper.set_external_data(gain, "weights.bin")
    gain.ClearField("raw_data")
    graph.graph.initializer.append(gain)
    return graph


def hidden_in_a_branch(node, initializers=()):
    graph = log_power("yes = Constant<value = bool {1}>()")
    output = helper.make_tensor_value_info("z", TensorProto.FLOAT, None)
    branch = helper.make_graph([node], "branch", [], [output], initializers)
    choice = helper.make_node("If", ["yes"], ["y"], then_branch=branch, else_branch=branch)
    graph.graph.node.append(choice)
    return graph


UNSAFE = {
    "outside file": [
        outside_weights(),
        hidden_in_a_branch(
            helper.make_node("Mul", ["power", "gain"], ["z"]), outside_weights().graph.initializer
        ),
    ],
    "custom operator lab.Secret": [
        log_power("y = lab.Secret(power)"),
        hidden_in_a_branch(helper.make_node("Secret", ["power"], ["z"], domain="lab")),
    ],
    "RandomNormalLike": [log_power("y = RandomNormalLike(power)")],
}


@pytest.mark.parametrize(("words", "graph"), [(w, g) for w, own in UNSAFE.items() for g in own])
def test_an_unsafe_graph_is_refused_in_a_recipe_and_in_a_model(sitting, tmp_path, words, graph):
    save_model(trained_with(log_power(), sitting, tmp_path), tmp_path / "good.bci")
    with pytest.raises(UserError, match=words):
        trained_with(graph, sitting, tmp_path)
    with (
        zipfile.ZipFile(tmp_path / "good.bci") as good,
        zipfile.ZipFile(tmp_path / "bad.bci", "w") as bad,
    ):
        for name in good.namelist():
            bad.writestr(name, graph.SerializeToString() if "onnx" in name else good.read(name))
    with pytest.raises(UserError, match=words):
        load_model(tmp_path / "bad.bci")


@pytest.mark.parametrize(
    ("graph", "recipe", "words"),
    [
        (log_power(samples=100), RECIPE, r"\(1, 2, 240\)"),
        (log_power(), RECIPE.replace("C4", "O1"), "needs the channels O1"),
        (log_power(), RECIPE.replace("own.onnx", "none.onnx"), "no ONNX file"),
        (log_power(), RECIPE.replace("own.onnx", "own.toml"), "not a usable ONNX graph"),
    ],
)
def test_a_network_that_does_not_fit_is_named(sitting, tmp_path, graph, recipe, words):
    with pytest.raises(UserError, match=words):
        trained_with(graph, sitting, tmp_path, recipe)


def test_without_pytorch_deep_is_refused_and_not_quietly_the_default(sitting, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(UserError, match="pip install torch"):
        train([sitting], Plan(CLASSES, preset="deep"), Settings())
