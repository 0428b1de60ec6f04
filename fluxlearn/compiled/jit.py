"""How the kernels are compiled, and kept on disk."""

import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from threading import Timer
from typing import Any

import numba
from numba.extending import register_jitable

# NaN must survive, since it marks a blow-up, so only fused multiplications are allowed.
OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}
# The kernels, and the constants that numba freezes into them, come from these folders alone.
SOURCES = ("compiled", "numerics")
# A wait of this many seconds is no longer one for the disk, and is explained.
PATIENCE = 3.0

logger = logging.getLogger("fluxlearn")


def kernel(function: Callable) -> Any:
    """Compile a function that only other kernels call."""
    return register_jitable(**OPTIONS)(function)


def entry(function: Callable) -> Any:
    """Compile a function that Python calls, with all its kernels, and cache it if that is possible.

    numba watches only the function's own file. So the function is named after all the sources,
    and never meets the cache of another version.
    """
    package = Path(__file__).parents[1]
    files = sorted(file for folder in SOURCES for file in (package / folder).glob("*.py"))
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
    function.__qualname__ += f"_{digest[:16]}"
    try:
        return numba.njit(nogil=True, cache=True, **OPTIONS)(function)
    except RuntimeError:
        # No folder can be written.
        return numba.njit(nogil=True, **OPTIONS)(function)


def ready(functions: list[Any], *arguments: Any) -> list[Any]:
    """These entries with their code loaded or compiled, by a call that does no work."""
    message = "fluxlearn is compiling its solver for later use, which takes about a minute."
    announcement = Timer(PATIENCE, logger.warning, [message])
    announcement.start()
    try:
        return [_working(function, arguments) for function in functions]
    finally:
        announcement.cancel()


def _working(function: Any, arguments: tuple) -> Any:
    try:
        function(*arguments)
    # A full disk, or a damaged file in the cache, raises errors of every kind.
    except Exception as error:
        logger.warning(
            "numba's cache cannot be used (%r). Free some space, or delete the files *.nbi and "
            "*.nbc in %s.",
            error,
            function.stats.cache_path,
        )
        function = numba.njit(nogil=True, **OPTIONS)(function.py_func)
        function(*arguments)
    return function
