"""Checks of the arguments that concern the law itself: states, positions and flux terms."""

from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.terms import parse_term
from fluxlearn.trajectories import as_array


def check_states(states: Any, n_fields: int) -> NDArray:
    """Return ``(n, n_fields)``; a scalar law's states may come as a plain row."""
    values = as_array(states, "states")
    if n_fields == 1 and values.ndim < 2:
        values = values.reshape(-1, 1)
    if values.ndim != 2 or values.shape[1] != n_fields or not len(values):
        raise ValueError(
            f"states must have shape (n, {n_fields}), one column per field; got {values.shape}."
        )
    return values


def check_positions(states: Any, x: Any, plan: Blueprint) -> tuple[NDArray, NDArray]:
    """Return the states, fields last, and their positions ``(n, n_axes)`` in training cells."""
    if x is None:
        values = as_array(states, "states")
        if values.shape not in [
            (*plan.cells, plan.n_fields),
            plan.cells + (0,) * (plan.n_fields > 1),
        ]:
            raise ValueError(
                f"Without positions, states must be one state of the training grid, "
                f"{(*plan.cells, plan.n_fields)}; got {values.shape}. Say where they are with x=."
            )
        return values.reshape(*plan.cells, -1), np.indices(plan.cells).reshape(
            plan.n_axes, -1
        ).T + 0.5
    values, positions = check_states(states, plan.n_fields), as_array(x, "x")
    if plan.n_axes == 1 and positions.ndim < 2:
        positions = positions.reshape(-1, 1)
    if positions.shape not in [(len(values), plan.n_axes), (1, plan.n_axes)]:
        raise ValueError(
            f"x must hold one position per state, {(len(values), plan.n_axes)}; got "
            f"{positions.shape}."
        )
    return values, np.broadcast_to(positions, (len(values), plan.n_axes)) / plan.units.length


def check_terms(terms: Any, n_fields: int) -> tuple[str, ...]:
    """Return the user's flux terms as text."""
    terms = [] if terms is None else terms if isinstance(terms, list | tuple) else [terms]
    if not all(isinstance(term, str | sympy.Expr) for term in terms):
        raise ValueError(
            "extra_terms must be text or sympy expressions in u0, u1, ..., such as 'u0*log(u0)', "
            f"so that they can be printed and saved; got {terms!r}."
        )
    return tuple(str(parse_term(str(term), n_fields)) for term in terms)
