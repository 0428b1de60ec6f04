"""Measures of the shape of a state."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fluxlearn.trajectories import fill_gaps
from fluxlearn.trajectories.arrays import as_values, ends_in_fields, is_ragged
from fluxlearn.trajectories.spacing import check_dx

# Interfaces on each side of the steepest one over which a captured shock is spread.
SHOCK_REACH = 2


def total_variation(
    states: Any, *, dx: Any = 1.0, periodic: Any = False, field_axis: bool | None = None
) -> Any:
    """The sum of the jumps between neighbouring cells. Spurious oscillations raise it.

    Parameters
    ----------
    states : array-like of shape (..., *state), or a list of such
        Gaps are bridged by straight lines.
    dx : float or pair of floats, default=1.0
        A pair means two dimensions, where each jump is weighted by the length of its face.
    periodic : bool, or one for each axis, default=False
        Also count the jump from the last cell to the first.
    field_axis : bool, optional
        Whether the last axis holds fields. By default it does if it has fewer than 8 entries.

    Returns
    -------
    ndarray of shape (...,) or (..., n_fields); a list for a ragged list
        NaN for a state with no finite value.
    """
    if is_ragged(states):
        return [total_variation(s, dx=dx, periodic=periodic, field_axis=field_axis) for s in states]
    spacing = check_dx(dx)
    values, has_fields = _bridged(states, len(spacing), field_axis)
    cells = tuple(range(-1 - len(spacing), -1))
    total = sum(
        abs(_jumps(values, axis, wraps)).sum(cells) * np.prod(spacing) / width
        for axis, width, wraps in zip(cells, spacing, np.resize(periodic, len(cells)), strict=True)
    )
    return total if has_fields else np.take(total, 0, axis=-1)


def shock_position(
    states: Any,
    *,
    dx: float = 1.0,
    periodic: bool = False,
    field: int = 0,
    field_axis: bool | None = None,
) -> Any:
    """Where a one-dimensional state is steepest, to a fraction of a cell.

    It is the centroid of the jumps around the largest one, which is where a sharp step with the
    same total would stand.

    Parameters
    ----------
    states : array-like of shape (..., n_cells[, n_fields]), or a list of such
        Gaps are bridged by straight lines.
    dx : float, default=1.0
    periodic : bool, default=False
        The shock may also stand between the last cell and the first.
    field : int, default=0
        The field to look at.
    field_axis : bool, optional
        Whether the last axis holds fields. By default it does if it has fewer than 8 entries.

    Returns
    -------
    ndarray of shape (...,); a list for a ragged list
        The distance from the low edge of the domain; NaN for a constant or unobserved state.
    """
    if is_ragged(states):
        return [
            shock_position(item, dx=dx, periodic=periodic, field=field, field_axis=field_axis)
            for item in states
        ]
    spacing = check_dx(dx)
    if len(spacing) > 1:
        raise ValueError(
            "In two dimensions a shock is a curve, with no single position. Pass one line of "
            "cells, such as states[:, :, j], and its dx."
        )
    values = _bridged(states, 1, field_axis)[0]
    if field not in range(values.shape[-1]):
        raise ValueError(f"field must be an index below {values.shape[-1]}; got {field!r}.")
    jumps = _jumps(values[..., field], -1, periodic)
    n = jumps.shape[-1]
    steepest = abs(jumps).argmax(-1, keepdims=True)
    near = steepest + np.arange(-SHOCK_REACH, SHOCK_REACH + 1)
    weights = np.take_along_axis(jumps, near % n, -1) * (periodic | ((near >= 0) & (near < n)))
    # Jumps of the other sign belong to the smooth wave that runs into the shock.
    weights = np.maximum(weights * np.sign(np.take_along_axis(jumps, steepest, -1)), 0)
    with np.errstate(invalid="ignore"):
        position = 1 + (weights * near).sum(-1) / weights.sum(-1)
    return (position % n if periodic else position) * spacing[0]


def _bridged(states: Any, n_axes: int, field_axis: bool | None) -> tuple[NDArray, bool]:
    """The states with an axis of fields and without gaps, and whether they had that axis."""
    values = as_values(states, "states")
    has_fields = ends_in_fields(values.shape, n_axes, field_axis)
    if values.ndim < n_axes + has_fields or not values.size:
        raise ValueError(
            f"states must end in {n_axes} axis(es) of cells, to match dx, and then optionally one "
            f"of fields; got shape {values.shape}."
        )
    values = values if has_fields else values[..., None]
    cells = tuple(range(values.ndim - 1 - n_axes, values.ndim - 1))
    return fill_gaps(np.where(np.isinf(values), np.nan, values), cells)[0], has_fields


def _jumps(values: NDArray, axis: int, periodic: bool) -> NDArray:
    return np.roll(values, -1, axis) - values if periodic else np.diff(values, axis=axis)
