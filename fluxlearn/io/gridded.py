"""The one form that every reader returns: an xarray of runs, with checked values and coordinates.

Its dimensions are ``(run, t, x[, y], field)``. Those that the file marks out have rising
coordinates, with their ``units``. Its attributes hold what else the file states: ``dx`` for each
axis by its name, ``dt``, ``boundary`` for each axis by its name, and ``at_stations``.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from fluxlearn.io.axes import GRID
from fluxlearn.trajectories.coordinates import as_decimals, as_points, is_uneven

# Spectral solvers leave an imaginary part of round-off; this allows for single precision.
NEGLIGIBLE_IMAGINARY = 1e-6


class TooManyNames(ValueError):
    """Several names were given to a file that has one field without a name."""


def as_runs(
    values: np.ndarray,
    coordinates: Mapping[str, np.ndarray],
    field_names: Sequence[str] | None,
    units: Mapping[str, str] | None = None,
    at_stations: bool = False,
) -> xr.DataArray:
    """Check and label ``(n_runs, n_times, *cells, n_fields)`` values.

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
    rising = {}
    for axis, role in enumerate(roles, start=1):
        if role not in coordinates:
            continue
        points = _checked_points(coordinates[role], role, values.shape[axis])
        if points[0] > points[-1]:
            points = points[::-1]
            values = np.flip(values, axis)
        if len(points) > values.shape[axis]:
            points = _of_cells(points)
        rising[role] = (role, points, {"units": (units or {}).get(role, "")})
    names = list(field_names or (f"u{i}" for i in range(values.shape[-1])))
    if len(names) != values.shape[-1]:
        raise (TooManyNames if values.shape[-1] == 1 else ValueError)(
            f"there are {values.shape[-1]} fields for the names {names}. Give one name for each "
            "field, or, for files of one field each, one name for each file."
        )
    stated: dict[str, object] = {"dx": {}, "dt": None, "boundary": {}, "at_stations": at_stations}
    return xr.DataArray(values, rising | {"field": names}, ("run", *roles, "field"), attrs=stated)


def _of_cells(edges: np.ndarray) -> np.ndarray:
    """A point for each cell. Even edges keep their digits, by which rounding is known."""
    if not is_uneven(edges):
        return edges[:-1]
    edges = as_decimals(edges)
    return (edges[:-1] + edges[1:]) / 2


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
    points = points.ravel()
    if len(points) == 1 and points.dtype.kind in "iumM":
        # Other files may hold the other frames, so a lone time cannot count from itself.
        points = as_points(np.append(np.zeros_like(points), points))[1:]
    points = as_real(as_points(points))
    # Cells may be marked out by their edges, which are one more.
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
