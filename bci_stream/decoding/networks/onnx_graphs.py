"""Check and load an ONNX graph. One that passes can only compute on its input and own weights."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

from bci_stream.arrays import Array
from bci_stream.errors import UserError, listing
from bci_stream.extras import optional

_STANDARD = ("", "ai.onnx")
# These may never end, or give another result each time.
_BARRED = ("Loop", "Bernoulli", "Multinomial", "RandomNormal", "RandomUniform")


@lru_cache(maxsize=16)
def session_for(graph: bytes) -> Any:
    """Raises UserError for a graph that is unsafe or cannot run."""
    onnx, onnxruntime = (
        optional(module, "A model with networks", "onnx onnxruntime")
        for module in ("onnx", "onnxruntime")
    )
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
        raise UserError(f"A network is not a usable ONNX graph: {reason_of(error)}") from error
    inputs, outputs = session.get_inputs(), session.get_outputs()
    if len(inputs) != 1 or len(outputs) != 1 or inputs[0].type != "tensor(float)":
        raise UserError(
            "A network must take one float32 input (batch, channels, samples), and give one "
            "output (batch, classes). Export it so."
        )
    return session


def reason_of(error: Exception) -> str:
    """What onnxruntime says, without the C++ source file and function that it begins with."""
    text = " ".join(str(error).split())
    if newer := re.search(
        r"Opset \d+ is under development|Unsupported model IR version: \d+", text
    ):
        return (
            f"it is too new for this onnxruntime ({newer[0]}). Export it with an older opset, "
            "or run: pip install --upgrade onnxruntime"
        )
    return re.sub(r"^.*\.(cc|h):\d+ [^(]*\(.*?\)( const)? ", "", text)[:400]


def as_declared(signal: Array, declared: Sequence[int | str | None]) -> Array:
    """Shape one trial (channels, samples) as the graph's input, if its fixed sizes show how.

    >>> import numpy as np
    >>> as_declared(np.zeros((2, 9)), ["batch", 2, 9, 1]).shape  # as Keras has it
    (1, 2, 9, 1)
    """
    plain = [signal[None], signal.T[None]]
    spare = [own[place] for own in plain for place in ((slice(None), None), (..., None))]
    for shaped in (*plain, *spare, signal):
        sizes = zip(declared, shaped.shape, strict=False)
        fits = all(wanted == size for wanted, size in sizes if isinstance(wanted, int))
        if fits and len(declared) == shaped.ndim:
            return shaped.copy(order="C")
    return signal[None]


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
