"""Networks trained on simulated trials, and run as the ONNX graphs that they are kept as."""

from itertools import islice

import numpy as np
import pytest

pytest.importorskip("torch")

import onnx
import onnxruntime
import torch

from bci_stream.training.networks import augmenting
from bci_stream.training.networks.fitting import LAYOUTS, fit_network, tune_network
from bci_stream.training.networks.graphs import Blueprint, from_graph, to_graph


def simulated(seed, trials=30, loud=(0, 1, 2)):
    """Noise, with a 10 Hz rhythm on the channel that `loud` gives each class."""
    random = np.random.default_rng(seed)
    labels = np.arange(trials) % len(loud)
    signals = random.normal(size=(trials, 4, 100))
    phases = random.uniform(0, 2 * np.pi, (trials, 1))
    signals[np.arange(trials), np.take(loud, labels)] += 3 * np.sin(
        0.2 * np.pi * np.arange(100) + phases
    )
    return signals.astype(np.float32), labels


pytestmark = pytest.mark.slow


def logits(graph, signals):
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(graph, options).run(None, {"signals": signals})[0]


def accuracy(graph, signals, labels):
    return (logits(graph, signals).argmax(axis=1) == labels).mean()


@pytest.fixture(scope="module", params=list(LAYOUTS))
def graph(request):
    return fit_network(request.param, *simulated(0), people=np.arange(30) // 15)


def test_a_network_decodes_new_trials(graph):
    assert accuracy(graph, *simulated(1)) > 0.9


def test_a_flat_signal_has_finite_logits(graph):
    assert np.isfinite(logits(graph, np.zeros((1, 4, 100), np.float32))).all()


def test_tuning_learns_a_person_unlike_the_cohort(graph):
    later = simulated(2, loud=(0, 1, 3))
    tuned = tune_network(graph, *simulated(1, trials=90, loud=(0, 1, 3)))
    truth = np.arange(30), later[1]
    before, after = (
        torch.tensor(logits(g, later[0])).softmax(1)[truth].mean() for g in (graph, tuned)
    )
    assert after > before + 0.03


def test_training_repeats_and_leaves_torch_as_it_was():
    signals, labels = simulated(0, trials=12)
    threads, graphs = torch.get_num_threads(), []
    for seed in (1, 2):
        torch.set_num_threads(seed)
        state = torch.manual_seed(seed).get_state()
        graphs.append(
            tune_network(fit_network("shallow", signals, labels, 0 * labels), signals, labels)
        )
        assert torch.equal(torch.get_rng_state(), state)
        assert torch.get_num_threads() == seed
    torch.set_num_threads(threads)
    assert graphs[0] == graphs[1]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("sizes", [(2, 100, 2), (15, 313, 3), (64, 400, 5)])
def test_a_graph_computes_what_its_network_does(layout, sizes):
    torch.manual_seed(0)
    blueprint, signals = Blueprint(layout, *sizes), torch.randn(5, *sizes[:2])
    network = blueprint.build()
    with torch.no_grad():
        for weight in network.parameters():
            weight += 0.05 * torch.randn_like(weight)
        network(signals)  # Moves the running means off their starting values.
        expected = network.eval()(signals)
        graph = to_graph(blueprint, network)
        assert torch.equal(from_graph(graph)[1](signals), expected)
    onnx.checker.check_model(graph, full_check=True)
    np.testing.assert_allclose(logits(graph, signals.numpy()), expected.numpy(), atol=1e-4)
    assert len(graph) < 150_000


@pytest.mark.parametrize(
    "spoil",
    [
        lambda graph: setattr(graph, "name", "transformer"),
        lambda graph: setattr(graph.node[0], "op_type", "ConvTranspose"),
        lambda graph: graph.initializer.pop(),
        lambda graph: graph.initializer[0].dims.append(2),
        lambda graph: graph.initializer[0].external_data.add(key="location", value="weights.bin"),
        lambda graph: graph.input.pop(),
    ],
)
def test_an_altered_graph_is_not_tuned(graph, spoil):
    model = onnx.load_model_from_string(graph)
    spoil(model.graph)
    with pytest.raises(ValueError, match="not a network that bci-stream trained"):
        tune_network(model.SerializeToString(), *simulated(0))


@pytest.mark.parametrize("junk", [b"", b"not a graph"])
def test_junk_is_not_tuned(junk):
    with pytest.raises(ValueError, match="not a network that bci-stream trained"):
        tune_network(junk, *simulated(0))


def test_trials_that_do_not_fit_are_refused(graph):
    signals, labels = simulated(0)
    for trials in (signals[:, :3], labels), (signals[..., :90], labels), (signals, labels + 1):
        with pytest.raises(ValueError, match="do not fit"):
            tune_network(graph, *trials)


def test_a_made_trial_comes_from_one_person_and_one_class(monkeypatch):
    monkeypatch.setattr(augmenting, "_remixed", lambda signals, random: signals)
    people, labels = np.repeat([7, 3], [36, 4]), np.arange(40) % 2
    marks = np.c_[people, labels, np.arange(40)]
    stream = augmenting.batches(np.repeat(marks[..., None], 100, axis=2), labels, people, seed=0)
    made, made_labels = map(np.concatenate, zip(*islice(stream, 10), strict=True))
    assert (made[:, 0] == made[:, 0, :1]).all()
    assert (made[:, 1] == made_labels[:, None]).all()
    assert (np.ptp(made[:, 2], axis=1) > 0).mean() > 0.9
    assert 0.4 < (made[:, 0] == 3).mean() < 0.6
