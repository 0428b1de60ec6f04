"""Put the rows of a long table on their grid, with NaN where a row is absent."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from fluxlearn.io.grid import SAME_SPACING, same_intervals
from fluxlearn.io.gridded import as_runs
from fluxlearn.io.tracks import BIN_THEM
from fluxlearn.trajectories.coordinates import (
    even_step,
    frame_intervals,
    is_uneven,
    lattice_places,
    on_time,
)
from fluxlearn.trajectories.limits import check_size

# Coordinates this close, against their range, are one value computed in two ways.
SAME_POINT = 3e-7
# With more holes than this, the positions are a stretched grid and not a few dead sensors.
MOST_ABSENT_CELLS = 0.25
# Rows that fill less of their grid than this are scattered points, and not readings with gaps.
LEAST_FILLED = 0.02

_CHECK_COLUMNS = "Check that the columns for time and position repeat their values."


def pivot(
    points: pd.DataFrame,
    readings: pd.DataFrame,
    units: Mapping[str, str],
    dated: bool,
    at_stations: bool,
    stations: np.ndarray | None,
    notes: list[str],
) -> list[xr.DataArray]:
    """One grid for each run, from each row's point and readings. All have the `stations`."""
    groups = list(points.groupby("run").indices.values()) if "run" in points else [slice(None)]
    where = {role: points[role].to_numpy() for role in "txy" if role in points}
    whole = {role: _distinct(where[role]) for role in "xy" if role in where}
    if "y" not in whole:
        where["t"] = on_time(where["t"], _nearest(whole["x"], where["x"]), groups, dated, notes)
    clocks = [_distinct(where["t"][rows]) for rows in groups]
    seen = [{r: _of_run(whole[r], _distinct(where[r][rows])) for r in whole} for rows in groups]
    for rows, clock, axes in zip(groups, clocks, seen, strict=True):
        lines = points.index[rows]
        if len(clock) < 2 and len(groups) > 1:
            raise ValueError(f"the run on line {lines[0]} has a single frame. Check its label.")
        _check_not_scattered((len(clock), *map(len, axes.values())), len(lines))
    grids = [{role: _with_absent_cells(axis) for role, axis in axes.items()} for axes in seen]
    uneven = any(is_uneven(axes["x"]) for axes in grids)
    if stations is not None or (uneven and "y" not in whole):
        # All runs share one list of positions, so a station that one of them lacks is NaN there.
        seen = grids = [{"x": whole["x"] if stations is None else stations}] * len(groups)

    parts = []
    names = list(readings)
    values = readings.to_numpy()
    for rows, clock, own, cells in zip(groups, _on_one_clock(clocks), seen, grids, strict=True):
        axes = {"t": clock, **cells}
        lines = points.index[rows]
        shape = tuple(map(len, axes.values()))
        _check_not_scattered(shape, len(lines))
        check_size([len(groups), *shape, len(names)], 8, f"a grid of {shape}", _CHECK_COLUMNS)
        places = np.ravel_multi_index([_nearest(axes[r], where[r][rows]) for r in axes], shape)
        for place in np.flatnonzero(np.bincount(places) > 1):
            first, second = lines[places == place][:2]
            raise ValueError(
                f"lines {first} and {second} have the same time and position. Delete one; or, if "
                "they belong to different runs, name that column with coordinates={'run': ...}."
                + " If the clocks went back, add a column of time zones."
                * dated
            )
        grid = np.full((1, *shape, len(names)), np.nan)
        grid.reshape(-1, len(names))[places] = values[rows]
        parts.append(as_runs(grid, axes, names, units, at_stations))
        for role in cells:
            if n_absent := len(cells[role]) - len(own[role]):
                notes.append(f"{n_absent} positions in {role} have no rows; they are read as NaN.")
        if 2 * len(places) <= math.prod(shape):
            notes.append(f"Half or more of a run's grid has no rows. {_CHECK_COLUMNS}")
    return parts


def _check_not_scattered(shape: tuple[int, ...], n_rows: int) -> None:
    share = n_rows / math.prod(shape)
    # On a grid, even one with many gaps, a position is seen more than once.
    if share < LEAST_FILLED or (share < 0.25 and n_rows < 2 * max(shape[1:])):
        raise ValueError(
            f"the rows are scattered, not on a grid: one of shape {shape}, for all their times and "
            f"positions, is far too large for {n_rows} rows. If they are readings, round their "
            f"times and positions to common values. If they are tracks: {BIN_THEM}"
        )


def _distinct(coordinate: np.ndarray) -> np.ndarray:
    points = np.sort(pd.unique(coordinate))
    scale = min(np.abs(points).max(), np.ptp(points))
    return points[np.diff(points, prepend=-np.inf) > SAME_POINT * scale]


def _nearest(points: np.ndarray, coordinate: np.ndarray) -> np.ndarray:
    return np.searchsorted(points[:-1] + np.diff(points) / 2, coordinate).astype(np.int32)


def _of_run(whole: np.ndarray, own: np.ndarray) -> np.ndarray:
    """A run's own positions, with those that it skips if the whole table's grid is its own."""
    first, last = _nearest(whole, own[[0, -1]])
    span = whole[first : last + 1]
    return span if len(own) > 2 and not even_step(own) and even_step(span) else own


def _filled(points: np.ndarray, n_steps: float) -> np.ndarray:
    check_size([int(n_steps) + 1], 16, "the grid", _CHECK_COLUMNS)
    return np.linspace(points[0], points[-1], int(n_steps) + 1)


def _with_absent_cells(points: np.ndarray) -> np.ndarray:
    places = None if len(points) < 3 or even_step(points) else lattice_places(points)
    if places is None or len(places) < (1 - MOST_ABSENT_CELLS) * (places[-1] + 1):
        return points
    return _filled(points, places[-1])


def _on_one_clock(clocks: list[np.ndarray]) -> list[np.ndarray]:
    """Runs share one dt, so a frame that only some of them lack becomes a frame of NaN."""
    intervals = [np.broadcast_to(np.asarray(frame_intervals(c)), len(c) - 1) for c in clocks]
    if len(clocks) == 1 or same_intervals(intervals):
        return clocks
    step = min(dt.min() for dt in intervals)
    # Otherwise each run keeps its own times.
    if any(abs(dt / step - np.rint(dt / step)).max() > 10 * SAME_SPACING for dt in intervals):
        return clocks
    return [_filled(c, np.rint(dt / step).sum()) for c, dt in zip(clocks, intervals, strict=True)]
