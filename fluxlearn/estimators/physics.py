"""Checks of the arguments that concern the law itself: states, positions and flux terms."""

from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

from fluxlearn.models.blueprint import Blueprint
from fluxlearn.models.terms import parse_term
from fluxlearn.trajectories.arrays import as_array, check_states


def check_positions(states: Any, x: Any, blueprint: Blueprint) -> tuple[NDArray, NDArray]:
    """Return the states, fields last, and their positions ``(n, n_axes)`` in training cells."""
    if x is None:
        values = as_array(states, "states")
        if values.shape not in [
            (*blueprint.cells, blueprint.n_fields),
            blueprint.cells + (0,) * (blueprint.n_fields > 1),
        ]:
            raise ValueError(
                f"Without positions, states must be one state of the training grid, "
                f"{(*blueprint.cells, blueprint.n_fields)}; got {values.shape}. "
                "Say where they are with x=."
            )
        return values.reshape(*blueprint.cells, -1), np.indices(blueprint.cells).reshape(
            blueprint.n_axes, -1
        ).T + 0.5
    values, positions = check_states(states, blueprint.n_fields), as_array(x, "x")
    if blueprint.n_axes == 1 and positions.ndim < 2:
        positions = positions.reshape(-1, 1)
    if positions.shape not in [(len(values), blueprint.n_axes), (1, blueprint.n_axes)]:
        raise ValueError(
            f"x must hold one position per state, {(len(values), blueprint.n_axes)}; got "
            f"{positions.shape}."
        )
    return values, np.broadcast_to(
        positions, (len(values), blueprint.n_axes)
    ) / blueprint.units.length


def check_terms(terms: Any, n_fields: int) -> tuple[str, ...]:
    """Return the user's flux terms as text."""
    terms = [] if terms is None else terms if isinstance(terms, list | tuple) else [terms]
    if not all(isinstance(term, str | sympy.Expr) for term in terms):
        raise ValueError(
            "extra_terms must be text or sympy expressions in u0, u1, ..., such as 'u0*log(u0)', "
            f"so that they can be printed and saved; got {terms!r}."
        )
    return tuple(str(parse_term(str(term), n_fields)) for term in terms)
