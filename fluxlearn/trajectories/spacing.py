"""Spacings and times: checked parameters, and spacings read from coordinates."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# Coordinates may be off an even grid by this share of a cell, as when they were rounded for print.
GRID_TOLERANCE = 0.01


def _numbers(value: Any, name: str) -> NDArray[np.float64]:
    array = np.asarray(value)
    if array.dtype.kind not in "fiu" or array.ndim > 1 or array.size == 0:
        raise ValueError(f"{name} must be a number or a flat sequence of numbers; got {value!r}.")
    if array.dtype == np.float32:
        # Go through the shortest decimal, so that float32(0.1) means 0.1.
        array = array.astype(str)
    array = array.astype(np.float64)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite; got {value!r}.")
    return array


def check_dx(dx: Any) -> tuple[float, ...]:
    """Return one positive spacing per axis."""
    spacing = np.atleast_1d(_numbers(dx, "dx"))
    if len(spacing) > 2:
        raise ValueError(
            f"dx has {len(spacing)} entries, but it is the spacing of a uniform grid: one number, or "
            "a pair in two dimensions. Interpolate data on a non-uniform grid onto a uniform one."
        )
    if (spacing <= 0).any():
        raise ValueError(f"dx must be positive; got {dx!r}. It is the width of one cell.")
    return tuple(spacing.tolist())


def check_dt(dt: Any) -> float | NDArray[np.float64]:
    """Return one positive interval, or an array of them."""
    intervals = _numbers(dt, "dt")
    if (intervals <= 0).any():
        raise ValueError(
            f"dt must be positive; got {intervals.min():g}. It is the interval between frames, so "
            "their times must be increasing, none repeated. For uneven times pass dt=np.diff(times)."
        )
    return intervals if intervals.ndim else float(intervals)


def check_times(times: Any) -> NDArray[np.float64]:
    """Return the increasing, non-negative times of the frames to predict."""
    times = np.atleast_1d(_numbers(times, "times"))
    if times[0] < 0:
        raise ValueError(
            f"times count from the first frame and cannot be negative; got {times[0]:g}."
        )
    if (np.diff(times) <= 0).any():
        raise ValueError("times must be increasing, with none repeated: pass np.unique(times).")
    return times


def frame_times(dt: float | NDArray, start: int, stop: int) -> NDArray[np.float64]:
    """Times of the frames ``start:stop``, counted from frame ``start``."""
    if isinstance(dt, float):
        return dt * np.arange(stop - start)
    if stop - 1 > len(dt):
        raise ValueError(
            f"dt holds {len(dt)} uneven intervals, but {stop} frames need {stop - 1}. Give one "
            "interval per pair of frames, or in predict say when with times=."
        )
    return np.concatenate([[0.0], np.cumsum(dt[start : stop - 1])])


def _even_step(coordinate: NDArray, tolerance: float) -> float | None:
    """The step of a coordinate that is even within its precision, or within ``tolerance`` steps."""
    values = coordinate.astype(np.float64)
    step = (values[-1] - values[0]) / (len(values) - 1)
    precision = np.finfo(coordinate.dtype if coordinate.dtype.kind == "f" else float).eps
    slack = 2 * precision * np.abs(values).max()
    if np.abs(values - values[0] - step * np.arange(len(values))).max() > slack + tolerance * step:
        return None
    short = float(f"{step:.6g}")
    return short if abs(short - step) * (len(values) - 1) <= slack else float(step)


def dx_from_coordinate(coordinate: NDArray, name: str) -> float:
    """The spacing of increasing cell centres, which must be uniform."""
    steps = np.diff(coordinate.astype(np.float64))
    step = _even_step(coordinate, GRID_TOLERANCE) if (steps > 0).all() else None
    if step is None:
        raise ValueError(
            f"The grid is non-uniform: the spacing of {name!r} runs from {steps.min():g} to "
            f"{steps.max():g}. Interpolate the data onto a uniform grid first."
        )
    return step


def dt_from_coordinate(coordinate: NDArray, name: str) -> float | NDArray[np.float64]:
    """The interval between frames, or an array of them. Dates and durations give seconds."""
    if coordinate.dtype.kind in "mM":
        coordinate = (coordinate - coordinate[0]) / np.timedelta64(1, "s")
    if coordinate.dtype.kind not in "fiu":
        raise ValueError(f"The coordinate {name!r} holds neither numbers nor dates: pass dt=.")
    intervals = np.diff(_numbers(coordinate, name))
    if (intervals <= 0).any():
        raise ValueError(
            f"The times in {name!r} are repeated or falling at frame {np.argmax(intervals <= 0) + 1}. "
            "Sort the frames and drop duplicates, so that times are increasing."
        )
    return _even_step(coordinate, 1e-9) or intervals
