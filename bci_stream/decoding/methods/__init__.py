"""The papers' methods, and how one is found by the name that a recipe gives it.

Each of four kinds has a folder, and each file there is one method: it defines `METHOD`, and
its name with hyphens for underscores is the method's. Nothing else lists them.
"""

from functools import cache
from importlib import import_module
from typing import Any, TypeAlias

from bci_stream.recipe import method_names

# The arrays and numbers that a method keeps in a model file. The keys are part of its format.
State: TypeAlias = dict[str, Any]


@cache
def find_method(folder: str, name: str) -> Any:
    if name not in method_names(folder):
        raise LookupError(f"{folder} has no method {name!r}")
    return import_module(f"bci_stream.decoding.methods.{folder}.{name.replace('-', '_')}").METHOD
