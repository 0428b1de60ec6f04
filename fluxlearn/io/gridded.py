"""The one form that every reader returns, and the checks on its values and coordinates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fluxlearn.io.axes import GRID
from fluxlearn.trajectories.coordinates import as_points, cell_width, frame_intervals

# Spectral solvers leave an imaginary part of round-off; this allows for single precision.
NEGLIGIBLE_IMAGINARY = 1e-6

Boundary = str | tuple["Boundary", ...]


@dataclass
class GriddedRuns:
    """Runs that share a grid and a clock."""

    values: np.ndarray  # (n_runs, n_times, *cells, n_fields)
    field_names: list[str]
    dx: tuple[float | None, ...]  # one for each space axis
    dt: float | np.ndarray | None
    boundary: Boundary = "auto"
    notes: list[str] = field(default_factory=list)  # shown to the caller as warnings


def make_gridded(
    values: np.ndarray,
    coordinates: Mapping[str, np.ndarray],
    field_names: Sequence[str] | None = None,
) -> GriddedRuns:
    """Check ``(n_runs, n_times, *cells, n_fields)`` values and turn every coordinate to rise."""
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
        raise ValueError(f"there are {values.shape[-1]} fields for the names {names}.")
    dx = tuple(cell_width(rising[role], role) for role in roles[1:])
    return GriddedRuns(values, names, dx, frame_intervals(rising["t"]))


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
        )
    return points
