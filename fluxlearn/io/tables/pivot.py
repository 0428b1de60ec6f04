"""Put the rows of a long table on their grid, with NaN where a row is absent."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fluxlearn.io.gridded import GriddedRuns, make_gridded
from fluxlearn.io.merge import SAME_SPACING, same_intervals
from fluxlearn.io.tracks import BIN_THEM
from fluxlearn.trajectories.coordinates import even_step, frame_intervals, lattice_places, on_time
from fluxlearn.trajectories.limits import check_size

# Coordinates this close, against their range, are one value computed in two ways.
SAME_POINT = 3e-7
# With more holes than this, the positions are a stretched grid and not a few dead sensors.
MOST_ABSENT_CELLS = 0.25
# Rows that fill less of their grid than this are scattered points, and not readings with gaps.
LEAST_FILLED = 0.02

_CHECK_COLUMNS = "Check that the columns for time and position repeat their values."


class _Axis(NamedTuple):
    points: np.ndarray  # rising
    rows: np.ndarray  # the place of each row among the points


def pivot(
    points: pd.DataFrame,
    readings: pd.DataFrame,
    units: Mapping[str, str],
    dated: bool,
    at_stations: bool,
    stations: np.ndarray | None,
    notes: list[str],
) -> list[GriddedRuns]:
    """One grid for each run, from each row's point and readings. All have the `stations`."""
    groups = list(points.groupby("run").indices.values()) if "run" in points else [slice(None)]
    space = {role: _distinct(points[role].to_numpy()) for role in "xy" if role in points}
    times = points["t"].to_numpy()
    if "y" not in space:
        times = on_time(times, space["x"].rows, groups, dated, notes)
    clocks = [_distinct(times[rows]) for rows in groups]
    own = [{r: _of_run(space[r], rows, points[r].to_numpy()) for r in space} for rows in groups]
    for rows, clock, axes in zip(groups, clocks, own, strict=True):
        if len(clock.points) < 2 and len(groups) > 1:
            line = points.index[rows][0]
            raise ValueError(f"the run on line {line} has a single frame. Check its label.")
        _check_not_scattered([clock, *axes.values()])
    filled = [{role: _with_absent_cells(axis) for role, axis in axes.items()} for axes in own]
    uneven = any(isinstance(frame_intervals(axes["x"].points), np.ndarray) for axes in filled)
    if stations is not None or (uneven and "y" not in space):
        # All runs share one list of positions, so a station that one of them lacks is NaN there.
        x = space["x"] if stations is None else _Axis(stations, stations.searchsorted(points["x"]))
        own = filled = [{"x": _Axis(x.points, x.rows[rows])} for rows in groups]

    parts, names, values = [], list(readings), readings.to_numpy()
    for rows, clock, seen, cells in zip(groups, _on_one_clock(clocks), own, filled, strict=True):
        axes = {"t": clock, **cells}
        shape = _check_not_scattered(list(axes.values()))
        check_size([len(groups), *shape, len(names)], 8, f"a grid of {shape}", _CHECK_COLUMNS)
        places = np.ravel_multi_index([axis.rows for axis in axes.values()], shape)
        for place in np.flatnonzero(np.bincount(places) > 1):
            first, second = points.index[rows][places == place][:2]
            raise ValueError(
                f"lines {first} and {second} have the same time and position. Delete one; or, if "
                "they belong to different runs, name that column with coordinates={'run': ...}."
            )
        grid = np.full((1, *shape, len(names)), np.nan)
        grid.reshape(-1, len(names))[places] = values[rows]
        coordinates = {role: axis.points for role, axis in axes.items()}
        parts.append(make_gridded(grid, coordinates, names, notes, units, at_stations))
        for role, axis in cells.items():
            if n_absent := len(axis.points) - len(seen[role].points):
                notes.append(f"{n_absent} positions in {role} have no rows; they are read as NaN.")
        if 2 * len(places) <= math.prod(shape):
            notes.append(f"Half or more of a run's grid has no rows. {_CHECK_COLUMNS}")
    return parts


def _check_not_scattered(axes: Sequence[_Axis]) -> tuple[int, ...]:
    shape, n_rows = tuple(len(axis.points) for axis in axes), len(axes[0].rows)
    share = n_rows / math.prod(shape)
    # On a grid, even one with many gaps, a position is seen more than once.
    if share < LEAST_FILLED or (share < 0.25 and n_rows < 2 * max(shape[1:])):
        raise ValueError(
            f"the rows are scattered, not on a grid: one of shape {shape}, for all their times and "
            f"positions, is far too large for {n_rows} rows. If they are readings, round their "
            f"times and positions to common values. If they follow individuals, they are tracks. "
            f"{BIN_THEM}"
        )
    return shape


def _distinct(coordinate: np.ndarray) -> _Axis:
    points = np.unique(coordinate)
    scale = min(np.abs(points).max(), np.ptp(points))
    points = points[np.concatenate([[True], np.diff(points) > SAME_POINT * scale])]
    return _Axis(points, np.searchsorted(points[1:], coordinate, side="right").astype(np.int32))


def _of_run(whole: _Axis, rows: np.ndarray | slice, coordinate: np.ndarray) -> _Axis:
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
