"""Adaptive motor-imagery decoding between an EEG amplifier and an exoskeleton."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bci_stream.release import RELEASE

if TYPE_CHECKING:
    from bci_stream.api.evaluation import evaluate
    from bci_stream.api.model import TrainedModel, load_model
    from bci_stream.api.online import OnlineDecoder
    from bci_stream.api.result import Result
    from bci_stream.api.simulation import simulate, simulate_epochs
    from bci_stream.api.training import train
    from bci_stream.errors import UserError
    from bci_stream.link.client import DeviceClient
    from bci_stream.methods.epoch_classifier import EpochClassifier

__version__ = RELEASE
__all__ = [
    "DeviceClient",
    "EpochClassifier",
    "OnlineDecoder",
    "Result",
    "TrainedModel",
    "UserError",
    "evaluate",
    "load_model",
    "simulate",
    "simulate_epochs",
    "train",
]

# Imported on first use, so that a device's client loads pyzmq and nothing else.
_HOMES = {
    "DeviceClient": "link.client",
    "EpochClassifier": "methods.epoch_classifier",
    "OnlineDecoder": "api.online",
    "Result": "api.result",
    "TrainedModel": "api.model",
    "UserError": "errors",
    "evaluate": "api.evaluation",
    "load_model": "api.model",
    "simulate": "api.simulation",
    "simulate_epochs": "api.simulation",
    "train": "api.training",
}


def __getattr__(name: str) -> Any:
    if name == "methods":
        return import_module("bci_stream.methods")
    if name not in _HOMES:
        raise AttributeError(f"module 'bci_stream' has no attribute {name!r}")
    return getattr(import_module(f"bci_stream.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, "methods"})
