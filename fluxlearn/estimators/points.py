"""Checks of the states and positions at which a fitted law is asked for its values."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fluxlearn.estimators.law import Points, completed
from fluxlearn.models.blueprint import Blueprint
from fluxlearn.readings.sensors import Observation
from fluxlearn.trajectories import Layout, Trajectories
from fluxlearn.trajectories.arrays import as_array, check_states


def _states(states: Any, blueprint: Blueprint) -> NDArray:
    """The law's measured fields. A flux that is read alone stands for its state."""
    sensors = blueprint.sensors
    if (
        sensors
        and sensors.ranges
        and (sensors.flux_alone or np.shape(states)[1:] == (len(sensors.ranges),))
    ):
        return sensors.states(check_states(states, len(sensors.ranges)))
    return check_states(states, blueprint.n_measured)


def check_places(
    states: Any, x: Any, blueprint: Blueprint, layout: Layout
) -> tuple[NDArray, NDArray]:
    """Return the states, fields last, and their positions ``(n, n_axes)`` in training cells."""
    if x is None:
        values = as_array(states, "states")
        if values.shape not in [
            (*blueprint.cells, blueprint.n_measured),
            blueprint.cells + (0,) * (blueprint.n_measured > 1),
        ]:
            raise ValueError(
                f"Without positions, states must be one state of the training grid, "
                f"{(*blueprint.cells, blueprint.n_measured)}; got {values.shape}. "
                "Say where they are with x=."
            )
        return values.reshape(*blueprint.cells, -1), np.indices(blueprint.cells).reshape(
            blueprint.n_axes, -1
        ).T + 0.5
    values = _states(states, blueprint)
    positions = as_array(x, "x")
    if blueprint.n_axes == 1 and positions.ndim < 2:
        positions = positions.reshape(-1, 1)
    if positions.shape not in [(len(values), blueprint.n_axes), (1, blueprint.n_axes)]:
        raise ValueError(
            f"x must hold one position per state, {(len(values), blueprint.n_axes)}; got "
            f"{positions.shape}."
        )
    places = _in_cells(positions, blueprint, layout.positions)
    return values, np.broadcast_to(places, (len(values), blueprint.n_axes)).copy()


def _in_cells(x: NDArray, blueprint: Blueprint, surveyed: tuple[float, ...]) -> NDArray:
    """Positions in training cells from the low edge. With sensors they are on their scale."""
    if not blueprint.sensors:
        return x / blueprint.units.length
    x, own = ((part - min(surveyed)) / blueprint.units.length[0] for part in (x, np.sort(surveyed)))
    # The grid may be even in travel time, and not in distance.
    return x + np.interp(x, own, np.sort(blueprint.sensors.places) - own) + 0.5


def check_points(states: Any, positions: Any, blueprint: Blueprint, layout: Layout) -> Points:
    """States of all the law's fields, and for a medium their positions in training cells."""
    values = _states(states, blueprint)
    if positions is None:
        return Points(completed(blueprint, values))
    if not blueprint.heterogeneous:
        raise ValueError("positions needs heterogeneous=True: this flux is the same everywhere.")
    x = as_array(positions, "positions")
    n_axes = blueprint.n_axes
    if n_axes > 1 and x.shape[-1:] != (n_axes,):
        raise ValueError(f"In two dimensions, positions must have shape (n, 2); got {x.shape}.")
    x = x.reshape(-1, n_axes)
    if 1 not in (len(x), len(values)) and len(x) != len(values):
        raise ValueError(
            f"positions needs one entry, or one for each of {len(values)} states; got {len(x)}."
        )
    places = _in_cells(x, blueprint, layout.positions)
    n = max(len(x), len(values))
    if not ((places >= -1e-6) & (places <= np.add(blueprint.cells, 1e-6))).all():
        size = " x ".join(
            f"{end:g}" for end in np.multiply(blueprint.cells, blueprint.units.length)
        )
        bounds = f"are measured from the low edge, and lie between 0 and {size}"
        if layout.positions:
            bounds = (
                f"lie between the sensors, {min(layout.positions):g} and {max(layout.positions):g}"
            )
        raise ValueError(f"positions {bounds}; got {x.min():g} to {x.max():g}.")
    return Points(np.resize(values, (n, values.shape[1])), np.resize(places, (n, n_axes)))


def instrument_at(
    positions: Any, blueprint: Blueprint, data: Trajectories, cells: tuple[int, ...]
) -> tuple[Callable[[NDArray], NDArray], tuple[int, ...]]:
    """A function from states on the grid to readings at ``positions``, and the cells it gives."""
    sensors = blueprint.sensors
    if positions is None:
        return blueprint.read, cells
    if len(cells) > 1:
        raise ValueError("positions is for one dimension; in two, estimate_state keeps the grid.")
    wanted = np.atleast_1d(as_array(positions, "positions"))
    dx = data.dx[0]
    origin = min(data.positions) if sensors else dx / 2
    line = sensors or Observation((), cells[0], "periodic" in blueprint.sides[0])
    places = (wanted - origin) / dx
    reach = line.n_cells - 0.5 + 1e-6
    if wanted.ndim > 1 or not np.isfinite(wanted).all():
        raise ValueError(f"positions must be a flat sequence of finite numbers; got {positions!r}.")
    if not line.periodic and (places.min() < -0.5 - 1e-6 or places.max() > reach):
        raise ValueError(
            f"positions must lie within the domain, from {origin - dx / 2:g} to "
            f"{origin + reach * dx:g}; got {wanted.min():g} to {wanted.max():g}."
        )
    if sensors:
        places = _in_cells(wanted, blueprint, data.positions) - 0.5
    if line.periodic:
        places = np.where(abs(places) < line.n_cells, places, np.nan_to_num(places) % line.n_cells)
    return lambda states: line.read(states[..., : blueprint.n_measured], places), (len(places),)
