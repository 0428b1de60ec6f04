"""Trajectories of a law that the user writes down."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.utils import Bunch
from torch import Tensor

from fluxlearn.datasets.laws import Law
from fluxlearn.datasets.solver import Solver
from fluxlearn.trajectories import as_array
from fluxlearn.trajectories.spacing import check_dt, check_dx, frame_times
from fluxlearn.validation import check_boundary, check_count


def simulate(
    flux: Callable | Sequence[Callable],
    initial: Any,
    *,
    dx: Any,
    dt: Any,
    n_steps: int = 20,
    boundary: Any = "periodic",
    order: int = 2,
    odd_fields: Any = None,
) -> Bunch:
    """Solve ``u_t + f(u)_x = 0``, or ``u_t + f(u)_x + g(u)_y = 0``, with a flux of your own.

    A scalar law, convex or not, gets the Engquist-Osher flux, and a hyperbolic system HLLE with
    speeds from automatic differentiation. TVD-RK3 takes as many steps as the CFL limit needs.

    Parameters
    ----------
    flux : callable, or a pair ``(f, g)`` in two dimensions
        Takes one tensor per field and returns one per field, in elementwise torch operations:
        ``lambda u: u * (1 - u)``, or ``lambda h, q: (q, q**2 / h + h**2 / 2)``.
    initial : array-like of shape (n_trajectories, *cells[, n_fields])
        Cell averages at time zero.
    dx : float, or a pair in two dimensions
    dt : float or array-like of shape (n_steps,)
        Interval between frames.
    n_steps : int, default=20
        Frames after the first.
    boundary : str or tuple, default="periodic"
        ``"periodic"``, ``"extrapolate"``, ``"linear"`` or ``"reflect"``, for all sides or for each,
        as in the estimators.
    order : {1, 2}, default=2
        2 adds limited reconstruction.
    odd_fields : list of int, with one list per axis in two dimensions
        The fields that change sign at a ``"reflect"`` wall; needed if there is one.

    Returns
    -------
    Bunch
        ``data`` of shape ``(n_trajectories, n_steps + 1, *cells[, n_fields])``, and ``dx``, ``dt``,
        ``boundary`` and ``field_names``.
    """
    spacing = check_dx(dx)
    intervals = check_dt(dt)
    times = frame_times(intervals, 0, check_count("n_steps", n_steps) + 1)
    sides = check_boundary(boundary, len(spacing))
    if {"auto", "observed"} & {side for pair in sides for side in pair}:
        raise ValueError(
            f"boundary={boundary!r} needs data. To simulate, use 'periodic', 'extrapolate', "
            "'linear' or 'reflect'."
        )
    if check_count("order", order) > 2:
        raise ValueError(f"order must be 1 or 2; got {order!r}.")
    given = as_array(initial, "initial")
    states = _check_initial(given, len(spacing))
    n_fields = states.shape[-1]
    laws = _laws(flux, len(spacing))
    parities = _parities(odd_fields, sides, n_fields)
    frames = Solver(laws, spacing, sides, order, parities).run(states, times, np.diff(times).min())
    return Bunch(
        data=frames.reshape(*frames.shape[:2], *given.shape[1:]),
        dx=spacing[0] if len(spacing) == 1 else spacing,
        dt=intervals if isinstance(intervals, float) else intervals[:n_steps],
        boundary=boundary,
        field_names=[f"u{field}" for field in range(n_fields)],
    )


def _check_initial(initial: NDArray, n_axes: int) -> NDArray:
    states = initial[..., None] if initial.ndim == 1 + n_axes else initial
    if states.ndim != 2 + n_axes or not states.size or min(states.shape[1:-1]) < 2:
        raise ValueError(
            f"initial must have shape (n_trajectories, {('n_cells', 'nx, ny')[n_axes - 1]}"
            f"[, n_fields]), with two cells or more; got {initial.shape}. For one state pass "
            "initial[None], and for a two-dimensional grid dx=(dx, dy)."
        )
    if np.isnan(states).any():
        raise ValueError("initial contains NaN, and a simulation needs a value in every cell.")
    return states


def _laws(flux: Any, n_axes: int) -> tuple[Law, ...]:
    functions = flux if isinstance(flux, list | tuple) else [flux]
    if len(functions) != n_axes or not all(map(callable, functions)):
        raise ValueError(
            f"flux must be one function per space axis, so {n_axes} for this dx: f in one "
            f"dimension and (f, g) in two; got {flux!r}."
        )
    return tuple(Law(partial(_stacked, function)) for function in functions)


def _stacked(function: Callable, u: Tensor) -> Tensor:
    """The user's function of separate fields, as one of ``(n_fields, ...)``."""
    advice = (
        f"flux must take {len(u)} tensor(s), one per field of initial, and return as many, using "
        "elementwise torch operations and no numpy"
    )
    try:
        parts = function(*u)
    except (TypeError, RuntimeError) as error:
        raise ValueError(f"{advice}. Calling it failed: {error}") from error
    parts = parts if isinstance(parts, list | tuple) else [parts]
    if len(parts) != len(u):
        raise ValueError(f"{advice}; it returned {len(parts)}.")
    return torch.stack([torch.as_tensor(part, dtype=u.dtype).expand_as(u[0]) for part in parts])


def _parities(
    odd_fields: Any, sides: tuple[tuple[str, str], ...], n_fields: int
) -> tuple[Tensor | None, ...]:
    if not any("reflect" in pair for pair in sides):
        return (None,) * len(sides)
    axes = [odd_fields] if len(sides) == 1 else odd_fields
    try:
        valid = len(axes) == len(sides) and all(set(odd) <= set(range(n_fields)) for odd in axes)
    except TypeError:
        valid = False
    if not valid:
        raise ValueError(
            "A reflecting wall needs odd_fields, the indices of the fields that change sign at it: "
            f"[1] for (h, hv), or [[1], [2]] in two dimensions; got {odd_fields!r}."
        )
    return tuple(torch.tensor([-1 if i in odd else 1 for i in range(n_fields)]) for odd in axes)
