"""How the kernels are compiled.

numba optimizes a function again inside each of its callers, and compiles every branch, taken or
not. So the large kernels are ``linked``: compiled alone when a law first needs them, and called
by their address.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core import event, types
from numba.extending import intrinsic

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
_addresses: dict[Any, int] = {}


def kernel(function: Callable) -> Any:
    """Compile a function that only other kernels call."""
    return numba.njit(**INNER)(function)


def inline(function: Callable) -> Any:
    """A kernel with one caller. numba optimizes all code again at each level of calls."""
    return numba.njit(inline="always", **OPTIONS)(function)


def entry(function: Callable, options: dict[str, Any] = OPTIONS) -> Any:
    """Compile a function that Python calls, and cache it if any folder can be written."""
    compiled = numba.njit(**options)(function)
    with suppress(RuntimeError, OSError):
        compiled._cache = KernelCache(function)
    return compiled


def linked(function: Callable) -> Any:
    """A kernel that returns a float, and that others reach by ``call(address(...), ...)``."""
    return entry(function, INNER)


def address(function: Any, *like: Any) -> int:
    """Where the code of a ``linked`` kernel is. All its calls must have the types of ``like``."""
    if function not in _addresses:
        function.compile(types.float64(*map(numba.typeof, like)))
        (compiled,) = function.overloads.values()
        name = compiled.fndesc.llvm_func_name
        _addresses[function] = compiled.library.get_pointer_to_function(name)
    return _addresses[function]


def _is_contiguous(kind: Any) -> bool:
    if hasattr(kind, "types"):
        return all(map(_is_contiguous, kind.types))
    return getattr(kind, "layout", "C") == "C"


def _call(typing: Any, where: Any, arguments: Any) -> Any:
    """Within a kernel, call the one at an ``address`` with a tuple of ``arguments``."""
    if not _is_contiguous(arguments):
        raise TypeError(f"A linked kernel reads arrays in C order alone; got {arguments}.")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds, convention = tuple(arguments), context.call_conv
        pointer = convention.get_function_type(types.float64, kinds).as_pointer()
        given = [builder.extract_value(values[1], k) for k in range(len(kinds))]
        function = builder.inttoptr(values[0], pointer)
        return convention.call_function(builder, function, types.float64, kinds, given)[1]

    return types.float64(where, arguments), generate


call: Any = intrinsic(_call)


class _Announcement(event.Listener):
    """Says once why the program pauses."""

    said = False

    def on_start(self, happening: Any) -> None:
        ours = happening.data["dispatcher"].py_func.__module__
        if not self.said and str(ours).startswith("fluxlearn."):
            self.said = True
            message = "fluxlearn is compiling its solver for later use, which takes some seconds."
            logging.getLogger("fluxlearn").warning(message)

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Announcement())
