"""A network as an ONNX graph, and back.

Each layer becomes a standard operator or two, and each weight keeps its name in PyTorch.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import onnx
import torch
from google.protobuf.message import DecodeError
from onnx import helper, numpy_helper
from torch import nn

from bci_stream.training.networks.layouts import LAYOUTS, Log, Square

_OPSET = 17
_IR_VERSION = 8


@dataclass(frozen=True)
class Blueprint:
    """All that is needed to build a network, but for its weights."""

    layout: str
    channels: int
    samples: int
    classes: int

    def build(self) -> nn.Sequential:
        return LAYOUTS[self.layout](self.channels, self.samples, self.classes)


def to_graph(blueprint: Blueprint, network: nn.Sequential) -> bytes:
    """The graph from `signals` (batch, channels, samples) to `logits` (batch, classes)."""
    nodes, flowing = [], "signals"
    for name, layer in network.named_children():
        if not isinstance(layer, nn.Dropout):
            result = "logits" if layer is network[-1] else name
            nodes += _nodes(name, layer, flowing, result)
            flowing = result
    signals = _port("signals", blueprint.channels, blueprint.samples)
    logits = _port("logits", blueprint.classes)
    weights = [numpy_helper.from_array(w.numpy(), name) for name, w in _weights(network).items()]
    graph = helper.make_graph(nodes, blueprint.layout, [signals], [logits], weights)
    opsets = [helper.make_opsetid("", _OPSET)]
    return bytes(
        helper.make_model(graph, opset_imports=opsets, ir_version=_IR_VERSION).SerializeToString()
    )


def from_graph(graph: bytes) -> tuple[Blueprint, nn.Sequential]:
    """The network that `to_graph` wrote. Any other graph is a ValueError."""
    try:
        blueprint, network = _read(onnx.load_model_from_string(graph).graph)
    except (DecodeError, LookupError, RuntimeError, TypeError, ValueError) as error:
        raise ValueError("this graph is not a network that bci-stream trained") from error
    return blueprint, network.eval()


def _read(graph: onnx.GraphProto) -> tuple[Blueprint, nn.Sequential]:
    (signals,), (logits,) = graph.input, graph.output
    sizes = [
        size.dim_value for port in (signals, logits) for size in port.type.tensor_type.shape.dim[1:]
    ]
    if min(sizes) < 1 or any(weight.external_data for weight in graph.initializer):
        raise ValueError("a size is open, or a weight lies in another file")
    blueprint = Blueprint(graph.name, *sizes)
    network = blueprint.build()
    stored = {weight.name: numpy_helper.to_array(weight) for weight in graph.initializer}
    for name, weight in _weights(network).items():
        weight.copy_(torch.tensor(stored[name]))
    if onnx.load_model_from_string(to_graph(blueprint, network)).graph != graph:
        raise ValueError("the layers are not those of the layout")
    return blueprint, network


def _weights(network: nn.Sequential) -> dict[str, torch.Tensor]:
    """The state without its counters, which no operator reads."""
    return {
        name: value for name, value in network.state_dict().items() if value.is_floating_point()
    }


def _port(name: str, *sizes: int) -> onnx.ValueInfoProto:
    return helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, ["batch", *sizes])


def _nodes(name: str, layer: nn.Module, source: str, result: str) -> list[onnx.NodeProto]:
    def node(operator: str, **attributes: Any) -> onnx.NodeProto:
        # PyTorch lists a layer's weights in the order in which ONNX takes them.
        weights = [f"{name}.{weight}" for weight in _weights(layer)]
        return helper.make_node(operator, [source, *weights], [result], **attributes)

    match layer:
        case nn.Conv1d():
            return [node("Conv", group=layer.groups, pads=layer.padding * 2, strides=layer.stride)]
        case nn.BatchNorm1d():
            return [node("BatchNormalization", epsilon=layer.eps)]
        case nn.AvgPool1d():
            return [node("AveragePool", kernel_shape=layer.kernel_size, strides=layer.stride)]
        case nn.ELU():
            return [node("Elu")]
        case nn.Flatten():
            return [node("Flatten")]
        case nn.Linear():
            return [node("Gemm", transB=1)]
        case Square():
            return [helper.make_node("Mul", [source, source], [result])]
        case Log():
            floor = numpy_helper.from_array(np.array(layer.floor, np.float32))
            return [
                helper.make_node("Constant", [], [f"{name}.floor"], value=floor),
                helper.make_node("Add", [source, f"{name}.floor"], [f"{name}.raised"]),
                helper.make_node("Log", [f"{name}.raised"], [result]),
            ]
    raise TypeError(f"no ONNX operator is known for {layer}")
