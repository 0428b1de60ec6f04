"""Join the runs of all files into the one set of trajectories that an estimator takes."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np

from fluxlearn.io.gridded import Boundary, GriddedRuns
from fluxlearn.io.units import metres_in, seconds_in

# Spacings taken from rounded coordinates differ by about this much from file to file.
SAME_SPACING = 1e-3

_APART = "Read them separately."


def merged_data(parts: Sequence[GriddedRuns]) -> np.ndarray | list[np.ndarray]:
    """One array if all runs have one shape, else a list; a lone field loses its axis."""
    first = parts[0]
    blocks = []
    for gridded in parts:
        if len(gridded.dx) != len(first.dx):
            raise ValueError(f"Some trajectories are 1-D and some are 2-D. {_APART}")
        values = _in_order(gridded, first.field_names)
        blocks.append(values[..., 0] if values.shape[-1] == 1 else values)
    if len({block.shape[1:] for block in blocks}) > 1:
        return [np.require(run, requirements=["C", "W"]) for block in blocks for run in block]
    return np.require(
        np.concatenate(blocks) if len(blocks) > 1 else blocks[0], requirements=["C", "W"]
    )


def _in_order(gridded: GriddedRuns, names: Sequence[str]) -> np.ndarray:
    if gridded.field_names == list(names):
        return gridded.values
    own, wanted = ([name.casefold() for name in n] for n in (gridded.field_names, names))
    if sorted(own) != sorted(wanted) or len(set(own)) < len(own):
        raise ValueError(
            f"The files hold different fields: {list(names)} and {gridded.field_names}. "
            "Choose common ones with variables=, or read the files separately."
        )
    return gridded.values[..., [own.index(name) for name in wanted]]


def as_fields(parts: Sequence[GriddedRuns]) -> GriddedRuns:
    """The fields of several files or sheets, which must share their grid, side by side."""
    first, names = parts[0], [name for part in parts for name in part.field_names]
    shapes = [part.values.shape[:-1] for part in parts]
    origins = [part.origin for part in parts if part.origin is not None]
    if len(set(shapes)) > 1 or not np.allclose(origins, origins[:1], rtol=1e-6, atol=0):
        raise ValueError(
            f"The fields {names} lie on different grids, of shapes {[s[1:] for s in shapes]}"
            + f" that start at x = {origins}" * bool(origins)
            + ". Bring them to the same times and cells."
        )
    check_units(parts)
    dx = merged_dx(parts, None)
    return replace(
        first,
        values=np.concatenate([part.values for part in parts], axis=-1),
        field_names=names,
        dx=first.dx if dx is None else tuple(np.atleast_1d(dx).tolist()),
        dt=merged_dt(parts, None),
        positions=merged_positions(parts),
    )


def check_units(parts: Sequence[GriddedRuns]) -> None:
    """Raise if equal spacings would hide that the files measure in different units."""
    for role, size in (("t", seconds_in), ("x", metres_in)):
        units = {part.units[role] for part in parts if size(part.units[role])}
        if len({size(unit) for unit in units}) > 1:
            raise ValueError(
                f"The files give {role} in different units, {sorted(units)}. Convert them to one."
            )


def merged_positions(parts: Sequence[GriddedRuns]) -> np.ndarray | None:
    """The positions that all parts share, if their cells are uneven."""
    positions = next((part.positions for part in parts if part.positions is not None), None)
    if positions is None:
        return None
    tolerance = SAME_SPACING * np.diff(positions).min()
    for part in parts:
        same = part.values.shape[2] == len(positions) and part.dx == (None,)
        if not same or (
            part.positions is not None and np.abs(part.positions - positions).max() > tolerance
        ):
            raise ValueError(
                f"The trajectories have their cells at different positions, some of them "
                f"non-uniform. {_APART}"
            )
    return positions


def positive(value: Any, name: str) -> np.ndarray:
    """A spacing as a flat array of positive numbers. Durations become seconds."""
    try:
        array = np.ravel(value)
        if array.dtype == object:
            array = np.array([v.total_seconds() if isinstance(v, timedelta) else v for v in array])
        if array.dtype.kind == "m":
            array = array / np.timedelta64(1, "s")
        array = np.empty(0) if array.dtype.kind == "M" else array.astype(np.float64)
    except (TypeError, ValueError):
        array = np.empty(0)
    if not array.size or not (np.isfinite(array) & (array > 0)).all():
        raise ValueError(f"{name} must be positive and finite; got {value!r}.")
    return array


def merged_dx(
    parts: Sequence[GriddedRuns], given: np.ndarray | None
) -> float | tuple[float, ...] | None:
    """The cell width that all parts share, or the caller's in its place."""
    n_axes = len(parts[0].dx)
    widths: list[float] = []
    for stated in zip(*(gridded.dx for gridded in parts), strict=True):
        known = [width for width in stated if width is not None]
        if known and not np.allclose(known, known[0], rtol=SAME_SPACING, atol=0):
            raise ValueError(
                f"The trajectories have different dx, from {min(known):g} to {max(known):g}. "
                + _APART
            )
        widths += known[:1]
    if given is not None:
        if any(part.positions is not None for part in parts):
            raise ValueError(
                "dx is one width, but the grid in the file is non-uniform. Leave dx out, and use "
                "the result's positions."
            )
        if len(given) not in (1, n_axes):
            raise ValueError(f"dx has {len(given)} entries, but the data is {n_axes}-D in space.")
        widths = np.broadcast_to(given, n_axes).tolist()
    if not widths:
        return None
    if len(widths) < n_axes:
        raise ValueError("The file gives the spacing of only one of two axes: pass dx=(dx, dy).")
    return widths[0] if n_axes == 1 else tuple(widths)


def same_intervals(intervals: Sequence[float | np.ndarray]) -> bool:
    """Whether the shorter series of intervals are all the start of the longest."""
    longest = np.atleast_1d(max(intervals, key=np.size))
    return all(
        np.allclose(dt, longest[: np.size(dt)], rtol=SAME_SPACING, atol=0) for dt in intervals
    )


def merged_dt(parts: Sequence[GriddedRuns], given: np.ndarray | None) -> float | np.ndarray | None:
    """The frame intervals that all parts share, or the caller's in their place."""
    timed = [(r.dt, r.values.shape[1] - 1) for r in parts if r.dt is not None]
    if timed and not same_intervals([np.broadcast_to(dt, max(n, 1)) for dt, n in timed]):
        raise ValueError(f"The trajectories have different intervals dt between frames. {_APART}")
    stated = max(timed, key=lambda pair: pair[1])[0] if timed else None
    if given is None:
        return stated
    if len(given) == 1:
        if isinstance(stated, np.ndarray):
            raise ValueError(
                f"dt={given[0]:g} is one interval, but the frames in the file are uneven "
                f"({stated.min():g} to {stated.max():g} apart). Leave dt out, or give them all."
            )
        return float(given[0])
    n_intervals = max(gridded.values.shape[1] for gridded in parts) - 1
    if len(given) != n_intervals:
        raise ValueError(f"dt must be one interval or {n_intervals}; got {len(given)}.")
    return given


def merged_boundary(parts: Sequence[GriddedRuns]) -> Boundary:
    """The boundary that the files state, if any does."""
    stated = {gridded.boundary for gridded in parts} - {"auto"}
    if len(stated) > 1:
        raise ValueError(
            f"The files have different boundaries: {sorted(map(str, stated))}. {_APART}"
        )
    return stated.pop() if stated else "auto"
