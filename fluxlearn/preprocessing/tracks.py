"""Density and flow from the tracks of people or vehicles."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr
from sklearn.utils import Bunch

from fluxlearn.trajectories.coordinates import as_decimals, as_points
from fluxlearn.trajectories.limits import check_size
from fluxlearn.trajectories.spacing import check_dt
from fluxlearn.validation import check_number, is_sequence

# The Gaussian ends at this many standard deviations, so that a finite line can hold all of it.
TRUNCATE = 4.0
# Times and lengths that differ by this share of a step are equal but for round-off, which is
# this coarse for a camera's frames in seconds since 1970.
ROUND_OFF = 1e-4

CHECK_UNITS = "Check that dx, dt and extent are in the units of positions and times."


def bin_tracks(
    ids: ArrayLike,
    times: ArrayLike,
    positions: ArrayLike,
    *,
    dx: float,
    dt: float | timedelta,
    extent: tuple[float, float] | None = None,
    period: float | None = None,
    smoothing: float = 0.0,
) -> Bunch:
    """Turn tracks on a line or a loop into density and flow on a grid.

    Each individual is present from its first row to its last, and moves evenly between rows,
    across gaps too. The density is the number in a cell at a frame's instant, over ``dx``. So
    ``dx * density.sum()`` is exactly the number present, or the part of it inside `extent`.

    The flow is the net number that cross a face in unit time, between the frame before and the
    frame after, averaged over the cell's two faces. Continuity then holds to round-off on every
    face between two cells, a loop's seam included::

        change = np.gradient(density, dt, axis=0)
        (change[:, 1:] + change[:, :-1]) / 2 + np.diff(flow, axis=1) / dx == 0

    The exception is within a frame of where someone appears or vanishes: that is a source, and
    their flow is taken over the time that they are there.

    Parameters
    ----------
    ids : array-like of shape (n_rows,)
        Whose row each is, as numbers or text. Rows may come in any order.
    times : array-like of shape (n_rows,)
        Numbers, or dates or durations, which count in seconds.
    positions : array-like of shape (n_rows,)
        The distance along the path. On a loop it may wrap or run on, but must change by less
        than half a lap between an individual's rows.
    dx : float
        The cell width. On a loop, the nearest width that divides `period` is used.
    dt : float or timedelta
        The time between frames, which start at the earliest row.
    extent : (float, float), optional
        The stretch of a line to cover, a whole number of cells long. By default it holds everyone.
    period : float, optional
        The length of a loop, whose first cell starts at position 0. By default the path is a line.
    smoothing : float, default=0.0
        The standard deviation of a Gaussian over which each individual is spread, in the unit of
        `positions`. About the distance between neighbours gives smooth fields.

    Returns
    -------
    Bunch
        data : ndarray of shape (1, n_times, n_cells, 2)
            The density, and the flow toward higher positions.
        dx, dt : float
        positions : None
            As from `read_trajectories`, since the cells are even.
        boundary : {"periodic", "observed"}
            For a loop, and for a line.
        field_names : list of str
            ``["density", "flow"]``.
        extent : (float, float)
            The outer faces of the first and the last cell.

    Notes
    -----
    A frame's flow draws on the next frame's positions. A forecast that starts from it therefore
    knows part of its first step: judge it at longer leads.

    Examples
    --------
    >>> walk = bin_tracks([7, 7], [0.0, 2.0], [0.5, 2.5], dx=1.0, dt=1.0)
    >>> walk.data[0, :, :, 0].tolist()
    [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]
    """
    dx = check_number("dx", dx)
    step = check_dt(dt)
    if not isinstance(step, float):
        raise ValueError(f"dt must be one interval; got {dt!r}.")
    smoothing = check_number("smoothing", smoothing, zero_allowed=True)
    ids, times, positions = _checked_rows(ids, times, positions)
    try:
        with np.errstate(over="ignore"):
            grid = _make_grid(positions, dx, extent, period, smoothing)
            n_times = math.floor(times.max() / step + ROUND_OFF) + 1
    except OverflowError:
        raise ValueError(f"The grid would be endless. {CHECK_UNITS}") from None
    if n_times < 2:
        raise ValueError(
            f"The tracks last {times.max():g}, less than dt={step:g}, so there is only one frame. "
            "Give dt in the unit of times."
        )
    # One long track takes a few arrays of the result's size on the way.
    check_size([n_times, grid.n_cells, 2], 4 * 8, "The grid", CHECK_UNITS)

    data = np.zeros((n_times, grid.n_cells, 2))
    for clock, path in _tracks(ids, times / step, positions):
        if period is not None:
            path = np.unwrap(path, period=period)
        frames = np.arange(math.ceil(clock[0] - ROUND_OFF), math.floor(clock[-1] + ROUND_OFF) + 1)
        if not len(frames):
            continue
        # Its frames, and one on either side as far as the track and the recording go.
        around = np.arange(frames[0] - 1, frames[-1] + 2).clip(0, n_times - 1)
        instants = around.clip(min(clock[0], frames[0]), max(clock[-1], frames[-1]))
        behind = grid.share_behind(np.interp(instants, clock, path))
        data[frames, :, 0] += np.diff(behind[1:-1]) / grid.dx
        # Someone who is seen only once has crossed nothing.
        spans = np.maximum(instants[2:] - instants[:-2], ROUND_OFF) * step
        crossing = (behind[:-2] - behind[2:]) / spans[:, None]
        data[frames, :, 1] += (crossing[:, 1:] + crossing[:, :-1]) / 2
    if not data[..., 0].any():
        raise ValueError(
            f"Nobody is on the grid at any frame: positions run from {positions.min():g} to "
            f"{positions.max():g}. Check extent and dt."
        )
    return Bunch(
        data=data[None],
        dx=grid.dx,
        positions=None,
        dt=step,
        boundary="observed" if period is None else "periodic",
        field_names=["density", "flow"],
        extent=(grid.start, grid.start + grid.n_cells * grid.dx),
    )


@dataclass(frozen=True)
class _Grid:
    start: float
    dx: float
    n_cells: int
    period: float | None
    smoothing: float

    def share_behind(self, places: NDArray) -> NDArray:
        """How much of someone at each place lies behind each face, ``(n_places, n_cells + 1)``.

        On a loop this falls by one with every lap, so that its change counts the crossings.
        """
        if self.period is None:
            faces = self.start + self.dx * np.arange(self.n_cells + 1)
            return self._below(faces - places[:, None])
        laps, places = np.divmod(places, self.period)
        distances = self.dx * np.arange(self.n_cells) - places[:, None]
        reach = math.ceil(TRUNCATE * self.smoothing / self.period) + 1
        images = (self._below(distances + lap * self.period) for lap in range(-reach, reach + 1))
        behind = sum(images) - laps[:, None]
        # The last face is the first, one lap on.
        return np.column_stack([behind, behind[:, 0] + 1])

    def _below(self, distances: NDArray) -> NDArray:
        if not self.smoothing:
            return (distances > 0).astype(np.float64)
        tail = ndtr(-TRUNCATE)
        return np.clip((ndtr(distances / self.smoothing) - tail) / (1 - 2 * tail), 0, 1)


def _make_grid(
    positions: NDArray,
    dx: float,
    extent: tuple[float, float] | None,
    period: float | None,
    smoothing: float,
) -> _Grid:
    if period is not None:
        if extent is not None:
            raise ValueError("extent is for a line and period for a loop. Pass only one.")
        period = check_number("period", period)
        if max(2 * dx, smoothing) > period:
            raise ValueError(
                f"A loop of period={period:g} is too short for dx={dx:g} and "
                f"smoothing={smoothing:g}. Give all three in the unit of positions."
            )
        n_cells = round(period / dx)
        return _Grid(0.0, period / n_cells, n_cells, period, smoothing)
    if extent is None:
        low, high = positions.min() - TRUNCATE * smoothing, positions.max() + TRUNCATE * smoothing
        start = min(dx * math.floor(low / dx), float(low))
        return _Grid(start, dx, math.floor((high - start) / dx + ROUND_OFF) + 1, None, smoothing)
    ends = np.asarray(extent if is_sequence(extent) else [])
    numbers = ends.shape == (2,) and ends.dtype.kind in "fiu" and np.isfinite(ends).all()
    if not numbers or ends[0] >= ends[1]:
        raise ValueError(f"extent must be a finite pair (low, high), low first; got {extent!r}.")
    cells = float(ends[1] - ends[0]) / dx
    if abs(cells - round(cells)) > ROUND_OFF or cells < 0.5:
        raise ValueError(
            f"extent={extent!r} is {cells:g} cells of dx={dx:g} long. Make that a whole number."
        )
    return _Grid(float(ends[0]), dx, round(cells), None, smoothing)


def _checked_rows(
    ids: ArrayLike, times: ArrayLike, positions: ArrayLike
) -> tuple[NDArray, NDArray, NDArray]:
    """The three columns, with the times as floats after the earliest."""
    shapes = [np.shape(column) for column in (ids, times, positions)]
    if len(set(shapes)) > 1 or len(shapes[0]) != 1 or not shapes[0][0]:
        raise ValueError(
            "ids, times and positions must each have shape (n_rows,), with at least one row; got "
            f"{shapes}. For tracks in a plane, pass the distance along the path as positions."
        )
    labels, clock = np.asarray(ids), np.asarray(times)
    if labels.dtype == object:
        missing = np.isin(labels.astype(str), ["None", "nan", "<NA>"])
        labels = labels.astype(str)
    else:
        missing = labels != labels
    _refuse_missing(missing | np.ma.getmaskarray(np.ma.asarray(ids)), "ids")
    if clock.dtype == object:
        times = as_points(clock)
    elif clock.dtype.kind in "mM":
        _refuse_missing(np.isnat(clock), "times")
        times = (clock - clock.min()) / np.timedelta64(1, "s")
    clock = _numbers(times, "times")
    return labels, clock - clock.min(), _numbers(positions, "positions")


def _numbers(column: ArrayLike, name: str) -> NDArray[np.float64]:
    try:
        values = as_decimals(np.asarray(column))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers; convert text first ({error}).") from None
    _refuse_missing(~np.isfinite(values) | np.ma.getmaskarray(np.ma.asarray(column)), name)
    return values


def _refuse_missing(missing: NDArray, name: str) -> None:
    if missing.any():
        raise ValueError(
            f"{name} is missing or infinite in row {np.argmax(missing)}. Drop such rows: a track "
            "is interpolated across its gaps."
        )


def _tracks(ids: NDArray, times: NDArray, positions: NDArray) -> Iterator[tuple[NDArray, NDArray]]:
    """Each individual's rising times, and its positions at them."""
    order = np.lexsort((times, ids))
    for rows in np.split(order, np.flatnonzero(ids[order][1:] != ids[order][:-1]) + 1):
        repeats = np.flatnonzero(np.diff(times[rows]) == 0)
        if len(repeats):
            first, second = rows[repeats[0] : repeats[0] + 2]
            raise ValueError(
                f"Rows {first} and {second} have the same id, {ids[first]}, and the same time. "
                "Drop one; or, if ids start again in each run, bin the runs separately."
            )
        yield times[rows], positions[rows]
