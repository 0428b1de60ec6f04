"""Import the optional libraries when a file needs them."""

import importlib
from typing import Any


def require(module: str, purpose: str) -> Any:
    """The module, or an error that says how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        library = module.replace("_", "-")
        raise ImportError(
            f"Reading {purpose} needs {library}: pip install {library}, or, for every format, "
            'pip install ".[io]" in a clone of fluxlearn.'
        ) from error
