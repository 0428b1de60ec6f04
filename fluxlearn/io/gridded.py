"""The one form that every reader returns, and the checks on its values and coordinates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fluxlearn.io.axes import GRID
from fluxlearn.io.units import metres_in
from fluxlearn.trajectories.coordinates import (
    COARSEST_ROUNDING_OF_FEW,
    as_decimals,
    as_points,
    cell_width,
    even_step,
    frame_intervals,
    rounded_step,
)

# Spectral solvers leave an imaginary part of round-off; this allows for single precision.
NEGLIGIBLE_IMAGINARY = 1e-6

IN_DEGREES = (
    "The grid is in degrees, which are not lengths, and is taken as flat. Pass dx= in a unit of "
    "length."
)

Boundary = str | tuple["Boundary", ...]


@dataclass
class GriddedRuns:
    """Runs that share a grid and a clock."""

    values: np.ndarray  # (n_runs, n_times, *cells, n_fields)
    field_names: list[str]
    dx: tuple[float | None, ...]  # one for each space axis
    dt: float | np.ndarray | None
    boundary: Boundary = "auto"
    positions: np.ndarray | None = None  # of uneven cells along one axis, whose dx is None
    origin: float | None = None  # the first coordinate along x
    units: dict[str, str] = field(default_factory=dict)  # of "t" and "x", if the file names them


class TooManyNames(ValueError):
    """Several names were given to a file that has one field without a name."""


def make_gridded(
    values: np.ndarray,
    coordinates: Mapping[str, np.ndarray],
    field_names: Sequence[str] | None,
    notes: list[str],
    units: Mapping[str, str] | None = None,
    at_stations: bool = False,
) -> GriddedRuns:
    """Check ``(n_runs, n_times, *cells, n_fields)`` values and turn every coordinate to rise.

    The positions of stations are taken as they are, and never for a rounded even grid.
    """
    if values.size == 0:
        raise ValueError("the data is empty.")
    values = as_real(values)
    if np.isinf(values).any():
        run, frame = np.argwhere(np.isinf(values))[0][:2]
        raise ValueError(
            f"the data holds infinity, first in run {run}, frame {frame}. Write NaN for a value "
            "that was not observed."
        )
    roles = GRID[: values.ndim - 2]
    rising = dict.fromkeys(roles, np.empty(0))
    for axis, role in enumerate(roles, start=1):
        if role not in coordinates:
            continue
        points = _checked_points(coordinates[role], role, values.shape[axis])
        if points[0] > points[-1]:
            points, values = points[::-1], np.flip(values, axis)
        rising[role] = points
    names = list(field_names or (f"u{i}" for i in range(values.shape[-1])))
    if len(names) != values.shape[-1]:
        raise (TooManyNames if values.shape[-1] == 1 else ValueError)(
            f"there are {values.shape[-1]} fields for the names {names}. Give one name for each "
            "field, or, for files of one field each, one name for each file."
        )
    gridded = GriddedRuns(values, names, (None,), frame_intervals(rising["t"]))
    if isinstance(gridded.dt, np.ndarray) and rising["t"].dtype == np.float32:
        gridded.dt = rounded_interval(rising["t"], 1.0, notes) or gridded.dt
    x = rising["x"]
    gridded.origin = float(x[0]) if len(x) else None
    if "y" in rising:
        gridded.dx = (cell_width(x, "x"), cell_width(rising["y"], "y"))
    elif len(x) > 1:
        step = even_step(x, 0) if at_stations else frame_intervals(x)
        if isinstance(step, float):
            gridded.dx = (step,)
        else:
            x = as_decimals(x)
            gridded.positions = x if len(x) == values.shape[2] else (x[:-1] + x[1:]) / 2
    _apply_units(gridded, units or {}, notes)
    return gridded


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


def _apply_units(gridded: GriddedRuns, units: Mapping[str, str], notes: list[str]) -> None:
    """Give both space axes one unit, and keep the units for the comparison of files."""
    x, y = units.get("x", ""), units.get("y", "")
    sizes = metres_in(x), metres_in(y)
    if sizes[0] and sizes[1] and sizes[0] != sizes[1] and len(gridded.dx) == 2:
        gridded.dx = tuple(
            w and size and w * size for w, size in zip(gridded.dx, sizes, strict=True)
        )
        notes.append(f"x is in {x} and y is in {y}; dx gives both in metres.")
        x = "m"
    if any(unit.lower().startswith("degree") for unit in (x, y)):
        notes.append(IN_DEGREES)
    gridded.units = {"t": units.get("t", ""), "x": x}


def as_real(values: np.ndarray) -> np.ndarray:
    """Real floats in native byte order: float32 if stored in that or less, else float64."""
    if values.dtype.kind == "c":
        real, imaginary = (np.nanmax(np.abs(part)) for part in (values.real, values.imag))
        if imaginary > NEGLIGIBLE_IMAGINARY * real:
            raise ValueError(
                f"the data is complex, with an imaginary part of up to {imaginary:g} against a "
                f"real part of {real:g}. Save the two parts as separate variables."
            )
        values = values.real
    if values.dtype.kind not in "fiub":
        raise ValueError(f"expected numbers, got values of type {values.dtype}.")
    single = values.dtype.kind == "f" and values.dtype.itemsize <= 4
    return values.astype(np.float32 if single else np.float64, copy=False)


def _checked_points(points: np.ndarray, role: str, length: int) -> np.ndarray:
    points = as_real(as_points(points.ravel()))
    # Cell edges, one more than the cells, give the same spacing as centres.
    if len(points) != length and (role == "t" or len(points) != length + 1):
        raise ValueError(
            f"the coordinate {role} has {len(points)} entries, but that axis of the data has "
            f"{length}. Check axes= and coordinates=."
        )
    if not np.isfinite(points).all():
        raise ValueError(f"the coordinate {role} has missing or infinite entries.")
    gaps = np.diff(points) * (1 if points[-1] >= points[0] else -1)
    if (gaps <= 0).any():
        i = int(np.argmax(gaps <= 0))
        raise ValueError(
            f"the coordinate {role} is repeated or turns back: {points[i + 1]:g} follows "
            f"{points[i]:g} at entry {i + 1}. Remove what is doubled, or split the file into runs."
            + " If single precision has rounded it, save it in double."
            * (points.itemsize < 8)
        )
    return points
