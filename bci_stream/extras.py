"""Import a package that is installed only on request, or say truly why that failed."""

from importlib import import_module
from typing import Any

from bci_stream.errors import UserError


def optional(module: str, purpose: str, package: str | None = None) -> Any:
    """`purpose` is what needs it, such as "The bridge", and `package` is pip's name for it."""
    package = package or module
    try:
        return import_module(module)
    except Exception as error:  # a broken package can raise anything
        if isinstance(error, ModuleNotFoundError) and error.name == module:
            raise UserError(f"{purpose} needs {module}. Run: pip install {package}") from error
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise UserError(
            f"{module} is installed, but fails to import: {cause}. "
            f"Run: pip install --upgrade {package}"
        ) from error
