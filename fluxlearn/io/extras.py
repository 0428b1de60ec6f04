"""Import the optional libraries when a file needs them."""

import importlib
from typing import Any


def require(module: str, purpose: str) -> Any:
    """The module, or an error that says how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"Reading {purpose} needs {module}: pip install 'fluxlearn[io]'."
        ) from error
