"""The spacings of labelled runs, and whether several have the same."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from fluxlearn.io.units import metres_in, seconds_in
from fluxlearn.trajectories.coordinates import (
    COARSEST_ROUNDING_OF_FEW,
    as_decimals,
    cell_width,
    even_step,
    frame_intervals,
    rounded_step,
)

# Spacings taken from rounded coordinates differ by about this much from file to file.
SAME_SPACING = 1e-3

IN_DEGREES = (
    "The grid is in degrees, which are not lengths, and is taken as flat. Pass dx= in a unit of "
    "length."
)


class Grid(NamedTuple):
    """What a file says of its cells; None where it says nothing."""

    dx: tuple[float | None, ...]  # one for each space axis
    positions: np.ndarray | None  # of uneven cells on a line, whose dx is None
    boundary: Any


def intervals_of(runs: xr.DataArray, notes: list[str]) -> float | np.ndarray | None:
    """The ``dt`` of the times. Only without them does a stated one count: it may be a solver's."""
    if "t" not in runs.coords or runs.sizes["t"] < 2:
        return runs.attrs["dt"]
    times = runs["t"].values
    dt = frame_intervals(times)
    if isinstance(dt, np.ndarray) and times.dtype == np.float32:
        return rounded_interval(times, 1.0, notes) or dt
    return dt


def rounded_interval(times: np.ndarray, scale: float, notes: list[str]) -> float | None:
    """The interval of float32 times that are even but for rounding, noted if that is coarse."""
    step = rounded_step(times, scale)
    resolution = float(np.spacing(np.abs(times).max())) * scale
    if step and resolution > COARSEST_ROUNDING_OF_FEW * step and np.ptp(np.diff(times)) > 0:
        notes.append(
            f"The times are stored in single precision, which rounds them to steps of "
            f"{resolution:g}. They are read as even, with dt={step:g}; pass dt= if that is wrong."
        )
    return step


def grid_of(runs: xr.DataArray, notes: list[str]) -> Grid:
    """The grid by its coordinates, or else as it is stated."""
    axes = [str(axis) for axis in runs.dims[2:-1]]
    points = [runs[axis].values if axis in runs.coords else np.empty(0) for axis in axes]
    sides = [runs.attrs["boundary"].get(axis, "auto") for axis in axes]
    boundary = tuple(sides) if len(sides) > 1 and set(sides) != {"auto"} else sides[0]
    if any(_unit(runs, axis).lower().startswith("degree") for axis in axes):
        notes.append(IN_DEGREES)

    if len(axes) == 2:
        widths = [cell_width(own, axis) for own, axis in zip(points, axes, strict=True)]
        x, y = (_unit(runs, axis) for axis in axes)
        sizes = metres_in(x), metres_in(y)
        if sizes[0] and sizes[1] and sizes[0] != sizes[1]:
            widths = [w and size and w * size for w, size in zip(widths, sizes, strict=True)]
            notes.append(f"x is in {x} and y is in {y}; dx gives both in metres.")
    elif len(points[0]) > 1:
        step = even_step(points[0], 0) if runs.attrs["at_stations"] else frame_intervals(points[0])
        if not isinstance(step, float):
            return Grid((None,), as_decimals(points[0]), boundary)
        widths = [step]
    else:
        widths = [None]
    dx = tuple(own or runs.attrs["dx"].get(axis) for own, axis in zip(widths, axes, strict=True))
    return Grid(dx, None, boundary)


def shared_grid(parts: Sequence[xr.DataArray], notes: list[str]) -> Grid:
    """All that any part states of the grid. They must agree."""

    def agree(same: Any, what: str) -> None:
        if not same:
            raise ValueError(f"The trajectories have different {what}. Read them separately.")

    agree(len({part.ndim for part in parts}) == 1, "dimensions, 1-D and 2-D")
    for axis, size in enumerate((seconds_in, metres_in), start=1):
        units = {unit for part in parts if size(unit := _unit(part, str(part.dims[axis])))}
        agree(len(set(map(size, units))) < 2, f"units of {parts[0].dims[axis]}, {sorted(units)}")
    grids = [grid_of(part, notes) for part in parts]
    widths = [[w for w in axis if w] for axis in zip(*(grid.dx for grid in grids), strict=True)]
    for known in widths:
        agree(same_intervals(known), f"dx, {sorted(set(known))[:5]}")
    boundaries = {grid.boundary for grid in grids} - {"auto"}
    agree(len(boundaries) < 2, f"boundaries, {sorted(map(str, boundaries))}")
    positions: Any = next((grid.positions for grid in grids if grid.positions is not None), None)
    if positions is not None:
        tolerance = SAME_SPACING * np.diff(positions).min()
        for part, (dx, own, _) in zip(parts, grids, strict=True):
            fits = part.shape[2] == len(positions) and dx == (None,)
            agree(fits and (own is None or abs(own - positions).max() <= tolerance), "positions")
    dx = tuple(known[0] if known else None for known in widths)
    return Grid(dx, positions, boundaries.pop() if boundaries else "auto")


def same_intervals(intervals: Sequence[Any]) -> bool:
    """Whether the shorter series of intervals are all the start of the longest."""
    longest = np.atleast_1d(max(intervals, key=np.size, default=0))
    return all(np.allclose(dt, longest[: np.size(dt)], SAME_SPACING, 0) for dt in intervals)


def _unit(runs: xr.DataArray, axis: str) -> str:
    return runs[axis].attrs.get("units", "")
