"""How the kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

from fluxlearn.compiled.cache import KernelCache

# NaN must survive, since it marks a blow-up, so only fused multiplications are allowed.
OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    # No kernel allocates, and counting references to its arrays would take a fifth of the time.
    "_nrt": False,
}
INNER: dict[str, Any] = OPTIONS | {"no_cpython_wrapper": True}


def kernel(function: Callable) -> Any:
    """Compile a function that only other kernels call."""
    return numba.njit(**INNER)(function)


def inline(function: Callable) -> Any:
    """A kernel with one caller. numba optimizes all code again at each level of calls."""
    return numba.njit(inline="always", **OPTIONS)(function)


def entry(function: Callable) -> Any:
    """Compile a function that Python calls, and cache it if any folder can be written."""
    compiled = numba.njit(**OPTIONS)(function)
    with suppress(RuntimeError, OSError):
        compiled._cache = KernelCache(function)
    return compiled
