"""Adaptive motor-imagery decoding between an EEG amplifier and an exoskeleton."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bci_stream.errors import UserError
    from bci_stream.evaluation.estimator import EpochClassifier
    from bci_stream.link.client import DeviceClient

__all__ = ["DeviceClient", "EpochClassifier", "UserError"]

# Imported on first use, so that a device's client loads pyzmq and nothing else.
_HOMES = {
    "DeviceClient": "link.client",
    "EpochClassifier": "evaluation.estimator",
    "UserError": "errors",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bci_stream' has no attribute {name!r}")
    return getattr(import_module(f"bci_stream.{_HOMES[name]}"), name)
