"""Check and load an ONNX graph. One that passes can only compute on its input and own weights."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from bci_stream.errors import UserError, listing

_STANDARD = ("", "ai.onnx")
# These may never end, or give another result each time.
_BARRED = ("Loop", "Bernoulli", "Multinomial", "RandomNormal", "RandomUniform")


@lru_cache(maxsize=16)
def session_for(graph: bytes) -> Any:
    """Raises UserError for a graph that is unsafe or cannot run."""
    try:
        import onnx
        import onnxruntime
    except ImportError as error:
        raise UserError(
            "This model has networks, which need the onnx extra. Run: pip install onnx onnxruntime"
        ) from error
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    try:
        _check(onnx.ModelProto.FromString(graph))
        # The format is named, or onnxruntime would guess it from bytes that the check ignores.
        options.add_session_config_entry("session.load_model_format", "ONNX")
        session = onnxruntime.InferenceSession(graph, options, ["CPUExecutionProvider"])
    except UserError:
        raise
    except Exception as error:  # protobuf and onnxruntime each have errors of their own
        raise UserError(f"A network is not a usable ONNX graph: {listing([error])}") from error
    inputs, outputs = session.get_inputs(), session.get_outputs()
    if len(inputs) != 1 or len(outputs) != 1 or inputs[0].type != "tensor(float)":
        raise UserError(
            "A network must take one float32 input (batch, channels, samples), and give one "
            "output (batch, classes). Export it so."
        )
    return session


def _check(model: Any) -> None:
    for part in _parts(model):
        kind = part.DESCRIPTOR.name
        if kind == "TensorProto" and (part.external_data or part.data_location):
            raise UserError(
                "A network refers to an outside file for its weights. Export it as one file."
            )
        if kind == "NodeProto" and part.domain not in _STANDARD:
            operator = listing([f"{part.domain}.{part.op_type}"])
            raise UserError(
                f"A network uses the custom operator {operator}. Export it with standard ones."
            )
        if kind == "NodeProto" and part.op_type.removesuffix("Like") in _BARRED:
            raise UserError(f"A network uses {part.op_type}, which is not allowed. Take it out.")


def _parts(message: Any) -> Iterator[Any]:
    """Every message at any depth, so that subgraphs, functions and attributes hide nothing."""
    yield message
    for field, value in message.ListFields():
        if field.message_type:
            for item in [value] if hasattr(value, "ListFields") else value:
                yield from _parts(item)
