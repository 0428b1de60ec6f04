"""Put the rows of a long table on their grid, with NaN where a row is absent."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fluxlearn.io.gridded import GriddedRuns, make_gridded
from fluxlearn.io.merge import SAME_SPACING, same_intervals
from fluxlearn.io.text.identifiers import Identifiers
from fluxlearn.io.tracks import BIN_THEM
from fluxlearn.trajectories.coordinates import even_step, frame_intervals, lattice_places
from fluxlearn.trajectories.limits import check_size

# Coordinates this close, against their range, are one value computed in two ways.
SAME_POINT = 3e-7
# With more holes than this, the positions are a stretched grid and not a few dead sensors.
MOST_ABSENT_CELLS = 0.25
# Rows that fill less of their grid than this are scattered points, and not readings with gaps.
LEAST_FILLED = 0.02

_CHECK_COLUMNS = "Check that the columns for time and position repeat their values."


Rows = np.ndarray | slice


class _Axis(NamedTuple):
    points: np.ndarray  # rising
    rows: np.ndarray  # the place of each row among the points


def pivot(
    points: Mapping[str, np.ndarray],
    values: np.ndarray,
    lines: np.ndarray,
    names: Sequence[str],
    units: Mapping[str, str],
    identifiers: Identifiers,
) -> list[GriddedRuns]:
    """One grid for each run, from each row's coordinates and ``(n_rows, n_fields)`` values."""
    groups: list[Rows] = [slice(None)]
    if "run" in points:
        order = np.argsort(points["run"], kind="stable")
        groups = list(np.split(order, np.flatnonzero(np.diff(points["run"][order])) + 1))
    clocks = [_distinct(points["t"][rows]) for rows in groups]
    for rows, clock in zip(groups, clocks, strict=True):
        if len(clock.points) < 2 and len(groups) > 1:
            raise ValueError(
                f"the run on line {lines[rows][0]} has a single frame. Check its label."
            )
    clocks = _on_one_clock(clocks)
    space = {role: _distinct(points[role]) for role in ("x", "y") if role in points}
    located = identifiers.positions is not None
    own = [{role: _of_run(space[role], rows, points[role]) for role in space} for rows in groups]
    for rows, clock, axes in zip(groups, clocks, own, strict=True):
        _check_not_scattered(len(lines[rows]), [clock, *axes.values()])
    filled = [{role: _with_absent_cells(axis) for role, axis in axes.items()} for axes in own]
    uneven = any(isinstance(frame_intervals(axes["x"].points), np.ndarray) for axes in filled)
    if located or (uneven and "y" not in space):
        # All runs share one list of positions, so a station that one of them lacks is NaN there.
        own = filled = [{"x": _Axis(space["x"].points, space["x"].rows[rows])} for rows in groups]

    parts = []
    for rows, clock, seen, cells in zip(groups, clocks, own, filled, strict=True):
        axes = {"t": clock, **cells}
        _check_not_scattered(len(clock.rows), list(axes.values()))
        shape = tuple(len(axis.points) for axis in axes.values())
        check_size([len(groups), *shape, len(names)], 8, f"a grid of {shape}", _CHECK_COLUMNS)
        places = np.ravel_multi_index([axis.rows for axis in axes.values()], shape)
        _check_no_repeats(places, lines[rows])
        grid = np.full((1, *shape, len(names)), np.nan)
        grid.reshape(-1, len(names))[places] = values[rows]
        coordinates = {role: axis.points for role, axis in axes.items()}
        gridded = make_gridded(grid, coordinates, names, units, identifiers.of_stations)
        gridded.located = located
        for role, axis in cells.items():
            if n_absent := len(axis.points) - len(seen[role].points):
                gridded.notes.append(
                    f"{n_absent} positions in {role} have no rows; they are read as NaN."
                )
        if 2 * len(places) <= grid[..., 0].size:
            gridded.notes.append(f"Half or more of a run's grid has no rows. {_CHECK_COLUMNS}")
        parts.append(gridded)
    return parts


def _check_not_scattered(n_rows: int, axes: Sequence[_Axis]) -> None:
    shape = tuple(len(axis.points) for axis in axes)
    share = n_rows / math.prod(shape)
    # On a grid, even one with many gaps, a position is seen more than once.
    if share < LEAST_FILLED or (share < 0.25 and n_rows < 2 * max(shape[1:])):
        raise ValueError(
            f"the rows are scattered, not on a grid: one of shape {shape}, for all their times and "
            f"positions, is far too large for {n_rows} rows. If they are readings, round their "
            f"times and positions to common values. If they follow individuals, they are tracks. "
            f"{BIN_THEM}"
        )


def _distinct(coordinate: np.ndarray) -> _Axis:
    points = np.unique(coordinate)
    scale = min(np.abs(points).max(), np.ptp(points))
    points = points[np.concatenate([[True], np.diff(points) > SAME_POINT * scale])]
    return _Axis(points, np.searchsorted(points[1:], coordinate, side="right").astype(np.int32))


def _of_run(whole: _Axis, rows: Rows, coordinate: np.ndarray) -> _Axis:
    """A run's own positions, with those that it skips if the whole table's grid is its own."""
    if isinstance(rows, slice):
        return whole
    own = _distinct(coordinate[rows])
    index = whole.rows[rows]
    first, last = index.min(), index.max()
    if len(own.points) > 2 and even_step(own.points) is None:
        span = whole.points[first : last + 1]
        if even_step(span) is not None:
            return _Axis(span, index - first)
    return own


def _filled(axis: _Axis, places: np.ndarray) -> _Axis:
    check_size([places[-1] + 1], 16, "the grid", _CHECK_COLUMNS)
    points = np.linspace(axis.points[0], axis.points[-1], places[-1] + 1)
    return _Axis(points, places[axis.rows])


def _with_absent_cells(axis: _Axis) -> _Axis:
    if len(axis.points) < 3 or even_step(axis.points) is not None:
        return axis
    places = lattice_places(axis.points)
    if places is None or len(places) < (1 - MOST_ABSENT_CELLS) * (places[-1] + 1):
        return axis
    return _filled(axis, places)


def _on_one_clock(clocks: list[_Axis]) -> list[_Axis]:
    """Runs share one dt, so a frame that only some of them lack becomes a frame of NaN."""
    if len(clocks) == 1:
        return clocks
    stated = [(frame_intervals(clock.points), len(clock.points) - 1) for clock in clocks]
    intervals = [np.broadcast_to(np.asarray(dt), n) for dt, n in stated]
    if same_intervals(intervals):
        return clocks
    step = min(dt.min() for dt in intervals)
    counts = [np.rint(dt / step) for dt in intervals]
    filled = []
    for clock, dt, count in zip(clocks, intervals, counts, strict=True):
        # Anything else is a true conflict, which is reported when the runs are joined.
        if not np.allclose(dt, count * step, rtol=0, atol=10 * SAME_SPACING * step):
            return clocks
        filled.append(_filled(clock, np.concatenate([[0], np.cumsum(count)]).astype(np.int64)))
    return filled


def _check_no_repeats(places: np.ndarray, lines: np.ndarray) -> None:
    ordered = np.sort(places)
    repeats = ordered[1:][ordered[1:] == ordered[:-1]]
    if len(repeats):
        first, second = lines[places == repeats[0]][:2]
        raise ValueError(
            f"lines {first} and {second} have the same time and position. Delete one; or, if "
            "they belong to different runs, name that column with coordinates={'run': ...}."
        )
